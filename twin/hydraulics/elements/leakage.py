"""Background leakage of a pipe, at the mean pressure P of its ends, half drawn at each end.

`power` is β·L·P^α, and `favad` is β₁·L·P^0.5 + β₂·L·P^1.5. Both are (a + b·P)·P^α.
"""

from typing import TYPE_CHECKING

import numpy as np

from twin.arrays import Floats
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.compiled.powers import power
from twin.hydraulics.elements.graph import Links, Nodes
from twin.hydraulics.elements.layout import Layout

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

_LINEAR_BELOW = 1e-3  # m
_SECANT_BELOW = 1.0  # m. Near no pressure the tangent of a root would overshoot to below zero


class Leaks(Block):
    on: bool
    alpha: float
    a: Floats  # by pipe, for each end
    b: Floats
    level: Floats  # the mean elevation of its ends
    filled: State[Floats]  # the share of it that holds water
    pressure: Floats
    half: Floats
    half_slope: Floats
    flow: State[Floats]  # by node
    conductance: Floats  # flow = offset + conductance · (change of head)
    offset: Floats


def build_leaks(scenario: "Scenario", layout: Layout) -> Leaks:
    network, given = scenario.model, scenario.leakage
    a, b = np.zeros((2, len(layout.links)))
    if given:
        groups = [(network.links_matching(name), row) for name, row in given.pipes.items()]
        for pipes, row in [(list(range(len(a))), given), *groups]:
            for values, beta in ((a, row.beta), (a, row.beta1), (b, row.beta2)):
                if beta is not None:
                    values[pipes] = beta
    order = layout.links[: layout.pipes if given else 0]
    half_length = network.links.length[order] / 2 / network.options.flow_scale
    by_node = np.zeros(len(layout.nodes))
    return Leaks(
        on=given is not None,
        alpha=given.alpha if given and given.model == "power" else 0.5,
        a=a[order] * half_length,
        b=b[order] * half_length,
        level=(layout.start_level + layout.end_level)[: len(order)] / 2,
        filled=np.ones(len(order)),
        pressure=half_length,
        half=half_length,
        half_slope=half_length,
        flow=by_node,
        conductance=by_node,
        offset=by_node,
    )


@kernel
def linearise_leaks(leaks: Leaks, links: Links, nodes: Nodes) -> float:
    """Linearise each node's leakage as if both ends of a pipe moved together. Gives the flow error."""
    alpha, count = leaks.alpha, leaks.a.size
    for k in range(count):
        i, j = links.start[k], links.end[k]
        mean = 0.5 * (nodes.head[i] + nodes.head[j]) - leaks.level[k]
        leaks.pressure[k] = max(mean, 0.0) if nodes.wet[i] & nodes.wet[j] else 0.0
    for k in range(count):
        p = leaks.pressure[k]
        per_metre = 1.0 if alpha == 1.0 else power(max(p, _LINEAR_BELOW), alpha - 1.0)
        per_metre *= leaks.filled[k]
        a, bp = leaks.a[k] * per_metre, leaks.b[k] * per_metre * p
        n = alpha if p > _SECANT_BELOW else max(alpha, 1.0)
        leaks.half[k] = (a + bp) * p
        leaks.half_slope[k] = n * a + (alpha + 1.0) * bp if p > 0 else 0.0
    for i in range(leaks.offset.size):
        leaks.offset[i] = leaks.conductance[i] = 0.0
    for k in range(count):
        i, j, half, slope = links.start[k], links.end[k], leaks.half[k], leaks.half_slope[k]
        leaks.offset[i] += half
        leaks.offset[j] += half
        leaks.conductance[i] += slope
        leaks.conductance[j] += slope
    error = 0.0
    for i in range(nodes.free):
        error += abs(leaks.offset[i] - leaks.flow[i])
    return error
