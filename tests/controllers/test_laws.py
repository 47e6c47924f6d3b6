"""Each built-in law and the motor valve, on a line whose answers are known."""

import numpy as np
import pytest

import twin
from controllers import Measurements, Opening
from controllers.pid import Pid, PidSettings
from tests.support.line import SWINGING, pipe_loss, steered, valve_loss

REMOTE = {"node": "c", "target": 25}
FEEDBACK = {"hl": {}, "res": {}, "sd": {"gain": 0.002}, "pid": {"ki": 7e-6}, "pilot": {}, "ideal": {}}
OPENING, OUTLET, COMMAND = "valve.V.opening", "node.b.pressure", "valve.V.command"
MM = 1e-3


@pytest.mark.parametrize("curve", [{}, {"c1": 0.3, "c2": 4.0}])
@pytest.mark.parametrize("opening", [1, 0.4, 0.07])
def test_the_loss_follows_the_curve(line, curve, opening):
    sim = twin.Simulation(line(valves={"V": {"curve": curve, "opening": opening}}))
    assert sim.read("valve.V.head_loss") == pytest.approx(valve_loss(10, opening, **curve), rel=1e-4)


def test_a_table_of_kv_is_read_both_ways(line):
    curve, loss = {"kv": [[0.2, 10], [0.6, 50], [1, 160]]}, 10.197 * (36 / 30) ** 2  # Kv is 30 at 0.4
    sim = twin.Simulation(line(valves={"V": {"curve": curve, "opening": 0.4}}))
    assert sim.read("valve.V.head_loss") == pytest.approx(loss, rel=1e-4)
    fixed = {"type": "fixed", "target": 60 - pipe_loss(10) - loss}
    assert twin.run(line(valves={"V": {"curve": curve, "controller": fixed}}))[OPENING] == pytest.approx(
        0.4, 1e-4
    )


def test_a_motor_moves_at_its_speed_and_is_tight_when_shut(line):
    events = [{"at": 300, "set": {COMMAND: 0}}, {"at": 2500, "set": {COMMAND: 0.3}}]
    result = twin.run(
        line(valves=steered("external", 2000, 1), events=events, demand={"pressure_driven": {}})
    )
    assert result[OPENING] == pytest.approx(np.interp(result.time, [300, 2300, 2500, 3100], [1, 0, 0, 0.3]))
    assert result["valve.V.flow"][8] == 0


def test_an_open_valve_passes_nothing_backwards(line):
    more = "[RESERVOIRS]\nhigh 80\n[PIPES]\nback high c 1000 150 100\n"
    result = twin.run(line(more, valves=steered("external", opening=1)))
    assert not result["valve.V.flow"].any()
    assert result[OUTLET] == pytest.approx(80 - pipe_loss(10), abs=MM)


@pytest.mark.parametrize(
    ("command", "shown", "value"), [("opening", OPENING, 0.5), ("outlet_pressure", OUTLET, 31)]
)
def test_an_external_valve_rests_until_it_is_told(line, command, shown, value):
    sim = twin.Simulation(line(valves=steered("external", command=command)))
    sim.step()
    assert (sim.read(OUTLET), sim.read(COMMAND)) == pytest.approx((40, sim.read(shown)), abs=MM)
    sim.write(COMMAND, value)
    assert sim.read(OUTLET) == pytest.approx(40, abs=MM)
    sim.step()
    assert sim.read(shown) == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("command", ["opening", "outlet_pressure"])
def test_a_valve_has_not_moved_at_the_moment_it_is_told_to(line, command):
    events = [{"at": 600, "set": {COMMAND: 0.2}}]
    opening = twin.run(line(valves=steered("external", 10_000, command=command), events=events))[OPENING]
    assert opening[:4] - opening[0] == pytest.approx([0, 0, 0, -0.03], abs=1e-5)


@pytest.mark.parametrize("law", FEEDBACK)
def test_a_law_reaches_a_new_target_without_winding_up(line, law):
    events = [{"at": 0, "set": {"valve.V.target": 90}}, {"at": "12h", "set": {"valve.V.target": 25}}]
    result = twin.run(
        line(valves=steered(law, 5000, **REMOTE, **FEEDBACK[law]), events=events, duration="24h")
    )
    assert result[OPENING][144] == pytest.approx(1)
    assert result[OPENING][145] < 0.96
    assert law == "pilot" or np.abs(np.diff(result[OPENING])).max() < 0.06 + 1e-9
    assert result["node.c.pressure"][-1] == pytest.approx(25, abs=0.01)


@pytest.mark.parametrize("law", FEEDBACK)
def test_valves_in_series_and_side_by_side_hold_their_own_nodes(line, law):
    more = "[JUNCTIONS]\nd 0 0\ne 0 6\nf 0 0\ng 0 5\n[VALVES]\nW c d 100 PRV 20\nX a f 100 PRV 30\n"
    more += "[PIPES]\nde d e 500 150 100\nfg f g 500 150 100\n"
    targets, valves = {"V": ("c", 24), "W": ("e", 12), "X": ("g", 33)}, {}
    for name, (node, target) in targets.items():
        own = law if name != "W" else "hl"
        valves |= steered(own, 10_000, None, name, node=node, target=target, **FEEDBACK[own])
    result = twin.run(line(more, valves=valves, duration="24h", warm_up="23h"))
    for name, (node, target) in targets.items():
        assert result[f"node.{node}.pressure"][-1] == pytest.approx(target, abs=0.01)
        assert result.summary["valves"][name]["max_abs_error_m"] < 0.01


def test_ideal_holds_its_node_whenever_the_valve_can(line):
    result = twin.run(line(SWINGING, valves=steered("ideal", **REMOTE), duration="4h"))
    flow = result["valve.V.flow"]
    reach = 60 - 2 * pipe_loss(flow) - valve_loss(flow, 1)
    assert reach.min() < 25
    assert result["node.c.pressure"] == pytest.approx(np.minimum(reach, 25), abs=MM)


def test_fixed_holds_its_outlet_from_the_start(line):
    assert twin.run(line(SWINGING, valves=steered("fixed", target=28), duration="4h"))[
        OUTLET
    ] == pytest.approx(28, abs=MM)


def test_time_follows_the_networks_clock(line):
    valves = steered("time", schedule={"6:00": 35, "22:30": 20})
    result = twin.run(line("[TIMES]\nStart ClockTime 3 AM\n", valves=valves, duration="48h"))
    hour = (result.time / 3600 + 3) % 24
    assert result[OUTLET] == pytest.approx(np.where((hour >= 6) & (hour < 22.5), 35, 20), abs=MM)
    assert result.summary["valves"]["V"]["max_abs_error_m"] < MM


def test_flow_follows_its_curve_one_step_late(line):
    result = twin.run(line(SWINGING, valves=steered("flow", curve={8: 20, 18: 28}), duration="4h"))
    setting = np.interp(result["valve.V.flow"], [8, 18], [20, 28])
    assert result[OUTLET] == pytest.approx(np.r_[setting[0], setting[:-1]], abs=MM)


def test_pid_adds_up_to_the_textbook_form():
    law = Pid(PidSettings(**REMOTE, kp=0.01, ki=1e-4, kd=0.2))
    errors, m = np.r_[0, np.random.default_rng(0).normal(size=30)], Measurements(0, 0, 10, 25, *[0.5] * 7)
    openings = []
    for error in errors:
        m = m._replace(opening=law.update(m._replace(remote_pressure=25 + error)).value)
        openings.append(m.opening)
    assert openings == pytest.approx(
        0.5 - 0.01 * errors - 1e-3 * errors.cumsum() - 0.02 * np.diff(errors, prepend=0)
    )
    resting = Pid(PidSettings(**REMOTE, dead_band=1))
    assert resting.update(m._replace(remote_pressure=25.9)) == Opening(m.opening)


@pytest.mark.parametrize(
    ("law", "said"),
    [
        (steered("hll", **REMOTE), "no controller type 'hll'"),
        (steered("sd", **REMOTE), "gain"),
        (steered("hl", node="x", target=25), "no node 'x'"),
        (steered("pid", **REMOTE, kpp=1), "Did you mean 'kp'"),
        (steered("time", schedule=[["6h", 20], ["6:00", 30]]), "listed twice"),
        (steered("flow", curve=[]), "curve"),
    ],
)
def test_wrong_settings_are_refused(line, law, said):
    with pytest.raises(twin.InputError, match=said):
        line(valves=law)
