"""Valves. Each has a goal, and a range of resistance within which it may pursue it.

A PRV's goal is its outlet head, between its minor loss and shut; a motor valve's range is what its motor can
reach in the step. A valve with no goal has the least resistance of its range.
"""

import math

import numpy as np

from twin.arrays import Codes, Flags, Floats, Ints
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.curves import Curves, has_curve, pack, value_at
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.elements.graph import FOOT, LEAST_GRADIENT, MINOR_LOSS, THROTTLED, Links, Nodes
from twin.hydraulics.elements.layout import Layout
from twin.network.model import Curve, LinkKind, Network, Status

NO_GOAL, GAUGE_HEAD, INLET_HEAD, LOSS, FLOW, PILOTED = range(6)

_MOST_RESISTANCE = 1e8 / FOOT**5
_GPV_RAMP = 1e-7  # m³/s within which a GPV's loss passes through 0


class Valves(Block):
    link: Ints
    curves: Curves  # of GPVs and PCVs
    driven: Flags  # by the twin, so that its kind and setting do not count
    goal: State[Codes]
    gauge: State[Ints]  # the node whose head is the goal
    aim: State[Floats]  # the goal's value
    rise: State[Floats]  # of the aim with Q²
    least: State[Floats]  # loss = resistance · Q²; infinite when tight
    most: State[Floats]


def _curve(network: Network, link: int) -> Curve | None:
    """A valve's curve, closed at the ends that the file may leave open."""
    curve = network.links.curves.get(link)
    if curve is None:
        return None
    x, y = curve.x, curve.y
    is_pcv = network.links.kind[link] == LinkKind.PCV
    if x[0] > 0 and (is_pcv or len(x) == 1):
        x, y = np.insert(x, 0, 0.0), np.insert(y, 0, 0.0)
    if len(x) == 1 or (is_pcv and x[-1] < 1):
        x, y = np.append(x, 1.0), np.append(y, 1.0 if is_pcv else y[-1])
    return Curve(x, y)


def build_valves(network: Network, layout: Layout, driven: set[int]) -> Valves:
    """Valves in the order of the network's links. `driven` are links of the network."""
    given = np.flatnonzero(network.is_valve)
    link, zeros = layout.link_place[given], np.zeros(len(given))
    return Valves(
        link=link,
        curves=pack([_curve(network, k) for k in given.tolist()]),
        driven=np.isin(given, list(driven)),
        goal=zeros.astype(np.int8),
        gauge=layout.end[link],
        aim=zeros,
        rise=zeros,
        least=zeros,
        most=zeros,
    )


@kernel
def follow_setting(valves: Valves, links: Links, nodes: Nodes, v: int) -> None:
    """Set the goal and range of a valve as EPANET reads its kind, status and setting."""
    k = valves.link[v]
    kind, setting = links.kind[k], links.setting[k]
    goal, least, aim = NO_GOAL, links.minor[k], setting
    if links.status[k] == Status.CLOSED:
        least = math.inf
    elif links.status[k] == Status.OPEN:
        pass
    elif kind == LinkKind.PRV:
        goal, aim = GAUGE_HEAD, nodes.elevation[links.end[k]] + setting
    elif kind == LinkKind.PSV:
        goal, aim = INLET_HEAD, nodes.elevation[links.start[k]] + setting
    elif kind == LinkKind.FCV:
        goal = FLOW
    elif kind == LinkKind.TCV:
        least = MINOR_LOSS * setting * (math.pi / 4 / links.area[k]) ** 2
    elif kind == LinkKind.PCV and setting < 1:
        share = value_at(valves.curves, v, setting)[0] if has_curve(valves.curves, v) else setting
        least = min(least / min(max(share, 1e-6), 1.0) ** 2, _MOST_RESISTANCE) if setting > 0 else math.inf
    valves.goal[v], valves.aim[v], valves.least[v], valves.most[v] = goal, aim, least, math.inf


@kernel
def valve_loss(valves: Valves, links: Links, v: int) -> tuple[float, float]:
    """Head loss and its gradient, for a valve that is open and not at its goal."""
    k = valves.link[v]
    q, own = links.flow[k], not valves.driven[v]
    if own and links.kind[k] == LinkKind.GPV:
        loss, gradient = value_at(valves.curves, v, max(abs(q), _GPV_RAMP))
        if abs(q) < _GPV_RAMP:
            return loss / _GPV_RAMP * q, loss / _GPV_RAMP
        return math.copysign(1.0, q) * loss, gradient
    slope = (valves.most[v] if links.state[k] == THROTTLED else valves.least[v]) * abs(q)
    breaks = own and links.kind[k] == LinkKind.PBV and links.status[k] == Status.ACTIVE
    if breaks and slope * abs(q) < links.setting[k]:
        return links.setting[k], LEAST_GRADIENT
    return max(slope, LEAST_GRADIENT) * q, 2 * slope
