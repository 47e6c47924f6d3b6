"""Valves that feed one zone under remote control act as one.

Each remote law sums its error, so two of them on one zone drift apart until one valve is shut. Here every
valve of the zone is shown the error of the gauge with the least to spare, plus a part of how far its own
outlet head stands above the others'. They come to rest with that gauge on target and their heads in step,
and the mains then divide the flow as they do between PRVs with fixed settings.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

from controllers import Command, Measurements, NodePressure, OutletPressure
from twin.arrays import Floats
from twin.extension import Extension
from twin.network.model import LinkKind, Network, Status
from twin.network.topology import pressure_zones

if TYPE_CHECKING:
    from twin.drive import Drive
    from twin.scenario.model import Scenario
    from twin.simulation import Simulation

_PULL = 0.5  # of the difference in head, each step
_MOST_PULL = 0.5  # m. This bounds the error that a stuck valve can cause
_SHUT, _WIDE_OPEN = 1e-3, 0.999
_READ = ("remote_pressure", "target", "outlet_pressure", "opening")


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


class SharedZone(Extension):
    def __init__(self, scenario: "Scenario", valves: list[str]) -> None:
        self._valves = valves
        self._in_step = pressures_in_step(scenario.model, valves, scenario.sharing.offsets)
        self._read: Callable[[], Floats] | None = None
        self._error = 0.0  # of the gauge with the least to spare
        self._advice: dict[str, tuple[float, float]] = {}  # by valve: its gauge's surplus, and its pull

    def measure(self, sim: "Simulation", drive: "Drive", m: Measurements) -> Measurements:
        if drive.name == self._valves[0]:
            self._survey(sim)
        if drive.name not in self._valves:
            return m
        surplus, pull = self._advice[drive.name]
        return m._replace(remote_pressure=m.remote_pressure - surplus + pull)

    def actuate(
        self, sim: "Simulation", drive: "Drive", m: Measurements, order: Command | None
    ) -> Command | None:
        if drive.name not in self._valves:
            return order
        surplus, pull = self._advice[drive.name]
        if isinstance(order, NodePressure) and surplus > 0:
            return OutletPressure(m.outlet_pressure - self._error - pull)
        if isinstance(order, OutletPressure):  # an outlet that rose with its own flow would take all of it
            return OutletPressure(order.value + order.rise * m.flow**2)
        return order

    def _survey(self, sim: "Simulation") -> None:
        if self._read is None:
            self._read = sim.reader([f"valve.{name}.{what}" for name in self._valves for what in _READ])
        rows = self._read().reshape(-1, len(_READ)).tolist()
        errors = [remote - target for remote, target, _, _ in rows]
        heads = [row[2] - usual for row, usual in zip(rows, self._in_step, strict=True)]
        # A valve at an end stop cannot come into step, so the others must not wait for it.
        free = [head for head, row in zip(heads, rows, strict=True) if _SHUT < row[3] < _WIDE_OPEN] or heads
        level, self._error = sum(free) / len(free), min(errors)
        pulls = [_PULL * (head - level) for head in heads]
        scale = _MOST_PULL / max(_MOST_PULL, *map(abs, pulls))
        self._advice = {
            name: (error - self._error, scale * pull)
            for name, error, pull in zip(self._valves, errors, pulls, strict=True)
        }
