"""Valves that feed one zone under remote control act as one.

Each remote law sums its error, so two of them on one zone drift apart until one valve is shut. Here every
valve of the zone is shown the error of the gauge with the least to spare, plus a part of how far its own
outlet head stands above the others'. They come to rest with that gauge on target and their heads in step,
and the mains then divide the flow as they do between PRVs with fixed settings.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controllers import Command, Measurements, NodePressure, Opening, OutletPressure, Resistance
from twin.arrays import Floats
from twin.extension import Extension
from twin.network.model import LinkKind, Network, Status
from twin.network.topology import fed_by, pressure_zones

if TYPE_CHECKING:
    from twin.drive import Drive
    from twin.scenario.model import Scenario
    from twin.simulation import Simulation

_PULL = 0.5  # of the difference in head, each step
_MOST_PULL = 0.5  # m
_OUT_OF_STEP = 0.02  # m of pull, beyond which even a perfect law leaves the gauge to the other valves
_SHIFT = 0.1  # of the zone's flow, for a difference in head as large as all its friction
_MOST_SHIFT = 0.02
_LEAST_FRICTION = 0.01  # m
_SHUT, _WIDE_OPEN = 1e-3, 0.999
_READ = ("remote_pressure", "target", "outlet_pressure", "opening", "flow")


def sharing_groups(scenario: "Scenario") -> Iterator[list[str]]:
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
    surplus: float  # m that the valve's own gauge has above the one that rules
    pull: float  # m added to the error that its law sees
    shift: float  # L/s that it should take from the others


class SharedZone(Extension):
    def __init__(self, scenario: "Scenario", valves: list[str]) -> None:
        network, self._valves = scenario.model, valves
        self._in_step = pressures_in_step(network, valves, scenario.sharing.offsets)
        inside = fed_by(network, network.link_index[valves[0]]) & network.is_junction
        self._tags = [f"valve.{name}.{what}" for name in valves for what in _READ]
        self._tags += [f"node.{network.nodes.ids[i]}.head" for i in np.flatnonzero(inside)]
        self._read: Callable[[], Floats] | None = None
        self._error = 0.0  # of the gauge with the least to spare
        self._advice: dict[str, _Advice] = {}
        self.openings = [math.nan] * len(valves)  # a step ago

    def measure(self, sim: "Simulation", drive: "Drive", m: Measurements) -> Measurements:
        if drive.name == self._valves[0]:
            self._survey(sim)
        if (advice := self._advice.get(drive.name)) is None:
            return m
        return m._replace(remote_pressure=m.remote_pressure - advice.surplus + advice.pull)

    def amend(self, drive: "Drive", seen: Measurements, order: Command | None) -> Command | None:
        if (advice := self._advice.get(drive.name)) is None:
            return order
        flow = max(seen.flow + advice.shift, seen.flow / 2)
        match order:
            case NodePressure() if advice.surplus > 0 or advice.pull > _OUT_OF_STEP:
                return OutletPressure(seen.outlet_pressure - self._error - advice.pull)
            case OutletPressure():  # an outlet that rose with its own flow would take all of it
                return OutletPressure(order.value + order.rise * seen.flow**2)
            # A valve sent to a position hardly feels the pull, which is small beside its own head loss.
            case Opening() if seen.good and seen.head_loss > 0:
                wider = drive.opening_for(flow, seen.head_loss) - drive.opening_for(seen.flow, seen.head_loss)
                return Opening(order.value + wider)
            case Resistance() if seen.flow > 0:
                return Resistance(order.value * (seen.flow / flow) ** 2)
        return order

    def _survey(self, sim: "Simulation") -> None:
        self._read = self._read or sim.reader(self._tags)
        values, count = self._read(), len(self._valves) * len(_READ)
        remote, target, outlet, opening, flow = values[:count].reshape(-1, len(_READ)).T
        errors, heads = remote - target, outlet - self._in_step
        # A valve that is stuck or at an end stop cannot come into step, so the others must not wait for it.
        free = (opening > _SHUT) & (opening < _WIDE_OPEN) & (opening != self.openings)
        above = heads - (heads[free] if free.any() else heads).mean()
        self.openings, self._error = opening.tolist(), float(errors.min())
        pulls = _PULL * above * _within(_PULL * above, _MOST_PULL)
        shares = -_SHIFT * above / (np.ptp(values[count:]) + _LEAST_FRICTION)
        shifts = flow.sum() * shares * _within(shares, _MOST_SHIFT)
        advice = zip((errors - self._error).tolist(), pulls.tolist(), shifts.tolist(), strict=True)
        self._advice = dict(zip(self._valves, map(_Advice._make, advice), strict=True))


def _within(values: Floats, most: float) -> float:
    """The factor that brings them all within a bound, and so keeps their sum at 0."""
    return most / max(most, float(np.abs(values).max()))
