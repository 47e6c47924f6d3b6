"""The largest difference in head from EPANET 2.3.5, at the report times of each model's first day."""

from benchmarks.harness import Figure
from tests.support.agreement import AGREEING, compare
from tests.support.paths import SHARED
from twin.network.inp import read_inp

NEEDS_SHARED = True


def measure():
    for name in AGREEING.split():
        path = SHARED / f"networks/{name}.inp"
        errors = compare(path, min(read_inp(path).times.duration, 86_400)).errors
        yield Figure(f"{name}, {errors.shape[1]:,} nodes", 1000 * errors.max(), "mm", limit=10)
