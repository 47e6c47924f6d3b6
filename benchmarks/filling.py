"""Five hours of the synthetic town's filling, with its roof tanks, leaks and recorded tags."""

import time

import twin
from benchmarks.harness import Figure, best_of
from tests.support.paths import ROOT

TOWN = ROOT / "configs/town/areas-none.yaml"


def measure():
    twin.run(twin.load(TOWN, duration=1))  # loads the kernels
    scenario, results = twin.load(TOWN), []
    seconds = best_of(1, lambda: results.append(twin.run(scenario)), time.process_time)
    name = f"400 pipes for 5 h, in steps of {scenario.transient.step:g} s"
    yield Figure(name, seconds, "s", scenario.end, "real time", floor=200)
    yield Figure("unconverged steps", results[0].summary["unconverged_steps"], "", limit=0)
