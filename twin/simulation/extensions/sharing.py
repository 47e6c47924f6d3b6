"""Valves that feed one zone under remote control act as one.

Each remote law sums its error, so two of them on one zone drift apart until one valve is shut. Here every
valve of the zone is shown the error of the gauge with the least to spare, plus a part of how far its own
outlet head stands above the others'. They come to rest with that gauge on target and their heads in step,
and the mains then divide the flow as they do between PRVs with fixed settings.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from controllers import Command, Measurements, NodePressure, Opening, OutletPressure, Resistance
from twin.arrays import Floats
from twin.network.model import LinkKind, Network, Status
from twin.network.topology import fed_by, pressure_zones
from twin.scenario.model import Scenario
from twin.simulation.drive import Drive
from twin.simulation.extension import Extension, Running

_PULL = 0.5  # of the difference in head, each step
_MOST_PULL = 0.5  # m
_OUT_OF_STEP = 0.02  # m of pull, beyond which even a perfect law leaves the gauge to the other valves
_SHIFT = 0.1  # of the zone's flow, for a difference in head as large as all its friction
_MOST_SHIFT = 0.02
_LEAST_FRICTION = 0.01  # m
_SHUT, _WIDE_OPEN = 1e-3, 0.999


def sharing_groups(scenario: Scenario) -> Iterator[list[str]]:
    """The valves under remote laws, for each zone that more than one of them feeds."""
    laws = {name: valve.controller for name, valve in scenario.valves.items()}
    remote = [name for name, law in laws.items() if law.node is not None and not law.build().passes_on]
    if len(remote) > 1:
        network, by_zone = scenario.model, defaultdict(list)
        zones = pressure_zones(network, tuple(network.link_index[name] for name in laws))
        for name in remote:
            by_zone[zones[network.links.end[network.link_index[name]]]].append(name)
        yield from (group for group in by_zone.values() if len(group) > 1)


def pressures_in_step(network: Network, valves: list[str], offsets: Mapping[str, float]) -> list[float]:
    """Outlet pressures at which the valves are in step, give or take a constant.

    Their heads differ by `offsets` if that names any of them, else as the INP's settings do, else not at all.
    """
    links, at = network.links, [network.link_index[name] for name in valves]
    all_set = all(links.kind[k] == LinkKind.PRV and links.status[k] == Status.ACTIVE for k in at)
    if all_set and not offsets.keys() & valves:
        return [float(links.setting[k]) for k in at]
    ground = network.nodes.elevation[links.end[at]].tolist()
    return [offsets.get(name, 0.0) + max(ground) - z for name, z in zip(valves, ground, strict=True)]


class _Advice(NamedTuple):
    leads: bool  # its own gauge rules, and its head is not above the others'
    shift: float  # L/s that it should take from the others


class SharedZone(Extension):
    def __init__(self, scenario: Scenario, valves: list[str]) -> None:
        network, self._valves, self.name = scenario.model, valves, f"sharing.{valves[0]}"
        self._in_step = pressures_in_step(network, valves, scenario.sharing.offsets)
        inside = fed_by(network, network.link_index[valves[0]]) & network.is_junction
        self._head_tags = [f"node.{network.nodes.ids[i]}.head" for i in np.flatnonzero(inside)]
        self._heads: Callable[[], Floats] | None = None
        self._advice: dict[str, _Advice] = {}
        self.openings = [math.nan] * len(valves)  # a step ago

    def saved(self) -> dict[str, Any]:
        return {"openings": self.openings}

    def resume(self, saved: dict[str, Any]) -> None:
        self.openings = saved["openings"]

    def pool(self, sim: Running, seen: dict[str, Measurements]) -> None:
        ours, self._advice = [seen[name] for name in self._valves], {}
        if not (errors := [m.remote_pressure - m.target for m in ours if m.good]):
            return
        outlet, opening, flow = np.array([(m.outlet_pressure, m.opening, m.flow) for m in ours]).T
        heads, error = outlet - self._in_step, min(errors)
        # A valve that is stuck or at an end stop cannot come into step, so the others must not wait for it.
        free = (opening > _SHUT) & (opening < _WIDE_OPEN) & (opening != self.openings)
        above, self.openings = heads - (heads[free] if free.any() else heads).mean(), opening.tolist()
        self._heads = self._heads or sim.reader(self._head_tags)
        pulls = _within(_PULL * above, _MOST_PULL)
        shares = _within(-_SHIFT * above / (np.ptp(self._heads()) + _LEAST_FRICTION), _MOST_SHIFT)
        for name, m, pull, share in zip(self._valves, ours, pulls, shares, strict=True):
            seen[name] = m._replace(remote_pressure=m.target + error + pull, good=True)
            leads = m.remote_pressure - m.target == error and pull < _OUT_OF_STEP
            self._advice[name] = _Advice(leads, share * float(flow.sum()))

    def amend(self, drive: Drive, seen: Measurements, order: Command | None) -> Command | None:
        if drive.name not in self._valves:
            return order
        leads, shift = self._advice.get(drive.name, _Advice(True, 0.0))
        flow, loss = max(seen.flow + shift, seen.flow / 2), seen.head_loss
        match order:
            case NodePressure() if not leads:
                return OutletPressure(seen.outlet_pressure - seen.remote_pressure + seen.target)
            case OutletPressure():  # an outlet that rose with its own flow would take all of it
                return OutletPressure(order.value + order.rise * seen.flow**2)
            # A valve sent to a position hardly feels the pull, which is small beside its own head loss.
            case Opening() if shift:
                return Opening(
                    order.value + drive.opening_for(flow, loss) - drive.opening_for(seen.flow, loss)
                )
            case Resistance() if seen.flow > 0:
                return Resistance(order.value * (seen.flow / flow) ** 2)
        return order


def _within(values: Floats, most: float) -> list[float]:
    """All scaled alike to fit a bound, which keeps their sum at 0."""
    return [value * most / max(most, float(np.abs(values).max())) for value in values.tolist()]
