"""The bench in the transient engine."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import twin
from adapters.cli import execute
from tests.support.bench import GAUGE, OPENING, at, district, route, running, series, soft_plc, valve
from tests.support.pipelines import SMOOTH, G, area, transient
from tests.support.served import write_scenario
from tests.support.services import wait_for

WAVES = {"engine": "transient", "transient": {"step": 0.05}, "control_step": 0.3, "record_step": 0.1}
HYDRANT = at(3, "node.7.extra_demand", 2, over=1)


def test_the_soft_plc_is_the_built_in_law_through_a_surge_and_replays(tmp_path):
    law, keys = {"node": "10", "target": 22.45}, WAVES | {"duration": 30, "events": [HYDRANT]}
    motor = {"stroke_time": 60, "opening": None}
    scenario, arguments = route("mqtt", tmp_path, valves=valve({"type": "external", **law}, **motor), **keys)
    with running(scenario, tmp_path / "out") as hub, soft_plc(*arguments, "--lockstep", "--gain", "2e-5"):
        wait_for(lambda: hub.latest.step == 100, "the end", timeout=200)
    built_in = twin.run(
        district(tmp_path, valves=valve({"type": "sd", "gain": 2e-5, **law}, **motor), **keys)
    )
    assert np.ptp(built_in[OPENING]) > 0.005
    assert np.abs(series(tmp_path / "out")[GAUGE] - built_in[GAUGE]).max() < 0.001
    assert execute(["replay", str(tmp_path / "out"), "--out", str(tmp_path / "again")]) == 0


def test_a_watchdog_that_shuts_the_valve_at_once_gives_joukowskys_rise(tmp_path):
    line = {
        "RESERVOIRS": "UP 100|DOWN 50",
        "JUNCTIONS": "A 0 0|B 0 0",
        "PIPES": f"IN UP A 1000 300 {SMOOTH}|OUT B DOWN 1000 300 {SMOOTH}",
        "VALVES": "V A B 300 PRV 50",
    }
    watchdogs = {"V": {"timeout": 2, "fail_safe": "close"}}
    result = twin.run(
        transient(tmp_path, line, valves={"V": {"opening": 0.04}}, watchdogs=watchdogs, duration=3)
    )
    rise, pressure = 1000 * result["valve.V.flow"][0] / 1000 / area(300) / G, result["node.A.pressure"]
    assert np.ptp(pressure[:201]) < 1e-6
    assert pressure[202:] - pressure[0] == pytest.approx(rise, rel=1e-3)


def test_a_stuck_or_slowed_pilot_lets_the_pressure_fall_further(run):
    def outcome(**faults):
        valves = valve({"type": "pilot", "target": 27}, stroke_time=None, opening=None)
        return run(valves=valves, actuators={"PRV": faults}, events=[HYDRANT], duration=30, **WAVES)

    sound, slowed, stuck = outcome(), outcome(speed=0.2), outcome(stuck=True)
    assert np.ptp(stuck[OPENING]) == 0
    assert stuck[GAUGE].mean() < slowed[GAUGE].mean() < sound[GAUGE].mean()


def test_a_reading_is_sampled_each_control_step_and_survives_a_snapshot(tmp_path):
    sensors = {"g": {"tag": GAUGE, "delay": 0.6}, "n": {"tag": GAUGE, "noise": 1}}
    scenario = district(tmp_path, sensors=sensors, events=[HYDRANT], duration=9, **WAVES)
    result = twin.run(scenario)
    assert_array_equal(result["sensor.g.measured"][6:90], result[GAUGE][:84:3].repeat(3))
    first, second = twin.Simulation(scenario), twin.Simulation(scenario)
    first.run_to(4.1)
    second.restore(first.snapshot())
    second.run_to(9)
    for tag in (GAUGE, "sensor.g.measured", "sensor.n.measured"):
        assert second.read(tag) == result[tag][-1]


def test_twin_test_warns_when_surges_could_pass_between_rows(tmp_path, capsys):
    keys = WAVES | {"duration": 1, "expect": [{"tag": GAUGE, "min": 0}]}
    for record_step, warned in ((None, True), (0.05, False)):
        assert execute(["test", str(write_scenario(tmp_path, **keys | {"record_step": record_step}))]) == 0
        assert ("is not judged" in capsys.readouterr().err) == warned
