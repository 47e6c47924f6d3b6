"""Real networks with pressure-driven demand and some pipes made valves, as EPANET then saves them."""

import random

import pytest
from epanet import toolkit as en

from tests.support.agreement import compare
from tests.support.epanet import opened
from tests.support.paths import SHARED

pytestmark = pytest.mark.shared


def put_valves(project, chance):
    """Each faces the way that its pipe flows, is set near its present state, and keeps the default bore."""
    en.solveH(project)
    count = en.getcount(project, en.LINKCOUNT)
    pipes = [k for k in range(1, count + 1) if en.getlinktype(project, k) == en.PIPE]
    valves, used = [], set()
    for k in chance.sample(pipes, 10):
        flow, ends = en.getlinkvalue(project, k, en.FLOW), en.getlinknodes(project, k)
        if used.isdisjoint(ends) and all(en.getnodetype(project, i) == en.JUNCTION for i in ends):
            used.update(ends)
            ends = ends[:: 1 if flow > 0 else -1]
            inlet, outlet = (en.getnodevalue(project, i, en.PRESSURE) for i in ends)
            kinds = [(en.PRV, 0.8 * outlet), (en.PSV, 1.02 * inlet), (en.FCV, 0.7 * abs(flow))]
            valves.append((en.getlinkid(project, k), ends, *chance.choice(kinds)))
    for name, ends, kind, setting in valves:
        en.setlinknodes(project, en.getlinkindex(project, name), *ends)
        k = en.setlinktype(project, en.getlinkindex(project, name), kind, en.UNCONDITIONAL)
        en.setlinkvalue(project, k, en.INITSETTING, setting)


@pytest.mark.parametrize("name", ["PES", "modena", "Balerma"])
def test_heads_agree_with_epanet(tmp_path, name):
    compared = 0
    for seed in range(9):
        chance = random.Random(seed)
        with opened(SHARED / f"networks/{name}.inp") as project:
            put_valves(project, chance)
            en.setdemandmodel(project, en.PDA, 2, chance.uniform(15, 40), (0.5, 1, 2)[seed % 3])
            en.saveinpfile(project, str(tmp_path / "changed.inp"))
        comparison = compare(tmp_path / "changed.inp", 0)
        assert comparison.result.summary["unconverged_steps"] == 0, seed
        if not comparison.reference.unbalanced:
            assert comparison.errors.max() < 0.01, f"seed {seed}: {comparison.worst()}"
            compared += comparison.fed.mean()
    assert compared > 6
