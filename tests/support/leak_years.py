"""Months of a town with many leaks, with EPANET as the plant, and the BattLeDIM rule for judging alarms.

The plant is that of `feeds`, and more unruly: each zone's demand jumps from step to step, it swings with the
seasons, and each morning comes early or late.
"""

import csv
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from epanet import toolkit as en

from tests.support.epanet import LITRES_A_SECOND, _values, metres, opened
from tests.support.feeds import DAY, Feed, _perturb_pipes, pipe_distance, readings_of
from twin.network.inp import read_inp
from twin.network.topology import pressure_zones

STEP, HOUR, NEAR = 900, 3600, 300


@dataclass(frozen=True)
class Hole:
    """Halfway along a pipe. Its diameter, in m, grows from `start` to `peak`."""

    pipe: str
    diameter: float
    start: float
    peak: float
    end: float = np.inf

    def coefficient(self, time):
        """In L/s at 1 m."""
        grown = min((time - self.start) / (self.peak - self.start), 1.0) if self.peak > self.start else 1.0
        area = np.pi / 4 * (grown * self.diameter) ** 2
        return 1000 * 0.75 * area * np.sqrt(2 * 9.81) if self.start <= time < self.end else 0.0


def published_holes(file, learn, days):
    """A year's leaks, squeezed into `days` after the learning. Each time keeps its hour of the day."""

    def squeezed(text):
        day, clock = divmod((datetime.fromisoformat(text) - datetime(2018, 1, 1)).total_seconds(), DAY)
        return learn + int(day * days / 365) * DAY + clock

    with file.open() as stream:
        return [
            Hole(
                row["pipe"], float(row["diameter"]), *(squeezed(row[key]) for key in ("start", "peak", "end"))
            )
            for row in csv.DictReader(stream)
        ]


def make_year(inp, tags, days, seed, holes=(), jumps=0.055, late=1800.0, early=None):
    """The feed, and each hole's L/s at each step.

    `late` is the s.d. of the mornings' timing in s, and `early` has the seconds of some days.
    """
    random, network = np.random.default_rng(seed), read_inp(inp)
    times = np.arange(0, days * DAY + 1, STEP)
    with opened(inp) as project:
        _perturb_pipes(project, random)
        for hole in holes:
            _split(project, hole.pipe)
        rows = _run(project, network, times, random, holes, jumps, late, early or {})
        pressures, flows, leaks = map(np.array, zip(*rows, strict=True))
        readings = readings_of(project, tags, pressures, flows, random)
        own = [en.getnodeindex(project, name) - 1 for name in network.nodes.ids]
    return Feed(times.astype(float), list(tags), readings, pressures[:, own].astype(np.float32)), leaks


def _split(project, pipe):
    k = en.getlinkindex(project, pipe)
    ends = en.getlinknodes(project, k)
    first, last = (en.getnodeid(project, i) for i in ends)
    ground = np.mean([en.getnodevalue(project, i, en.ELEVATION) for i in ends])
    length, bore, roughness = (
        en.getlinkvalue(project, k, key) for key in (en.LENGTH, en.DIAMETER, en.ROUGHNESS)
    )
    hole = en.addnode(project, f"hole-{pipe}", en.JUNCTION)
    en.setnodevalue(project, hole, en.ELEVATION, ground)
    en.setlinknodes(project, k, en.getnodeindex(project, first), hole)
    for half in (k, en.addlink(project, f"rest-{pipe}", en.PIPE, f"hole-{pipe}", last)):
        en.setpipedata(project, half, length / 2, bore, roughness, 0.0)


def _run(project, network, times, random, holes, jumps, late, early):
    nodes, links = en.getcount(project, en.NODECOUNT), en.getcount(project, en.LINKCOUNT)
    length, litres, demands = metres(project), LITRES_A_SECOND[en.getflowunits(project)], network.demands
    served, zone = np.unique(demands.node[demands.base != 0]), pressure_zones(network)
    en.addpattern(project, "constant")
    places = [en.getnodeindex(project, network.nodes.ids[i]) for i in served]
    for i in places:
        for category in range(1, en.getnumdemands(project, i) + 1):
            en.setbasedemand(project, i, category, 0.0)
        en.setdemandpattern(project, i, 1, en.getpatternindex(project, "constant"))
    leaking = [en.getnodeindex(project, f"hole-{hole.pipe}") for hole in holes]
    for key, value in ((en.DURATION, times[-1]), (en.REPORTSTEP, STEP), (en.HYDSTEP, STEP)):
        en.settimeparam(project, key, int(value))
    en.setoption(project, en.ACCURACY, 1e-5)
    size, kept = len(network.nodes.ids), 0.97
    own, drift = 1.08 * np.maximum(1 + 0.2 * random.normal(size=size), 0.1), 0.04 * random.normal()
    shifts = late * random.normal(size=int(times[-1] // DAY) + 1)
    shifts[list(early)] = list(early.values())
    elevation = _values(en.getnodevalues, project, en.ELEVATION, nodes)
    en.openH(project)
    en.initH(project, en.NOSAVE)
    for time in times.tolist():
        drift = kept * drift + 0.04 * np.sqrt(1 - kept**2) * random.normal()
        shift = shifts[int(time // DAY)] * np.interp(time % DAY / HOUR, [2, 6, 9, 13], [0, 1, 1, 0])
        period = int((time + shift) // network.times.pattern_step)
        now = np.array([*(pattern[period % len(pattern)] for pattern in network.patterns), 1.0])
        factors = own * (1 + drift) * (1 + 0.1 * random.normal(size=size))
        factors *= (1 + jumps * random.normal(size=zone.max() + 1))[zone]
        factors *= 1 - 0.1 * np.cos(2 * np.pi * (time - 7 * DAY) / (120 * DAY))
        drawn = np.bincount(demands.node, demands.base * now[demands.pattern], size) * factors
        for i, flow in zip(places, (1000 * drawn[served] / litres).tolist(), strict=True):
            en.setbasedemand(project, i, 1, flow)
        for i, hole in zip(leaking, holes, strict=True):
            en.setnodevalue(project, i, en.EMITTER, hole.coefficient(time) / litres)
        en.runH(project)
        heads = _values(en.getnodevalues, project, en.HEAD, nodes)
        # EPANET reports 1 ft³/s from an emitter whose coefficient was set to 0, though it passes nothing.
        leaks = [litres * en.getnodevalue(project, i, en.DEMAND) for i in leaking]
        leaks = np.where([hole.coefficient(time) > 0 for hole in holes], leaks, 0.0)
        yield (heads - elevation) * length, _values(en.getlinkvalues, project, en.FLOW, links) * litres, leaks
        while (step := en.nextH(project)) and (time := time + step) % STEP:
            en.runH(project)
    en.closeH(project)


def apart(network, one, other):
    """The metres of pipe between the middles of two pipes."""
    links, k = network.links, network.link_index[one]
    ends = (network.nodes.ids[i] for i in (links.start[k], links.end[k]))
    return (
        0.0 if one == other else min(pipe_distance(network, end, other) for end in ends) + links.length[k] / 2
    )


def judged(network, holes, alarms):
    """Each burst alarm as `true`, `repeat` or `false`, with its hole, and the metres to the nearest."""
    found = set()
    for alarm in sorted((one for one in alarms if one["kind"] == "burst"), key=lambda one: one["time"]):
        running = [hole for hole in holes if hole.start <= alarm["time"] < hole.end]
        away = sorted((apart(network, alarm["links"][0], hole.pipe), hole.pipe) for hole in running)
        new = [pipe for distance, pipe in away if distance <= NEAR and pipe not in found]
        found.update(new[:1])
        distance, pipe = away[0] if away else (np.inf, None)
        yield alarm, "true" if new else "repeat" if distance <= NEAR else "false", (*new, pipe)[0], distance
