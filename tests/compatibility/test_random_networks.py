"""Random networks against EPANET. For a longer hunt, set TWIN_SEEDS to how many to try."""

import os
import re

import numpy as np
import pytest

from tests.support.agreement import compare, imbalance
from tests.support.random_networks import FLOW_UNITS, PRESSURE_UNITS, VALVES, random_inp

SEEDS = range(int(os.environ.get("TWIN_SEEDS", "440")))
DAY = 86_400
MOST_STEPS = 500  # more, and controls chatter so that a second's difference grows


def trusted_until(reference):
    """The first time at which EPANET is no reference."""
    return min([*reference.unbalanced, *reference.faulty, *reference.steps[MOST_STEPS:], DAY + 1])


@pytest.mark.parametrize("units", FLOW_UNITS)
def test_heads_agree_with_epanet(tmp_path, units):
    compared = []
    for seed in SEEDS[list(FLOW_UNITS).index(units) :: len(FLOW_UNITS)]:
        (tmp_path / "random.inp").write_text(random_inp(seed))
        comparison = compare(tmp_path / "random.inp", DAY)
        trusted = comparison.reference.time < trusted_until(comparison.reference)
        assert comparison.errors[trusted].max(initial=0) < 0.01, f"seed {seed}: {comparison.worst()}"
        assert comparison.result.summary["unconverged_steps"] == 0, seed
        assert imbalance(comparison.result.summary) < 1e-3, seed
        compared.append(comparison.fed.mean() * trusted.mean())
    assert np.mean(compared) > 0.85


def test_the_networks_have_every_element_and_unit():
    words = set(re.findall(r"[A-Z-]+", "".join(map(random_inp, SEEDS))))
    wanted = "H-W D-W C-M CV POWER HEAD SPEED PATTERN YES PDA EMITTERS LEAKAGE DEMANDS STATUS DISABLED"
    wanted += " CLOCKTIME FILLTIME DRAINTIME LEVEL SETTING OR ELSE PRIORITY"
    assert words >= {*FLOW_UNITS, *PRESSURE_UNITS, *VALVES, *wanted.split()}
