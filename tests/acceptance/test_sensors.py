"""Each fault of a sensor against its definition, and what the built-in laws make of the readings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import twin
from tests.support.bench import GAUGE, OPENING, at, district, valve

MEASURED, GOOD = "sensor.g.measured", "sensor.g.good"


def gauge(**faults):
    return {"g": {"tag": GAUGE, **faults}}


def error(result):
    return result[MEASURED] - result[GAUGE]


def test_a_sound_bench_changes_nothing(run):
    sound = {
        "sensors": gauge(),
        "actuators": {"PRV": {}},
        "comms": True,
        "watchdogs": {"PRV": {"timeout": 300}},
    }
    plain, benched = run(), run(**sound)
    for tag in (GAUGE, OPENING):
        assert_array_equal(benched[tag], plain[tag])
    assert_array_equal(benched[MEASURED], plain[GAUGE])


def test_the_law_sees_the_reading_and_the_results_keep_the_truth(run):
    biased = run(sensors=gauge(bias=2))
    lower = run(valves=valve({"type": "sd", "node": "10", "target": 20.45, "gain": 0.001}))
    assert_allclose(error(biased), 2)
    for tag in (GAUGE, "valve.PRV.remote_pressure", "sensor.g.true"):
        assert_allclose(biased[tag], lower[GAUGE], atol=1e-6)


def test_the_default_record_has_the_truth_beside_the_reading(tmp_path):
    scenario = twin.load(district(tmp_path).origin.file, record=None, sensors={"g": {"tag": "node.7.demand"}})
    assert {MEASURED, "sensor.g.true", GOOD} <= {tag.name for tag in scenario.tags.recorded}


def test_noise_is_white_and_has_its_deviation(run):
    noise = error(run(sensors=gauge(noise=0.5), duration="7d"))
    assert noise.std() == pytest.approx(0.5, rel=0.05)
    assert abs(noise.mean()) < 0.04
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.07


def test_chance_follows_the_seed_and_no_other_instrument(run):
    faults = gauge(noise=0.5, dropout=0.3)
    first, again, other = (run(sensors=faults, seed=seed) for seed in (1, 1, 2))
    crowded = run(sensors={"a": {"tag": "node.7.pressure", "noise": 1}} | faults, seed=1)
    for tag in (MEASURED, GOOD):
        assert_array_equal(again[tag], first[tag])
        assert_array_equal(crowded[tag], first[tag])
        assert (other[tag] != first[tag]).any()


def test_drift_grows_from_when_it_is_set_and_ends_with_it(run):
    result = run(sensors=gauge(), events=[at("6h", "sensor.g.drift", 2.4), at("18h", "sensor.g.drift", 0)])
    hours = result.time / 3600
    assert_allclose(error(result), np.where(hours < 18, 0.1 * np.maximum(hours - 6, 0), 0), atol=1e-9)


def test_readings_are_exact_multiples_of_the_resolution(run):
    result = run(sensors=gauge(resolution=0.1))
    assert_array_equal(result[MEASURED], np.round(result[GAUGE] / 0.1) * 0.1)


@pytest.mark.parametrize(("delay", "steps"), [(1, 1), (300, 1), (301, 2), ("15min", 3)])
def test_a_delayed_reading_is_used_at_the_next_control_step(run, delay, steps):
    result = run(sensors=gauge(delay=delay))
    assert_array_equal(result[MEASURED], [result[GAUGE][0]] * steps + list(result[GAUGE][:-steps]))


def test_a_frozen_sensor_repeats_itself_with_good_quality(run):
    result = run(sensors=gauge(), events=[at("6h", "sensor.g.frozen", 1), at("7h", "sensor.g.frozen", 0)])
    assert_array_equal(result[MEASURED][72:84], result[GAUGE][71])
    assert_array_equal(np.flatnonzero(error(result)), range(72, 84))
    assert result[GOOD].all()


def test_a_missing_reading_is_the_last_one_with_bad_quality(run):
    result = run(sensors=gauge(dropout=0.25), duration="7d")
    missing = np.flatnonzero(result[GOOD][1:] == 0) + 1
    assert result[GOOD].mean() == pytest.approx(0.75, abs=0.03)
    assert_array_equal(result[MEASURED][missing], result[MEASURED][missing - 1])


def test_a_fault_can_be_ramped(run):
    result = run(sensors=gauge(), events=[at("1h", "sensor.g.bias", 3, over="3h")])
    assert_allclose(error(result), np.clip(result.time / 3600 - 1, 0, 3), atol=1e-9)


def test_a_written_fault_shows_from_the_next_step(tmp_path):
    sim = twin.Simulation(district(tmp_path, sensors=gauge()))
    sim.write("sensor.g.dropout", 1)
    assert (sim.read(GOOD), sim.bad_quality) == (1, set())
    sim.step()
    assert (sim.read(GOOD), sim.bad_quality) == (0, {MEASURED})
    sim.write("sensor.g.dropout", 0)
    sim.step()
    assert (sim.read(GOOD), sim.bad_quality) == (1, set())


DEAD_FOR_AN_HOUR = [at("6h", "sensor.g.dropout", 1), at("7h", "sensor.g.dropout", 0)]


@pytest.mark.parametrize("law", ["hl", "res", "sd", "pid", "ideal"])
def test_a_motor_law_holds_its_valve_on_bad_quality(run, law):
    controller = {"type": law, "node": "10", "target": 22.45} | ({"gain": 0.001} if law == "sd" else {})
    opening = run(sensors=gauge(noise=0.1), valves=valve(controller), events=DEAD_FOR_AN_HOUR)[OPENING]
    assert_array_equal(opening[72:85], opening[72])
    assert opening[71] != opening[72] != opening[86]


@pytest.mark.parametrize("law", ["pilot", "adaptive"])
def test_an_outlet_law_takes_nothing_from_a_bad_reading(run, law):
    def outlet(bias):
        events = [*DEAD_FOR_AN_HOUR, at("355min", "sensor.g.frozen", 0), at("6h", "sensor.g.bias", bias)]
        valves = valve({"type": law, "node": "10", "target": 22.45})
        result = run(sensors=gauge(), valves=valves, events=events, duration="8h")
        return result["valve.PRV.outlet_pressure"]

    sound, wrong = outlet(0), outlet(10)
    assert_array_equal(wrong[:85], sound[:85])
    assert np.ptp(sound[73:85]) < (0.01 if law == "pilot" else 3)
    assert wrong[-1] < sound[-1] - 1


@pytest.mark.parametrize(
    "keys", [{"comms": {"delay": 300}}, {"sensors": {"p": {"tag": OPENING, "bias": 0.002}}}]
)
def test_a_valve_whose_opening_is_seen_late_or_wrong_is_held_too(run, keys):
    keys = keys | {"sensors": gauge() | keys.get("sensors", {})}
    assert np.ptp(run(events=DEAD_FOR_AN_HOUR, **keys)[OPENING][74:85]) == 0


def test_a_flow_meter_serves_the_valve_under_either_name(run):
    valves = valve({"type": "flow", "curve": [[0, 25], [100, 35]]}, stroke_time=None)
    plain = run(valves=valves)["valve.PRV.command"]
    for tag in ("link.PRV.flow", "valve.PRV.flow"):
        biased = run(valves=valves, sensors={"q": {"tag": tag, "bias": 10}})["valve.PRV.command"]
        assert_allclose(biased[1:], plain[1:] + 1)
