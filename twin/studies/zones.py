"""The zones that valves feed."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from twin.arrays import Ints
from twin.network.demands import demand_nodes, has_demand
from twin.network.model import LinkKind, Status
from twin.network.topology import pressure_zones
from twin.scenario.model import Scenario


@dataclass(frozen=True, eq=False)
class Zone:
    valves: list[str]
    junctions: Ints
    demand_nodes: Ints  # the junctions with demand
    others: list[str]  # whatever else feeds it or holds its pressure, such as "tank T1"

    @property
    def name(self) -> str:
        return " + ".join(self.valves)


def zone_numbers(scenario: Scenario, named: Collection[str] = ()) -> Ints:
    """Each node's zone. Zones also end at the valves that the twin takes over, and at those `named`."""
    network = scenario.model
    return pressure_zones(network, tuple(network.link_index[name] for name in (*scenario.valves, *named)))


def zones_of(scenario: Scenario, named: Collection[str] = ()) -> list[Zone]:
    """The zones with demand behind the PRVs, the valves taken over and those `named`."""
    network, numbers = scenario.model, zone_numbers(scenario, named)
    nodes, links, draws = network.nodes, network.links, has_demand(network)
    prvs = np.flatnonzero((links.kind == LinkKind.PRV) & (links.status != Status.CLOSED))
    valves, others = defaultdict[int, list[str]](list), defaultdict[int, list[str]](list)
    for name in dict.fromkeys([*(links.ids[k] for k in prvs), *scenario.valves, *named]):
        k = network.link_index[name]
        valves[numbers[links.end[k]]].append(name)
        if numbers[links.start[k]] == numbers[links.end[k]]:
            others[numbers[links.end[k]]].append(f"mains that bypass {name}")
    for i in np.flatnonzero(~network.is_junction):
        others[numbers[i]].append(f"{('reservoir', 'tank')[nodes.kind[i] - 1]} {nodes.ids[i]}")
    for k in np.flatnonzero(np.isin(links.kind, (LinkKind.PUMP, LinkKind.PSV))).tolist():
        into = numbers[links.end[k]]
        if numbers[links.start[k]] != into and links.ids[k] not in valves.get(into, ()):
            others[into].append(f"{'pump' if links.kind[k] == LinkKind.PUMP else 'valve'} {links.ids[k]}")
    zones = []
    for number, names in valves.items():
        junctions = np.flatnonzero((numbers == number) & network.is_junction)
        zones.append(Zone(names, junctions, junctions[draws[junctions]], others[number]))
    return [zone for zone in zones if len(zone.demand_nodes)]


def demand_nodes_behind(scenario: Scenario, valves: Collection[str]) -> tuple[str, ...]:
    """The nodes with demand in these valves' zones, or in the whole network if there are none."""
    network = scenario.model
    fed = [zone.demand_nodes for zone in zones_of(scenario, valves) if set(zone.valves) & set(valves)]
    found = np.concatenate(fed) if fed else demand_nodes(network)
    return tuple(network.nodes.ids[i] for i in found)
