"""The lowest settings that keep customers' pressure, found by running them and taking off what is spare."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from controllers.interface import HIGHEST_PRESSURE
from controllers.times import DAY
from twin.scenario.base import KeyPath
from twin.scenario.loading import vary
from twin.scenario.model import Scenario
from twin.scenario.overrides import at
from twin.simulation.extensions.sharing import pressures_in_step
from twin.studies.margins import FLOWING, Margins, Record, recorded, requirements
from twin.studies.modulation import (
    Law,
    Need,
    best_periods,
    fixed_law,
    flow_law,
    gauge_sites,
    rounded_up,
    time_law,
)
from twin.studies.scores import SLACK
from twin.studies.zones import Zone

Laws = dict[str, Law]  # by valve

_ROUNDS = 15
_SETTLED = 0.011  # m of mean margin between rounds
_LEAST_LOSS = 0.01  # velocity heads across an open valve


class Lowest:
    """Plans zones together, so that each leaves enough for the next. `base` drives none of their valves."""

    def __init__(self, base: Scenario, zones: list[Zone], minimum: float, bodies: dict[str, Any]) -> None:
        """`bodies` has the keys under `valves` of those that the scenario describes."""
        self._base, self._zones, self._bodies = base, zones, bodies
        valves = [name for zone in zones for name in zone.valves]
        self.now = recorded(base)
        wide_open = self.scenario({name: {"type": "fixed", "target": HIGHEST_PRESSURE} for name in valves})
        self.required = requirements(base, minimum, self.now, recorded(wide_open))
        self._margins = Margins(wide_open, self.required)
        self.fixed, self._at_fixed = self._settle(
            self.now, lambda zone, record: self._each(zone, record, fixed_law)
        )

    def scenario(self, laws: Laws) -> Scenario:
        """With these laws on valves that are as quick as a pilot's, and lose what the INP says when open."""
        network, changes = self._base.model, dict[KeyPath, Any]()
        for name, law in laws.items():
            loss = max(network.links.minor_loss[network.link_index[name]], _LEAST_LOSS)
            curve = at(self._bodies, (name, "curve")) or {"c1": round(math.log10(loss), 3)}
            changes["valves", name] = {"curve": curve, "controller": law}
        return vary(self._base, changes)

    def by_time(self, periods: Sequence[float]) -> Laws:
        switches = {
            zone: periods or best_periods(self._needs(zone, self._at_fixed)[0]) for zone in self._zones
        }

        def propose(zone: Zone, record: Record) -> list[Law]:
            return self._each(zone, record, lambda need: time_law(need, switches[zone]))

        return self._settle(self._at_fixed, propose)[0]

    def by_flow(self) -> Laws:
        return self._settle(self._at_fixed, lambda zone, record: self._each(zone, record, flow_law))[0]

    def by_gauge(self) -> Laws:
        gauges = {zone: self.gauge_sites(zone)[0][0] for zone in self._zones}

        def propose(zone: Zone, record: Record) -> list[Law]:
            target = rounded_up(np.nanmax(record.pressure[:, gauges[zone]] - self._margins.of(record, zone)))
            law = {"type": "ideal", "node": self._base.model.nodes.ids[gauges[zone]], "target": target}
            return [law] * len(zone.valves)

        return self._settle(self._at_fixed, propose)[0]

    def gauge_sites(self, zone: Zone) -> list[tuple[int, float, float]]:
        pressure = np.nan_to_num(self._at_fixed.pressure, nan=-1e6)  # a node that runs dry comes last
        return gauge_sites(pressure, self._margins.of(self._at_fixed, zone), zone.demand_nodes)

    def _settle(self, record: Record, propose: Callable[[Zone, Record], list[Law]]) -> tuple[Laws, Record]:
        """The laws that keep the pressure with the least to spare; if none did, those that came nearest."""
        tried: list[tuple[float, float, Laws]] = []
        best = record
        for _ in range(_ROUNDS):
            laws = {
                v: law
                for zone in self._zones
                for v, law in zip(zone.valves, propose(zone, record), strict=True)
            }
            if any(laws == earlier for _, _, earlier in tried):
                break
            record = recorded(self.scenario(laws))
            margins = np.array([self._margins.of(record, zone) for zone in self._zones])
            tried.append((max(-margins.min() - SLACK / 10, 0.0), margins.mean(axis=1).sum(), laws))
            best = record if min(tried, key=_merit) is tried[-1] else best
            if len(tried) > 1 and not tried[-1][0] and abs(tried[-1][1] - tried[-2][1]) < _SETTLED:
                break
        return min(tried, key=_merit)[2], best

    def _each(self, zone: Zone, record: Record, law_for: Callable[[Need], Law]) -> list[Law]:
        return [law_for(need) for need in self._needs(zone, record)]

    def _needs(self, zone: Zone, record: Record) -> list[Need]:
        """Valves into one zone keep their heads in step."""
        network = self._base.model
        links = [network.link_index[name] for name in zone.valves]
        in_step = pressures_in_step(network, zone.valves, self._base.sharing.offsets)
        levels, flows = (
            np.nan_to_num(record.pressure[:, network.links.end[links]]) - in_step,
            record.flow[:, links],
        )
        level = np.where(flows > FLOWING, levels, levels.min(axis=1, keepdims=True)).max(axis=1)
        needed, clock = (
            level - self._margins.of(record, zone),
            (record.time + network.times.clock_start) % DAY,
        )
        return [Need(needed + usual, clock, flow) for usual, flow in zip(in_step, flows.T, strict=True)]


def _merit(tried: tuple[float, float, Laws]) -> tuple[float, float]:
    return tried[:2]
