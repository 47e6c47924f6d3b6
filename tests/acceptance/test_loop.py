"""The soft PLC in its own process closes the loop, by every route."""

import numpy as np
import pytest

import twin
from tests.support.bench import GAUGE, OPENING, ROUTES, district, route, running, series, soft_plc, valve
from tests.support.services import Mosquitto, wait_for

STEPS = 144
TRIPPED = "watchdog.PRV.tripped"


def reach(hub, step):
    wait_for(lambda: hub.latest.step >= step, f"step {step}", timeout=200)


def deviation(tmp_path):
    """From the built-in SD law, in m."""
    built_in = twin.run(district(tmp_path / "built-in", duration=300 * STEPS))
    return np.abs(series(tmp_path / "out")[GAUGE] - built_in[GAUGE]).max()


@pytest.mark.parametrize("name", ROUTES)
def test_in_lock_step_it_is_the_built_in_law_though_it_is_killed_on_the_way(tmp_path, name):
    scenario, arguments = route(name, tmp_path, duration=300 * STEPS)
    with running(scenario, tmp_path / "out") as hub:
        publish = hub.publish

        def kill_on_the_way(frame):
            publish(frame)
            if frame.step == STEPS // 2:
                first.kill()

        hub.publish = kill_on_the_way
        with soft_plc(*arguments, "--lockstep") as first:
            first.wait(200)
        assert hub.latest.step < STEPS
        with soft_plc(*arguments, "--lockstep"):
            reach(hub, STEPS)
    # As a Modbus server it has 4–20 mA counts, and one count of opening is 4 cm of pressure at night.
    assert deviation(tmp_path) < (0.05 if name == "plc-modbus" else 0.001)


def test_lock_step_goes_on_after_the_broker_is_killed(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as broker:
        scenario, _ = route("mqtt", tmp_path, mqtt={"port": broker.port}, duration=300 * STEPS)
        arguments = ["--connect", f"mqtt://127.0.0.1:{broker.port}", "--lockstep"]
        with running(scenario, tmp_path / "out") as hub, soft_plc(*arguments):
            reach(hub, 10)
            broker.kill()
            broker.start()
            reach(hub, STEPS)
    assert deviation(tmp_path) < 0.001


@pytest.mark.parametrize("name", ["modbus", "plc-modbus"])
def test_paced_the_watchdog_stands_in_while_the_plc_is_away(tmp_path, name):
    watchdogs = {"PRV": {"timeout": "30min", "fail_safe": {"type": "fixed", "target": 35}}}
    valves = valve({"type": "external", "node": "10", "target": 22.45}, stroke_time=300, opening=None)
    scenario, arguments = route(name, tmp_path, watchdogs=watchdogs, valves=valves, control_step=60)

    def read(tag):
        return hub.latest.values[hub.index[tag]]

    def fail_safe_holds():
        return read(TRIPPED) and abs(read("valve.PRV.outlet_pressure") - 35) < 0.01

    with running(scenario, tmp_path / "out", speed=3000) as hub:
        for _ in range(2):
            wait_for(fail_safe_holds, "the fail-safe")
            with soft_plc(*arguments):
                wait_for(lambda: not read(TRIPPED) and abs(read(GAUGE) - 22.45) < 0.5, "the PLC to take over")
    assert series(tmp_path / "out")[OPENING].min() > 0.03  # a PLC's empty memory never shut the valve
