"""EPANET's own toolkit, as the reference that results are compared with."""

import ctypes
import shutil
import tempfile
import warnings
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from epanet import toolkit as en

FOOT = 0.3048
LITRES_A_SECOND = {
    en.CFS: 1000 * FOOT**3,
    en.GPM: 3.785411784 / 60,
    en.MGD: 3.785411784e6 / 86400,
    en.IMGD: 4.54609e6 / 86400,
    en.AFD: 43560e3 * FOOT**3 / 86400,
    en.LPS: 1.0,
    en.LPM: 1 / 60,
    en.MLD: 1e6 / 86400,
    en.CMH: 1000 / 3600,
    en.CMD: 1000 / 86400,
    en.CMS: 1000.0,
}


@dataclass(frozen=True)
class Reference:
    """A row for each multiple of the report step, and a column for each node or link. Units are m and L/s."""

    time: np.ndarray
    node_ids: list[str]
    link_ids: list[str]
    heads: np.ndarray
    demands: np.ndarray  # all outflow: demand, emitter and leaks; for a tank or reservoir, its net inflow
    flows: np.ndarray
    open: np.ndarray  # whether each link passes water
    unbalanced: list[int]  # the times at which EPANET did not converge
    faulty: list[int]  # those at which it let a full tank fill or an empty one supply, or stalled a pump
    steps: list[int]  # every time that it solved

    def head(self, node):
        return self.heads[:, self.node_ids.index(node)]

    def flow(self, link):
        return self.flows[:, self.link_ids.index(link)]


@contextmanager
def opened(path):
    """The toolkit's project for an INP file. EPANET's refusal is a ValueError with its report."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the toolkit warns of each negative pressure
        copy, report = shutil.copyfile(path, Path(folder, "model.inp")), Path(folder, "model.rpt")
        project = en.createproject()
        try:
            en.open(project, str(copy), str(report), "")
            en.setstatusreport(project, en.NO_REPORT)
            yield project
        except Exception as error:
            if type(error) is not Exception:  # the toolkit raises nothing more specific
                raise
            en.close(project)
            raise ValueError(f"{error}\n{report.read_text(errors='replace')[-2000:]}") from None
        else:
            en.close(project)
        finally:
            en.deleteproject(project)


def metres(project):
    """The project's unit of length."""
    return FOOT if en.getflowunits(project) < en.LPS else 1.0


def run_epanet(path, duration=None, step=None, accuracy=1e-5, trials=200):
    """Solves the file. `duration` and `step` (of hydraulics and reports), in seconds, replace its own."""
    with opened(path) as project:
        for option, value in ((en.ACCURACY, accuracy), (en.TRIALS, trials), (en.UNBALANCED, 0)):
            en.setoption(project, option, value)
        if duration is not None:
            en.settimeparam(project, en.DURATION, int(duration))
        if step is not None:
            en.settimeparam(project, en.REPORTSTEP, int(step))
            en.settimeparam(project, en.HYDSTEP, int(step))
        return _solve(project, accuracy, trials)


def _solve(project, accuracy, trials):
    nodes, links = en.getcount(project, en.NODECOUNT), en.getcount(project, en.LINKCOUNT)
    report_step, duration = (en.gettimeparam(project, key) for key in (en.REPORTSTEP, en.DURATION))
    length, flow = metres(project), LITRES_A_SECOND[en.getflowunits(project)]
    rows, unbalanced, faulty, steps = [], [], [], []
    tanks = [i for i in range(1, nodes + 1) if en.getnodetype(project, i) == en.TANK]
    pumps = [k for k in range(1, links + 1) if en.getlinktype(project, k) == en.PUMP]
    powered = [k for k in pumps if en.getpumptype(project, k) == en.CONST_HP]
    en.openH(project)
    en.initH(project, en.NOSAVE)
    while True:
        time = en.runH(project)
        steps.append(time)
        if (
            en.getstatistic(project, en.RELATIVEERROR) > accuracy
            or en.getstatistic(project, en.ITERATIONS) > trials
        ):
            unbalanced.append(time)
        running = [k for k in powered if en.getlinkvalue(project, k, en.PUMP_STATE) != en.PUMP_CLOSED]
        stalled = any(en.getlinkvalue(project, k, en.FLOW) * flow < 0.01 for k in running)
        if stalled or any(_passes_its_limit(project, i, flow / 1000 / length**3) for i in tanks):
            faulty.append(time)
        if time % report_step == 0 and time <= duration:
            of_nodes = [_values(en.getnodevalues, project, key, nodes) for key in (en.HEAD, en.DEMAND)]
            of_links = [_values(en.getlinkvalues, project, key, links) for key in (en.FLOW, en.STATUS)]
            rows.append((time, *of_nodes, *of_links))
        if en.nextH(project) == 0:
            break
    en.closeH(project)
    times, heads, demands, flows, status = map(np.array, zip(*rows, strict=True))
    node_ids = [en.getnodeid(project, i + 1) for i in range(nodes)]
    link_ids = [en.getlinkid(project, i + 1) for i in range(links)]
    return Reference(
        times,
        node_ids,
        link_ids,
        heads * length,
        demands * flow,
        flows * flow,
        status > 0,
        unbalanced,
        faulty,
        steps,
    )


def _passes_its_limit(project, tank, to_volume):
    """Whether a tank within half a second of a limit goes on towards it, as EPANET lets it for a step."""
    volume, least, most, inflow, overflows = (
        en.getnodevalue(project, tank, key)
        for key in (en.TANKVOLUME, en.MINVOLUME, en.MAXVOLUME, en.DEMAND, en.CANOVERFLOW)
    )
    inflow *= to_volume
    room = most - volume if inflow > 0 else volume - least
    return abs(inflow) > 1e-5 and room < abs(inflow) / 2 and not (overflows and inflow > 0)


def _values(getter, project, key, count):
    buffer = en.doubleArray(count)
    getter(project, key, buffer)
    return np.ctypeslib.as_array((ctypes.c_double * count).from_address(int(buffer.cast()))).copy()
