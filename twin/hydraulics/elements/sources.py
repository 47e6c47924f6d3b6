"""Rationed reservoirs. One holds its head while it may give what is drawn; else its head gives way."""

import math
from typing import TYPE_CHECKING

import numpy as np

from controllers.times import DAY, INSTANT
from twin.arrays import Floats, Ints
from twin.hydraulics.clock import Clock, periods, since_daily
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.curves import offsets
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.elements.demands import Demands
from twin.hydraulics.elements.graph import Links, Nodes, set_anchor
from twin.hydraulics.elements.layout import Layout
from twin.hydraulics.elements.outlets import SOURCE, Outlets, Rows, set_cap

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

_STIFFNESS = 1e4  # m³/s for each m by which the head is short


class Sources(Block):
    node: Ints
    reservoir: Ints  # its place among the reservoirs
    most_flow: Floats
    most_volume: Floats
    repeat: Floats
    first: Ints  # source n has the windows from first[n] up to first[n + 1]
    opens: Floats
    length: Floats
    given: State[Floats]  # since midnight
    day: State[float] = 0.0


def rationed(scenario: "Scenario") -> tuple[int, ...]:
    """The network's nodes that are rationed."""
    return tuple(scenario.model.node_index[name] for name in scenario.sources)


def source_outlets(scenario: "Scenario", layout: Layout) -> Rows:
    node = layout.node_place[list(rationed(scenario))]
    return Rows(SOURCE, node, np.zeros(len(node)), _STIFFNESS, 1.0, 0.0)


def build_sources(scenario: "Scenario", layout: Layout, demands: Demands) -> Sources:
    given, scale = list(scenario.sources.values()), scenario.model.options.flow_scale
    node = layout.node_place[list(rationed(scenario))]
    windows = [[(0, one.repeat)] if one.supply is None else one.supply for one in given]
    spans = [
        (start, end - start + (one.repeat if end < start else 0))
        for one, own in zip(given, windows, strict=True)
        for start, end in own
    ]
    opens, length = np.reshape(spans, (-1, 2)).T
    return Sources(
        node=node,
        reservoir=np.array([demands.reservoir.tolist().index(i) for i in node]),
        most_flow=np.array([math.inf if s.max_flow is None else s.max_flow / 1000 / scale for s in given]),
        most_volume=np.array([math.inf if s.daily_volume is None else s.daily_volume / scale for s in given]),
        repeat=np.array([one.repeat for one in given]),
        first=offsets([len(own) for own in windows]),
        opens=opens,
        length=length,
        given=np.zeros(len(given)),
    )


@kernel
def _schedule(sources: Sources, clock: Clock, n: int) -> tuple[bool, float]:
    """Whether source n is within a window, and the seconds to the next edge of one."""
    on, seconds, repeat = False, math.inf, sources.repeat[n]
    for w in range(sources.first[n], sources.first[n + 1]):
        since = clock.time + clock.clock_start - sources.opens[w]
        since -= periods(since, repeat) * repeat
        within = since < sources.length[w] - INSTANT
        on, seconds = on or within, min(seconds, (sources.length[w] if within else repeat) - since)
    return on, seconds


@kernel
def ration(
    sources: Sources, demands: Demands, outlets: Outlets, nodes: Nodes, links: Links, clock: Clock
) -> None:
    """Before a solve: what each source may give now."""
    day = periods(clock.time + clock.clock_start, DAY)
    for n in range(sources.node.size):
        i, row = sources.node[n], outlets.first[SOURCE] + n
        if day != sources.day:
            sources.given[n] = 0.0
        on = _schedule(sources, clock, n)[0] and sources.given[n] < sources.most_volume[n] * (1 - 1e-9)
        outlets.threshold[row] = demands.reservoir_head[sources.reservoir[n]] + demands.head_offset[i]
        set_cap(outlets, row, sources.most_flow[n] if on else 0.0)
        nodes.supplying[i] = outlets.cap[row] > 0
        if nodes.supplying[i] or not nodes.stores:
            set_anchor(nodes, links, i, nodes.supplying[i])
    sources.day = day


@kernel
def seconds_to_switch(sources: Sources, outlets: Outlets, clock: Clock) -> float:
    """The seconds until a source goes on or off."""
    seconds = math.inf
    for n in range(sources.node.size):
        seconds = min(seconds, _schedule(sources, clock, n)[1])
        if not math.isinf(sources.most_volume[n]):
            seconds = min(seconds, DAY - since_daily(clock, clock.time, 0.0))
            flow = -outlets.flow[outlets.first[SOURCE] + n]
            if flow > 0:
                seconds = min(seconds, max((sources.most_volume[n] - sources.given[n]) / flow, 1e-3))
    return seconds


@kernel
def draw_rations(sources: Sources, outlets: Outlets, dt: float) -> None:
    for n in range(sources.node.size):
        sources.given[n] -= outlets.flow[outlets.first[SOURCE] + n] * dt
