"""Roof tanks. A float valve lets in Cv·a·√(2g·(P − height)), and shuts as its tank fills.

Customers draw from the tank, and get only what it holds.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from twin.arrays import Floats, Ints
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.curves import offsets
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.elements.demands import Demands
from twin.hydraulics.elements.graph import GRAVITY
from twin.hydraulics.elements.layout import Layout
from twin.hydraulics.elements.outlets import ROOF, Outlets, Rows, set_cap

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

_CLOSING_TIME = 30.0  # s. A float valve lets in no more than would fill its tank in this time
_FULL = 0.99
_TRICKLE = 1e-6  # of a tank's volume a second


class Roofs(Block):
    """A row for each group of like tanks, taken together."""

    node: Ints
    first: Ints  # node i's groups are listed from first[i] up to first[i + 1] in `groups`
    groups: Ints
    capacity: Floats
    share: Floats
    volume: State[Floats]
    wanted: State[Floats]  # by its customers, now
    started: State[Floats]  # when water first entered, and when it was first full; NaN until then
    filled: State[Floats]
    asked: State[float] = 0.0  # m³ in the whole run
    used: State[float] = 0.0


def roof_outlets(scenario: "Scenario", layout: Layout) -> Rows:
    given, network = scenario.roofs, scenario.model
    coefficient = given.count * given.valve_area * math.sqrt(2 * GRAVITY) / network.options.flow_scale
    inlet = network.nodes.elevation[given.node] + given.height
    return Rows(ROOF, layout.node_place[given.node], inlet, coefficient, cap=0.0)


def build_roofs(scenario: "Scenario", layout: Layout) -> Roofs:
    given = scenario.roofs
    node, capacity = layout.node_place[given.node], given.capacity / scenario.model.options.flow_scale
    return Roofs(
        node=node,
        first=offsets(np.bincount(node, minlength=len(layout.nodes))),
        groups=np.argsort(node),
        capacity=capacity,
        share=given.share,
        volume=capacity * given.fill,
        wanted=np.zeros(len(node)),
        started=np.full(len(node), math.nan),
        filled=np.where(given.fill >= _FULL, 0.0, math.nan),
    )


@kernel
def set_floats(roofs: Roofs, demands: Demands, outlets: Outlets) -> None:
    """Before a solve: what the customers want, and how much each float valve lets through."""
    for g in range(roofs.node.size):
        i = roofs.node[g]
        roofs.wanted[g] = roofs.share[g] * max(demands.nominal[i] * demands.scale[i], 0.0)
        set_cap(
            outlets,
            outlets.first[ROOF] + g,
            roofs.wanted[g] + (roofs.capacity[g] - roofs.volume[g]) / _CLOSING_TIME,
        )


@kernel
def seconds_to_full(roofs: Roofs, outlets: Outlets) -> float:
    """How long the present inflows can go on before a tank would run over."""
    seconds = math.inf
    for g in range(roofs.node.size):
        gain = outlets.flow[outlets.first[ROOF] + g] - roofs.wanted[g]
        if gain > 1e-3 * _TRICKLE * roofs.capacity[g]:
            seconds = min(seconds, np.floor((roofs.capacity[g] - roofs.volume[g]) / gain))
    return max(seconds, _CLOSING_TIME)


@kernel
def fill_roofs(roofs: Roofs, outlets: Outlets, time: float, dt: float, used: Floats) -> None:
    """Advance the tanks from `time` by dt, and add what customers got to `used`, by node."""
    for g in range(roofs.node.size):
        inflow = max(outlets.flow[outlets.first[ROOF] + g], 0.0)
        volume = roofs.volume[g] + inflow * dt
        taken = min(roofs.wanted[g] * dt, volume)
        roofs.volume[g] = min(volume - taken, roofs.capacity[g])
        roofs.asked += roofs.wanted[g] * dt
        roofs.used += taken
        used[roofs.node[g]] += taken
        if inflow > _TRICKLE * roofs.capacity[g] and math.isnan(roofs.started[g]):
            roofs.started[g] = time
        if roofs.volume[g] >= _FULL * roofs.capacity[g] and math.isnan(roofs.filled[g]):
            roofs.filled[g] = time + dt


@kernel
def roofs_at(roofs: Roofs, outlets: Outlets, i: int) -> tuple[float, float, float]:
    """The volume in node i's tanks, their inflow, and the flow to their customers."""
    volume = inflow = supplied = 0.0
    for g in roofs.groups[roofs.first[i] : roofs.first[i + 1]]:
        flow = max(outlets.flow[outlets.first[ROOF] + g], 0.0)
        volume, inflow = volume + roofs.volume[g], inflow + flow
        supplied += roofs.wanted[g] if roofs.volume[g] > 0 else min(roofs.wanted[g], flow)
    return volume, inflow, supplied
