"""Surge tanks and air vessels. A node sees their head at the middle of the step, which damps nothing."""

import math
from typing import TYPE_CHECKING

import numpy as np

from twin.arrays import Floats, Ints
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.elements.graph import Nodes
from twin.hydraulics.elements.layout import Layout
from twin.hydraulics.transient.boundaries import Boundaries, add_boundary

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

ATMOSPHERE = 10.33  # m


class Vessels(Block):
    node: Ints
    area: Floats  # of a surge tank; 0 for an air vessel
    size: Floats  # the volume up to a tank's rim; all of a vessel's
    exponent: Floats
    charge: Floats  # absolute pressure · air^exponent
    throttle: Floats
    water: State[Floats]
    least: State[Floats]  # that it ever held
    spilled: State[float] = 0.0
    boundary: Ints


def build_vessels(scenario: "Scenario", layout: Layout, nodes: Nodes) -> Vessels:
    """The vessels, at rest with the nodes' present heads."""
    keys, network = scenario.transient, scenario.model
    tanks, vessels = keys.surge_tanks.values(), keys.air_vessels.values()
    node = layout.node_place[[network.node_index[name] for name in (*keys.surge_tanks, *keys.air_vessels)]]
    pressure = np.maximum(nodes.head - nodes.elevation, 0)[node]
    area = np.array([tank.area for tank in tanks] + [0.0] * len(vessels))
    air = np.array([0.0] * len(tanks) + [vessel.air for vessel in vessels])
    exponent = np.array([1.0] * len(tanks) + [vessel.exponent for vessel in vessels])
    size = np.array(
        [math.inf if tank.height is None else tank.area * tank.height for tank in tanks]
        # With no stated volume: room for the air down to a pressure of half an atmosphere.
        + [
            one.volume or one.air * (2 + 2 * p / ATMOSPHERE) ** (1 / one.exponent)
            for one, p in zip(vessels, pressure[len(tanks) :], strict=True)
        ]
    )
    water = np.where(area > 0, np.minimum(area * pressure, size), size - air)
    return Vessels(
        node=node,
        area=area,
        size=size,
        exponent=exponent,
        charge=(pressure + ATMOSPHERE) * air**exponent,
        throttle=np.array([one.throttle for one in tanks] + [one.throttle for one in vessels]) * 1e6,
        water=water,
        least=water,
        boundary=node,
    )


@kernel
def list_vessels(v: Vessels, boundaries: Boundaries, nodes: Nodes, dt: float) -> None:
    for n in range(v.node.size):
        most = math.inf
        if v.area[n] > 0:
            pressure, stiffness = v.water[n] / v.area[n], 1 / v.area[n]
        else:
            air = v.size[n] - v.water[n]
            absolute = v.charge[n] / air ** v.exponent[n]
            pressure, stiffness, most = absolute - ATMOSPHERE, v.exponent[n] * absolute / air, air / (2 * dt)
        i, resistance = v.node[n], max(stiffness * dt / 2, 1e-4)
        least = -max(v.water[n], 0.0) / dt
        v.boundary[n] = add_boundary(
            boundaries, nodes, i, nodes.elevation[i] + pressure, resistance, v.throttle[n], least, most
        )


@kernel
def fill_vessels(v: Vessels, boundaries: Boundaries, dt: float) -> None:
    for n in range(v.node.size):
        water = v.water[n] + boundaries.flow[v.boundary[n]] * dt
        v.water[n] = min(water, v.size[n])
        v.spilled += water - v.water[n]
        v.least[n] = min(v.least[n], water)
