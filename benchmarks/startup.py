"""How long commands take from start to end with the kernels cached, and how fast series.csv is written."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import twin
from adapters.outputs import Outputs
from benchmarks.harness import Figure, best_of
from tests.support import guides
from tests.support.paths import ROOT

DISTRICT = ROOT / "configs/district.yaml"


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        typer = best_of(5, lambda: subprocess.run([sys.executable, "-c", "import typer"], check=True))
        help_ = best_of(5, lambda: guides.twin("--help"))
        yield Figure("twin --help", help_, "s", typer, "import typer", limit=0.5)

        numba = best_of(5, lambda: subprocess.run([sys.executable, "-c", "import numba"], check=True))
        run = best_of(5, lambda: guides.twin("run", DISTRICT, "--out", scratch))
        yield Figure("twin run, the district", run, "s", numba, "import numba", limit=2)

        yield _series(Path(scratch))


def _series(folder):
    block, scenario = np.random.default_rng(0).uniform(0, 100, (2000, 2001)), twin.load(DISTRICT)
    with Outputs(folder, scenario, "run", columns=[f"node.{i}.head" for i in range(2000)]) as outputs:
        ours = best_of(2, lambda: outputs.rows(block))
    savetxt = best_of(2, lambda: np.savetxt(folder / "peer.csv", block, "%.6f", ","))
    return Figure("series.csv, 2,000 tags by 2,000 rows", ours, "s", savetxt, "numpy.savetxt", floor=1)
