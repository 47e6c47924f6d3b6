import numpy as np
import pytest

import twin
from tests.support.agreement import AGREEING, compare, imbalance
from tests.support.paths import SHARED
from twin.network.inp import read_inp

pytestmark = pytest.mark.shared

NETWORKS = SHARED / "networks"
DAY = 86_400
# EPANET is unstable on these, or refuses them.
HARD = """BWSN_Network_1.inp BWSN_Network_2.inp CTOWN.INP GOY.inp Richmond_standard.inp d-town.inp ky10.inp
van_zyl.inp"""


@pytest.mark.parametrize("name", AGREEING.split())
def test_heads_agree_with_epanet_for_the_first_day(name):
    path = NETWORKS / f"{name}.inp"
    comparison = compare(path, min(read_inp(path).times.duration, DAY))
    assert comparison.fed.mean() > 0.99
    assert comparison.errors.max() < 0.01, comparison.worst()
    assert comparison.result.summary["unconverged_steps"] == 0


def test_heads_agree_for_the_week_of_l_town():
    comparison = compare(NETWORKS / "L-TOWN.inp", 7 * DAY)
    assert comparison.fed.all()
    assert comparison.errors.max() < 0.01, comparison.worst()


@pytest.mark.parametrize("name", HARD.split())
def test_hard_networks_converge_and_balance(name):
    path = NETWORKS / "hard" / name
    result = twin.run(twin.load(path, duration=max(read_inp(path).times.duration, DAY), record="node.*.head"))
    assert result.summary["unconverged_steps"] == 0
    assert imbalance(result.summary) < 1e-3
    assert all(np.isfinite(result[tag]).all() for tag in result.tags)
