"""Outflows that follow the pressure: Q = coefficient · (head − threshold)^exponent, up to a cap.

Pressure-driven demands, emitters, cracks, float valves, relief valves and bursts are all rows of one table.
A rationed source is a row that runs the other way.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from twin.arrays import Codes, Flags, Floats, Indices, Ints
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.curves import offsets
from twin.hydraulics.compiled.jit import bounded, inline, kernel
from twin.hydraulics.elements.graph import GRAVITY, Nodes
from twin.hydraulics.elements.layout import Layout
from twin.network.model import Network

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

DEMAND, ROOF, SOURCE, EMITTER, CRACK, RELIEF, BURST = range(7)
KINDS = 7

_LEAST_HOLD = 1e-9
_LINEAR_BELOW = 1e-6  # m. The law's slope at no pressure is infinite; below this it is a straight line


class Rows(NamedTuple):
    """Outlets of one kind. Any field but `node` may be one number for all."""

    kind: int
    node: Ints
    threshold: Floats
    coefficient: Floats | float = 0.0
    exponent: float = 0.5
    cap: Floats | float = math.inf
    both_ways: bool = False


class Outlets(Block):
    count: State[int]  # bursts come last, and take a row when they first open
    idle: State[int] = 0  # the first rows, which are out of use
    first: Ints  # the first row of each kind
    kind: Codes
    node: State[Indices]
    threshold: State[Floats]
    coefficient: State[Floats]
    exponent: Floats
    cap: State[Floats]
    both_ways: Flags  # draws water in below the threshold
    flow: State[Floats]
    conductance: Floats  # flow = offset + conductance · (change of head)
    offset: Floats
    burst_row: State[Ints]  # by node, or −1
    first_loss: (
        Ints  # node i's emitters, cracks and reliefs are listed from first_loss[i] to first_loss[i + 1]
    )
    losses: Ints


def file_outlets(network: Network, layout: Layout, airtight: bool) -> list[Rows]:
    """The emitters and the [LEAKAGE] of the INP file. Mains that let air in draw no water by an emitter."""
    nodes, links, options = network.nodes, network.links, network.options
    emitters = np.flatnonzero(nodes.emitter * network.is_junction)
    place, z = layout.node_place, nodes.elevation
    emitting = Rows(EMITTER, place[emitters], z[emitters], nodes.emitter[emitters], options.emitter_exponent)
    rows = [emitting._replace(both_ways=options.emitter_backflow and airtight)]
    ends = np.maximum(network.is_junction[links.start].astype(int) + network.is_junction[links.end], 1)
    for area, exponent in ((links.leak_area, 0.5), (links.leak_expansion, 1.5)):
        each = 0.6 * math.sqrt(2 * GRAVITY) * area / ends  # a pipe's junctions share its cracks
        total = np.zeros(len(z))
        for end in (links.start, links.end):
            total += np.bincount(end, each, len(z))
        at = np.flatnonzero(total * network.is_junction)
        rows.append(Rows(CRACK, place[at], z[at], total[at], exponent))
    return rows


def relief_outlets(scenario: "Scenario", layout: Layout) -> list[Rows]:
    network, given = scenario.model, scenario.transient.relief_valves
    at = [network.node_index[name] for name in given]
    lifts = network.nodes.elevation[at] + [valve.pressure for valve in given.values()]
    capacity = np.array([valve.capacity for valve in given.values()]) / 1000 / network.options.flow_scale
    return [Rows(RELIEF, layout.node_place[at], lifts, capacity)] if given else []


def build_outlets(groups: list[Rows], layout: Layout) -> Outlets:
    spare = Rows(BURST, np.zeros(layout.free, np.int64), np.zeros(layout.free))
    groups = [*sorted(groups, key=lambda rows: rows.kind), spare]
    sizes = [len(rows.node) for rows in groups]
    kind, node, threshold, coefficient, exponent, cap, both_ways = (
        np.concatenate([np.full(size, value) for size, value in zip(sizes, column, strict=True)])
        for column in zip(*groups, strict=True)
    )
    zeros, losses = np.zeros(len(kind)), np.flatnonzero((kind >= EMITTER) & (kind < BURST))
    return Outlets(
        count=len(kind) - layout.free,
        first=np.searchsorted(kind, np.arange(KINDS + 1)),
        kind=kind,
        node=node,
        threshold=threshold,
        coefficient=coefficient,
        exponent=exponent,
        cap=cap,
        both_ways=both_ways,
        flow=zeros,
        conductance=zeros,
        offset=zeros,
        burst_row=np.full(len(layout.nodes), -1),
        first_loss=offsets(np.bincount(node[losses], minlength=len(layout.nodes))),
        losses=losses[np.argsort(node[losses])],
    )


@inline
def _raised(x: float, exponent: float) -> float:
    if exponent == 0.5:
        return math.sqrt(x)
    return x * x if exponent == 2.0 else x if exponent == 1.0 else math.pow(x, exponent)


@kernel
def _tangent(flow: float, pressure: float, coefficient: float, n: float, cap: float) -> tuple[float, float]:
    """The flow at this pressure on the line that stands in for the law, and the line's slope.

    A law that flattens with pressure is touched at the present flow, one that steepens at the present
    pressure: from those sides Newton's method does not overshoot. A cap flattens any law.
    """
    if (n > 1 and math.isinf(cap)) or flow <= 0:
        if pressure <= 0:
            return 0.0, 0.0
        touch = max(pressure, _LINEAR_BELOW)
        secant = min(coefficient * _raised(touch, n), cap) / touch
        return secant * pressure, secant * (n if n > 1 and math.isinf(cap) else 1.0)
    touch = _raised(min(flow, cap) / coefficient, 1 / n)
    if flow >= cap and pressure >= touch:
        return cap, 0.0
    if touch < _LINEAR_BELOW and flow < cap:
        slope = coefficient * _raised(_LINEAR_BELOW, n) / _LINEAR_BELOW
        return slope * pressure, slope
    slope = n * min(flow, cap) / touch
    return min(flow, cap) + slope * (pressure - touch), slope


@kernel
def _source_line(flow: float, pressure: float, stiffness: float, cap: float) -> tuple[float, float]:
    """The same for a source, whose flow is below 0. It goes from one limit to the other by way of its head.

    At a limit it keeps a slight slope, as it may be the only hold on the heads.
    """
    if -flow < cap / 2 and pressure > 0:
        return 0.0, _LEAST_HOLD
    if -flow > cap / 2 and -stiffness * pressure >= cap:
        return -cap, _LEAST_HOLD
    return stiffness * pressure, stiffness


@kernel
def linearise_outlets(outlets: Outlets, nodes: Nodes) -> float:
    """Linearise every outlet. Gives the sum of their flow errors."""
    error = 0.0
    for r in range(bounded(outlets.idle), bounded(outlets.count)):
        i, flow, cap, coefficient = outlets.node[r], outlets.flow[r], outlets.cap[r], outlets.coefficient[r]
        pressure = nodes.head[i] - outlets.threshold[r]
        if not nodes.wet[i] or cap <= 0 or coefficient <= 0:
            offset, slope = 0.0, 0.0
        elif flow >= cap and outlets.exponent[r] == 0.5 and pressure * coefficient**2 >= cap**2:
            offset, slope = cap, 0.0  # the common case: a demand that is met
        elif outlets.kind[r] == SOURCE:
            offset, slope = _source_line(flow, pressure, coefficient, cap)
        else:
            backwards = outlets.both_ways[r] and (flow < 0 or (flow == 0 and pressure < 0))
            sign = -1.0 if backwards else 1.0
            offset, slope = _tangent(sign * flow, sign * pressure, coefficient, outlets.exponent[r], cap)
            offset *= sign
        outlets.offset[r], outlets.conductance[r] = offset, slope
        error += abs(offset - flow)
    return error


@kernel
def set_cap(outlets: Outlets, r: int, cap: float) -> None:
    """Change an outlet's cap. One that ran at its cap is guessed to go on doing so."""
    if abs(outlets.flow[r]) >= outlets.cap[r] and not math.isinf(cap):
        outlets.flow[r] = -cap if outlets.kind[r] == SOURCE else cap
    outlets.cap[r] = cap


@kernel
def set_burst(outlets: Outlets, nodes: Nodes, i: int, coefficient: float) -> None:
    if outlets.burst_row[i] < 0:
        r = outlets.burst_row[i] = outlets.count
        outlets.node[r], outlets.threshold[r] = i, nodes.elevation[i]
        outlets.count += 1
    outlets.coefficient[outlets.burst_row[i]] = coefficient
    outlets.flow[outlets.burst_row[i]] = 0.0


@kernel
def total_outflow(outlets: Outlets, kind: int) -> float:
    flows = outlets.flow[max(outlets.first[kind], outlets.idle) : min(outlets.first[kind + 1], outlets.count)]
    total = 0.0
    for r in range(flows.size):
        total += flows[r]
    return total


@kernel
def leak_at(outlets: Outlets, i: int) -> float:
    """What node i loses through emitters, cracks, relief valves and a burst."""
    total = max(outlets.flow[outlets.burst_row[i]], 0.0) if outlets.burst_row[i] >= 0 else 0.0
    for at in range(outlets.first_loss[i], outlets.first_loss[i + 1]):
        total += outlets.flow[outlets.losses[at]]
    return float(total)
