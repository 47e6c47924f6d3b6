"""The critical node of a valve: of the nodes with demand that it feeds, the one with the least pressure."""

from dataclasses import dataclass

import numpy as np

from controllers.times import DAY
from twin.arrays import Flags, Floats, Ints, Singles
from twin.network.demands import has_demand
from twin.network.model import LinkKind, Network
from twin.network.topology import fed_by
from twin.scenario.loading import vary
from twin.scenario.model import Scenario
from twin.simulation.loop import Simulation

_FLOWING = 1e-3  # L/s
_MOST_SAMPLES = 288


@dataclass(frozen=True, eq=False)
class Critical:
    """Every node has the same required pressure, so the least pressure is also the smallest margin."""

    node: str  # has the lowest pressure of all, at some time of the day
    pressure: float  # that pressure
    zone: tuple[str, ...]  # the nodes with demand that the valve feeds
    times: Floats
    nodes: tuple[str, ...]  # the critical node at each of those times
    pressures: Floats  # and its pressure


def critical_nodes(scenario: Scenario) -> dict[str, Critical]:
    """By valve, for the PRVs and the valves taken over, from one day of the scenario in the steady engine.

    A valve that feeds no demand, because it never opens or there is none behind it, is left out.
    """
    network = scenario.model
    prvs = [network.links.ids[k] for k in np.flatnonzero(network.links.kind == LinkKind.PRV)]
    sim = Simulation(vary(scenario, {"engine": "steady", "transient.start": "steady"}))
    pressure = sim.reader([f"node.{name}.pressure" for name in network.nodes.ids])
    wet = sim.reader([f"node.{name}.wet" for name in network.nodes.ids])
    flow = sim.reader([f"link.{name}.flow" for name in network.links.ids])
    step = scenario.tc * np.ceil(DAY / _MOST_SAMPLES / scenario.tc)
    times = np.arange(0, DAY, step)
    pressures, forwards, backwards = (
        [],
        np.zeros(len(network.links.ids), np.bool_),
        np.zeros(len(network.links.ids), np.bool_),
    )
    for time in times:
        sim.run_to(time)
        pressures.append(np.where(wet() > 0, pressure(), np.inf).astype(np.float32))
        forwards |= flow() > _FLOWING
        backwards |= flow() < -_FLOWING
    table, found = np.array(pressures), {}
    served = has_demand(network) & np.isfinite(table).any(axis=0)
    for name in dict.fromkeys([*prvs, *scenario.valves]):
        reached = _reached(network, network.link_index[name], forwards, backwards)
        if len(zone := np.flatnonzero(reached & served)):
            found[name] = critical_among(network, zone, times, table)
    return found


def _reached(network: Network, valve: int, forwards: Flags, backwards: Flags) -> Flags:
    """The nodes of its zone that the valve's water gets to, without passing through a tank."""
    links, inside = network.links, fed_by(network, valve) & network.is_junction
    source = np.concatenate((links.start[forwards], links.end[backwards]))
    target = np.concatenate((links.end[forwards], links.start[backwards]))
    reached = np.zeros(len(inside), np.bool_)
    reached[links.end[valve]] = forwards[valve]
    while len(new := target[reached[source] & inside[target] & ~reached[target]]):
        reached[new] = True
    # A zone that only valves and pumps feed takes its pressure from them, wherever their water goes.
    return inside if reached.any() and not inside[links.start[valve]] else reached


def critical_among(network: Network, zone: Ints, times: Floats, by_node: Floats | Singles) -> Critical:
    """`by_node` has a row of pressures for each time. That of a node with no water is not finite."""
    pressures = np.nan_to_num(by_node[:, zone].astype(np.float64), nan=np.inf, posinf=np.inf)
    ids, lowest = network.nodes.ids, pressures.min(axis=1)
    nodes = tuple(ids[i] for i in zone[pressures.argmin(axis=1)])
    return Critical(
        nodes[lowest.argmin()], float(lowest.min()), tuple(ids[i] for i in zone), times, nodes, lowest
    )
