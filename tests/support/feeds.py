"""SCADA feeds with EPANET as the plant: a network whose roughness and demands differ from its file's."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from epanet import toolkit as en
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from tests.support.epanet import LITRES_A_SECOND, _values, metres, opened

STEP = 300
DAY = 86_400


@dataclass(frozen=True)
class Leak:
    node: str
    flow: float  # L/s
    at: float
    over: float = 0.0  # s in which it grows to its flow
    until: float = np.inf

    def flow_at(self, time):
        grown = min((time - self.at) / self.over, 1.0) if self.over else 1.0
        return self.flow * grown if self.at <= time < self.until else 0.0


@dataclass(frozen=True)
class Feed:
    time: np.ndarray
    tags: list
    readings: np.ndarray  # in m and L/s, a column for each tag
    pressures: np.ndarray  # the true ones, at every node

    def changed(self, tag, since, change, until=np.inf):
        """The feed with `change(readings, seconds since then)` in place of one sensor's readings."""
        readings, rows = self.readings.copy(), (self.time >= since) & (self.time < until)
        column = self.tags.index(tag)
        readings[rows, column] = change(readings[rows, column], self.time[rows] - since)
        return replace(self, readings=readings)

    def part(self, rows):
        return Feed(self.time[rows], self.tags, self.readings[rows], self.pressures[rows])

    def write(self, path, start=datetime(2026, 1, 5)):
        """As a wide export, with the tags for headings."""
        lines = [",".join(["time", *self.tags])]
        for time, row in zip(self.time.tolist(), self.readings.tolist(), strict=True):
            cells = ["" if value != value else f"{value:.4f}" for value in row]
            lines.append(",".join([str(start + timedelta(seconds=time)), *cells]))
        path.write_text("\n".join(lines) + "\n", "utf-8")
        return path


def make_feed(inp, tags, days, seed, leaks=(), settings=()):
    """Roughness × 0.93 ± 10 % by pipe; demand × 1.08 ± 20 % by node, with a common drift of 4 % and
    10 % noise each step; gauges with 2 cm of noise and meters with 0.5 %.

    `settings` are (time, valve, setting).
    """
    random = np.random.default_rng(seed)
    with opened(inp) as project:
        _perturb_pipes(project, random)
        times = np.arange(0, days * DAY + 1, STEP)
        rows = list(_run(project, times, random, leaks, settings))
        pressures, flows = map(np.array, zip(*rows, strict=True))
        readings = readings_of(project, tags, pressures, flows, random)
    return Feed(times.astype(float), list(tags), readings, pressures.astype(np.float32))


def readings_of(project, tags, pressures, flows, random):
    true = np.column_stack([_column(project, tag, pressures, flows) for tag in tags])
    is_flow = np.array([tag.endswith(".flow") for tag in tags])
    noisy = true + random.normal(size=true.shape) * np.where(is_flow, 0.005 * true, 0.02)
    return np.where(is_flow, noisy.round(3), noisy.round(2))


def _column(project, tag, pressures, flows):
    name = tag.partition(".")[2].rpartition(".")[0]
    if tag.endswith(".flow"):
        return flows[:, en.getlinkindex(project, name) - 1]
    if tag.endswith(".outlet_pressure"):
        return pressures[:, en.getlinknodes(project, en.getlinkindex(project, name))[1] - 1]
    return pressures[:, en.getnodeindex(project, name) - 1]


def _perturb_pipes(project, random):
    power = 1 if en.getoption(project, en.HEADLOSSFORM) == en.HW else -8  # a wall's roughness matters less
    for k in range(1, en.getcount(project, en.LINKCOUNT) + 1):
        if en.getlinktype(project, k) <= en.PIPE:
            factor = (0.93 * max(1 + 0.1 * random.normal(), 0.5)) ** power
            en.setlinkvalue(project, k, en.ROUGHNESS, en.getlinkvalue(project, k, en.ROUGHNESS) * factor)


def _run(project, times, random, leaks, settings):
    nodes, links = en.getcount(project, en.NODECOUNT), en.getcount(project, en.LINKCOUNT)
    length, litres = metres(project), LITRES_A_SECOND[en.getflowunits(project)]
    junctions = [i for i in range(1, nodes + 1) if en.getnodetype(project, i) == en.JUNCTION]
    demands = [(i, c) for i in junctions for c in range(1, en.getnumdemands(project, i) + 1)]
    demands = [(i, c, base) for i, c in demands if (base := en.getbasedemand(project, i, c))]
    en.addpattern(project, "constant")
    holes = []
    for leak in leaks:
        i = en.getnodeindex(project, leak.node)
        en.adddemand(project, i, 0.0, "constant", "leak")
        holes.append((i, en.getnumdemands(project, i), leak))
    for key, value in ((en.DURATION, times[-1]), (en.REPORTSTEP, STEP), (en.HYDSTEP, STEP)):
        en.settimeparam(project, key, int(value))
    en.setoption(project, en.ACCURACY, 1e-5)
    multiplier = en.getoption(project, en.DEMANDMULT)
    own, drift = 1.08 * np.maximum(1 + 0.2 * random.normal(size=nodes + 1), 0.1), 0.04 * random.normal()
    elevation, kept = _values(en.getnodevalues, project, en.ELEVATION, nodes), 0.99
    en.openH(project)
    en.initH(project, en.NOSAVE)
    for time in times.tolist():
        drift = kept * drift + 0.04 * np.sqrt(1 - kept**2) * random.normal()
        factors = (own * (1 + drift) * (1 + 0.1 * random.normal(size=nodes + 1))).tolist()
        for i, category, base in demands:
            en.setbasedemand(project, i, category, base * factors[i])
        for i, category, leak in holes:
            en.setbasedemand(project, i, category, leak.flow_at(time) / litres / multiplier)
        for at, valve, setting in settings:
            if at == time:
                en.setlinkvalue(project, en.getlinkindex(project, valve), en.SETTING, setting)
        en.runH(project)
        heads = _values(en.getnodevalues, project, en.HEAD, nodes)
        yield (heads - elevation) * length, _values(en.getlinkvalues, project, en.FLOW, links) * litres
        while (step := en.nextH(project)) and (time := time + step) % STEP:
            en.runH(project)
    en.closeH(project)


def pipe_distance(network, node, link):
    """The metres of pipe from a node to the middle of a link."""
    links, size = network.links, len(network.nodes.ids)
    graph = coo_array((links.length + 1e-6, (links.start, links.end)), (size, size))
    away, k = dijkstra(graph, directed=False, indices=network.node_index[node]), network.link_index[link]
    return min(away[links.start[k]], away[links.end[k]]) + links.length[k] / 2
