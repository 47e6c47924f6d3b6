"""The soft PLC in lock-step by each route: how near the built-in SD law it stays, and how fast."""

import tempfile
import time
from pathlib import Path

import numpy as np

import twin
from benchmarks.harness import Figure
from tests.support.bench import GAUGE, ROUTES, district, route, running, series, soft_plc
from tests.support.services import wait_for

STEPS = 576


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        built_in = twin.run(district(Path(scratch), duration=300 * STEPS))[GAUGE]
        for name in ROUTES:
            folder = Path(scratch, name)
            rate = _rate(name, folder)
            deviation = 1000 * float(np.abs(series(folder / "out")[GAUGE] - built_in).max())
            in_counts = name == "plc-modbus"
            yield Figure(f"soft PLC against `sd`, {name}", deviation, "mm", limit=None if in_counts else 1)
            yield Figure(f"soft PLC in lock-step, {name}", rate, "steps/s")


def _rate(name, folder):
    scenario, arguments = route(name, folder, duration=300 * STEPS)
    with running(scenario, folder / "out") as hub, soft_plc(*arguments, "--lockstep"):
        first, started = wait_for(lambda: hub.latest.step, "the PLC"), time.perf_counter()
        wait_for(lambda: hub.latest.step == STEPS, "the last step")
        return (STEPS - first) / (time.perf_counter() - started)
