"""What the reader makes of a file, beside what EPANET's toolkit makes of it."""

import numpy as np
import pytest
from epanet import toolkit as en

from tests.support.epanet import LITRES_A_SECOND, metres, opened
from tests.support.paths import SHARED
from tests.support.random_networks import random_inp
from twin.network.inp import read_inp
from twin.network.model import NONE, LinkKind, Status, Trigger

TIMES = {
    "duration": en.DURATION,
    "hydraulic_step": en.HYDSTEP,
    "pattern_step": en.PATTERNSTEP,
    "pattern_start": en.PATTERNSTART,
    "report_step": en.REPORTSTEP,
    "report_start": en.REPORTSTART,
    "rule_step": en.RULESTEP,
    "clock_start": en.STARTTIME,
}
REAL = ["01-uk-style.inp", "Balerma.inp", "L-TOWN.inp", "Net3.inp", "Net6.inp", "hard/Richmond_standard.inp"]


def compare(path):
    network = read_inp(path)
    with opened(path) as project:
        assert {key: en.gettimeparam(project, code) for key, code in TIMES.items()} == vars(network.times)
        compare_nodes(network, project)
        compare_links(network, project)
        compare_controls(network, project)


def compare_nodes(network, project):
    nodes, demands = network.nodes, network.demands
    numbers = range(1, en.getcount(project, en.NODECOUNT) + 1)
    assert list(nodes.ids) == [en.getnodeid(project, i) for i in numbers]
    assert nodes.kind.tolist() == [en.getnodetype(project, i) for i in numbers]
    elevations = [en.getnodevalue(project, i, en.ELEVATION) * metres(project) for i in numbers]
    np.testing.assert_allclose(nodes.elevation, elevations, atol=1e-9)
    unit = LITRES_A_SECOND[en.getflowunits(project)] / 1000
    default = int(en.getoption(project, en.DEMANDPATTERN))
    theirs = [
        (i - 1, base * unit, (en.getdemandpattern(project, i, k) or default) - 1)
        for i in numbers
        for k in range(1, en.getnumdemands(project, i) + 1)
        if (base := en.getbasedemand(project, i, k))
    ]
    ours = np.column_stack([demands.node, demands.base * network.options.flow_scale, demands.pattern])
    np.testing.assert_allclose(ours, np.reshape(theirs, (-1, 3)))
    for i, pattern in enumerate(network.patterns, 1):
        assert pattern.tolist() == [
            en.getpatternvalue(project, i, k + 1) for k in range(en.getpatternlen(project, i))
        ]


def compare_links(network, project):
    links, length = network.links, metres(project)
    numbers = range(1, en.getcount(project, en.LINKCOUNT) + 1)

    def values(code):
        return np.array([en.getlinkvalue(project, k, code) for k in numbers])

    assert list(links.ids) == [en.getlinkid(project, k) for k in numbers]
    assert np.column_stack([links.start + 1, links.end + 1]).tolist() == [
        en.getlinknodes(project, k) for k in numbers
    ]
    kinds = {en.CVPIPE: LinkKind.CHECK_VALVE, en.PIPE: LinkKind.PIPE}
    assert links.kind.tolist() == [kinds.get(kind := en.getlinktype(project, k), kind) for k in numbers]
    assert (links.status == Status.CLOSED).tolist() == (values(en.INITSTATUS) == 0).tolist()
    np.testing.assert_allclose(links.length, values(en.LENGTH) * length)
    np.testing.assert_allclose(links.diameter, values(en.DIAMETER) * (1e-3 if length == 1 else 0.0254))
    np.testing.assert_allclose(links.minor_loss, values(en.MINORLOSS))


def compare_controls(network, project):
    numbers = range(1, en.getcount(project, en.CONTROLCOUNT) + 1)
    enabled = en.intArray(1)
    theirs = [
        en.getcontrol(project, i)
        for i in numbers
        if (en.getcontrolenabled(project, i, enabled), enabled[0])[1]
    ]
    assert len(network.controls) == len(theirs)
    for control, (trigger, link, _, node, value) in zip(network.controls, theirs, strict=True):
        assert (control.trigger, control.action.link, control.node) == (trigger, link - 1, node - 1)
        if control.trigger in (Trigger.TIME, Trigger.CLOCK):
            assert (control.value, control.node) == (value, NONE)


@pytest.mark.parametrize("seed", range(44))
def test_random_networks(tmp_path, seed):
    (tmp_path / "random.inp").write_text(random_inp(seed))
    compare(tmp_path / "random.inp")


@pytest.mark.shared
@pytest.mark.parametrize("name", REAL)
def test_real_networks(name):
    compare(SHARED / "networks" / name)
