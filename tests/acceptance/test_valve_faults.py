"""A faulty valve, a faulty link to a built-in law, and the watchdog."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import twin
from tests.support.bench import COMMAND, EXTERNAL, GAUGE, OPENING, at, district, valve

TRIPPED, OUTLET = "watchdog.PRV.tripped", "valve.PRV.outlet_pressure"
LAWS = [
    {"type": "hl", "node": "10", "target": 22.45},
    {"type": "res", "node": "10", "target": 22.45},
    {"type": "ideal", "node": "10", "target": 22.45},
    {"type": "fixed", "target": 27},
    {"type": "pilot", "target": 27},
]


def steered(tmp_path, stroke_time=None, controller=EXTERNAL, **keys):
    return twin.Simulation(
        district(tmp_path, valves=valve(controller, stroke_time=stroke_time, opening=0.5), **keys)
    )


def follow(sim, commands, tag=OPENING):
    """The tag after each step. None is a step with no command."""
    found = []
    for command in commands:
        if command is not None:
            sim.write(COMMAND, command)
        sim.step()
        found.append(sim.read(tag))
    return found


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law["type"])
def test_a_stuck_valve_stays_until_it_is_freed(run, law):
    events = [at("4h", "actuator.PRV.stuck", 1), at("7h", "actuator.PRV.stuck", 0)]
    opening = run(valves=valve(law, stroke_time=None), actuators={"PRV": {}}, events=events)[OPENING]
    assert_array_equal(opening[48:85], opening[48])
    assert opening[85] > opening[48] + 0.01


def test_a_dead_band_swallows_small_commands_and_passes_large_ones_whole(tmp_path):
    sim = steered(tmp_path, actuators={"PRV": {"dead_band": 0.05}})
    assert_allclose(follow(sim, [0.54, 0.46, 0.56, 0.52, 0.97, 1]), [0.5, 0.5, 0.56, 0.56, 0.97, 1])


def test_backlash_is_the_play_operator(tmp_path):
    commands, expected = np.random.default_rng(0).uniform(0.4, 0.6, 50), [0.5]
    for command in commands:
        expected.append(np.clip(expected[-1], command - 0.04, command + 0.04))
    assert_allclose(follow(steered(tmp_path, actuators={"PRV": {"backlash": 0.08}}), commands), expected[1:])


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law["type"])
def test_under_any_law_a_dead_band_makes_the_valve_rest_and_then_jump(run, law):
    result = run(valves=valve(law, stroke_time=None), actuators={"PRV": {"dead_band": 0.005}})
    moves = np.abs(np.diff(result[OPENING][12:]))
    assert (moves == 0).mean() > 0.4
    assert np.median(moves[moves > 0]) > 0.005


def test_a_slowed_valve_takes_longer(tmp_path):
    sim = steered(tmp_path, 3000, actuators={"PRV": {"speed": 0.25}})
    assert_allclose(follow(sim, [1, None]), [0.525, 0.55])
    sim.write("actuator.PRV.speed", 1)
    assert_allclose(follow(sim, [None]), [0.65])


def test_a_sound_valve_and_watchdog_leave_a_ramp_smooth(run):
    keys = {"valves": valve(EXTERNAL, stroke_time=None), "events": [at(100, COMMAND, 0.2, over=800)]}
    result = run(
        actuators={"PRV": {}}, watchdogs={"PRV": {"timeout": 600}}, record_step=50, duration=900, **keys
    )
    assert_allclose(result[OPENING], np.interp(result.time, [100, 900], [1, 0.2]))
    assert not result[TRIPPED].any()


def test_a_delayed_link_is_late_both_ways(run):
    result = run(valves=valve(stroke_time=None, opening=0.1), comms={"delay": 300}, duration="5h")
    opening, pressure = result[OPENING], result[GAUGE]
    assert_allclose(opening[3:], opening[:-3] - 0.001 * (pressure[:-3] - 22.45))


def test_the_valve_gets_no_command_in_a_lost_step(run):
    result = run(
        valves=valve(LAWS[1], stroke_time=None), demand={"noise": 0.05}, comms={"loss": 0.3}, duration="7d"
    )
    assert result["comms.good"].mean() == pytest.approx(0.7, abs=0.03)
    assert_array_equal(np.diff(result[OPENING]) != 0, result["comms.good"][:-1])


def test_an_outage_trips_the_watchdog_of_a_built_in_law(run):
    events = [at("6h", "comms.down", 1), at("8h", "comms.down", 0)]
    watchdogs = {"PRV": {"timeout": "15min", "fail_safe": {"type": "fixed", "target": 30}}}
    result = run(comms=True, watchdogs=watchdogs, events=events)
    assert_array_equal(np.flatnonzero(result[TRIPPED]), range(75, 97))  # the last command came at row 71
    assert_allclose(result[OUTLET][80:97], 30, atol=1e-3)
    assert result[GAUGE][110:130].mean() == pytest.approx(22.45, abs=1)


@pytest.mark.parametrize(
    ("fail_safe", "safe"), [("hold", [0.7, 0.7]), ("open", [0.8, 0.9]), ("close", [0.6, 0.5])]
)
def test_the_fail_safe_has_the_valve_until_the_next_command(tmp_path, fail_safe, safe):
    sim = steered(tmp_path, 3000, watchdogs={"PRV": {"timeout": 600, "fail_safe": fail_safe}})
    assert_allclose(follow(sim, [0.75, None, None, None]), [0.6, 0.7, *safe])
    assert sim.read(TRIPPED)
    assert follow(sim, [0.75] * 5, TRIPPED) == [0] * 5  # the same value again is a command too
    assert sim.read(OPENING) == pytest.approx(0.75)


def test_a_held_outlet_valve_keeps_its_set_point(tmp_path):
    sim = steered(
        tmp_path, None, EXTERNAL | {"command": "outlet_pressure"}, watchdogs={"PRV": {"timeout": 300}}
    )
    assert_allclose(follow(sim, [31] + [None] * 100, OUTLET), 31, atol=1e-4)
    assert sim.read(TRIPPED)


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law["type"])
def test_a_local_law_takes_over_from_a_plc_that_never_came(tmp_path, law):
    sim = steered(tmp_path, watchdogs={"PRV": {"timeout": 300, "fail_safe": law}})
    found = follow(sim, [None] * 24, GAUGE if "node" in law else OUTLET)
    assert found[-1] == pytest.approx(law["target"], abs=0.7)
    assert follow(sim, [0.3]) == [0.3]
