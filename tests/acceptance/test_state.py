"""Faults go through snapshots, a resume and a replay, and reach clients as they should."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import twin
from adapters.cli import execute
from tests.support.bench import COMMAND, EXTERNAL, GAUGE, OPENING, at, district, running, series, valve
from tests.support.services import free_port
from twin.simulation.snapshot import Snapshot

FAULTS = {
    "sensors": {"g": {"tag": GAUGE, "noise": 0.2, "drift": 3, "delay": 600, "dropout": 0.2}},
    "actuators": {"PRV": {"backlash": 0.002}},
    "comms": {"delay": 300, "loss": 0.4},
    "watchdogs": {"PRV": {"timeout": 600, "fail_safe": {"type": "pid", "node": "10", "target": 25}}},
}


def shown(hub, tag):
    """What the Modbus server's clients get."""
    frame = hub.adapters[0].frame
    return np.nan if tag in frame.bad else frame.values[hub.index[tag]]


def step(hub, writes=None, key="modbus"):
    next_step = hub.latest.step + 1
    hub.write((writes or {}) | {"sim.advance": next_step}, key)
    with hub._lock:
        assert hub._lock.wait_for(lambda: hub.latest.step == next_step, 60)


def served_district(tmp_path, **keys):
    valves = valve(EXTERNAL, stroke_time=None, opening=0.1)
    return district(tmp_path, **({"valves": valves, "modbus": {"port": free_port()}} | keys))


def test_a_snapshot_holds_every_fault_and_random_stream(tmp_path):
    scenario = district(tmp_path, events=[at("2h", "sensor.g.bias", 1, over="2h")], **FAULTS)
    names = [tag.name for tag in scenario.tags.recorded]

    def state(sim):
        sim.step()
        return sim.reader(names)().tolist(), set(sim.bad_quality)

    whole, moved = twin.Simulation(scenario), twin.Simulation(scenario)
    trips = 0
    for _ in range(60):
        stored, moved = moved.snapshot().to_bytes(), twin.Simulation(scenario)
        moved.restore(Snapshot.from_bytes(stored))
        assert state(moved) == state(whole)
        trips += whole.read("watchdog.PRV.tripped")
    assert 0 < trips < 60


def test_a_faulty_run_resumes_and_replays_to_the_same_numbers(tmp_path):
    scenario = served_district(tmp_path, **FAULTS)

    def control(hub, steps):
        for _ in range(steps):
            command = shown(hub, OPENING) - 0.001 * (shown(hub, GAUGE) - 22.45)
            faults = {"sensor.g.bias": 2} if hub.latest.step == 7 else {}
            step(hub, faults | ({} if np.isnan(command) else {COMMAND: command}))

    with running(scenario, tmp_path / "whole") as hub:
        control(hub, 60)
    for _ in range(6):
        with running(scenario, tmp_path / "parts", resume=True) as hub:
            control(hub, 10)
    assert execute(["replay", str(tmp_path / "parts"), "--out", str(tmp_path / "again")]) == 0
    whole = series(tmp_path / "whole")
    assert whole["sensor.g.bias"][-1] == 2
    assert np.ptp(whole[COMMAND]) > 0
    assert whole["watchdog.PRV.tripped"].any()
    for other in ("parts", "again"):
        assert (tmp_path / other / "series.csv").read_text() == (tmp_path / "whole/series.csv").read_text()


def test_clients_get_readings_under_the_plain_tags_and_the_history_the_truth(tmp_path):
    sensors = {"g": {"tag": GAUGE, "bias": 2}, "p": {"tag": OPENING, "bias": 0.01}}
    with running(served_district(tmp_path, sensors=sensors), tmp_path / "out") as hub:
        true = hub.latest.values[hub.index[GAUGE]]
        assert shown(hub, GAUGE) == shown(hub, "valve.PRV.remote_pressure") == true + 2
        assert (shown(hub, "sensor.g.true"), shown(hub, OPENING)) == (true, pytest.approx(0.11))
        step(hub, {"sensor.g.dropout": 1})
        assert hub.adapters[0].frame.bad == {GAUGE, "valve.PRV.remote_pressure", "sensor.g.measured"}
        assert hub.history.last_frame().bad == {"sensor.g.measured"}


def test_clients_behind_a_slow_link_read_and_write_late(tmp_path):
    with running(served_district(tmp_path, comms={"delay": 600}), tmp_path / "out") as hub:
        seen = []
        for command in (0.2, 0.3, 0.4, 0.5, 0.6, 0.7):
            step(hub, {COMMAND: command})
            seen.append(shown(hub, OPENING))
    assert_array_equal(series(tmp_path / "out")[OPENING], [0.1, 0.1, 0.1, 0.2, 0.3, 0.4, 0.5])
    assert seen == [0.1, 0.1, 0.1, 0.1, 0.2, 0.3]


def test_an_outage_loses_commands_but_a_client_can_end_it(tmp_path):
    with running(served_district(tmp_path, comms=True), tmp_path / "out") as hub:
        step(hub, {"comms.down": 1})
        assert np.isnan(shown(hub, GAUGE))
        assert shown(hub, "sim.step") == 1
        step(hub, {COMMAND: 0.2})
        step(hub, {COMMAND: 0.3}, key="web")
        step(hub, {"comms.down": 0})
        assert shown(hub, OPENING) == 0.3
        assert [write.step for write in hub.history.journal() if write.tag == COMMAND] == [None, 2]
    assert_array_equal(series(tmp_path / "out")[OPENING], [0.1, 0.1, 0.1, 0.3, 0.3])


def test_a_sensor_moves_no_register_of_the_plant(tmp_path):
    plain, benched = (district(tmp_path, record=[GAUGE], **keys).tags.published for keys in ({}, FAULTS))
    assert benched[: len(plain)] == plain
