"""A day of a zone, with its outflows and its valves' settings imposed at each time."""

import math
from typing import NamedTuple

import numpy as np

from controllers.interface import HIGHEST_PRESSURE
from controllers.times import DAY, HOUR
from twin.arrays import Floats
from twin.errors import RunError
from twin.hydraulics import steady
from twin.scenario.loading import vary
from twin.scenario.model import Scenario
from twin.simulation.extensions.sharing import pressures_in_step
from twin.simulation.loop import Simulation, internals
from twin.studies.margins import Record
from twin.studies.steering import USUAL_STEP, released, whole_days
from twin.studies.zones import Zone


class Day(NamedTuple):
    record: Record
    outflow: Floats  # L/s by time and junction of the zone: use, leaks and all
    inflow: Floats  # through its valves
    level: Floats  # the first valve's outlet pressure


class ImposedZone:
    """Its valves lose nothing when open, and keep their outlet heads in step."""

    def __init__(self, scenario: Scenario, zone: Zone) -> None:
        network = scenario.model
        step = DAY / math.ceil(DAY / min(max(network.times.pattern_step, USUAL_STEP), HOUR))
        body = {"curve": {"c1": -3}, "controller": {"type": "external", "command": "outlet_pressure"}}
        changes = whole_days(scenario) | {"duration": DAY, "control_step": step, "events": None}
        plain = vary(released(scenario, zone.valves), changes)
        self.scenario = vary(
            plain, {"valves": (plain.origin.document.get("valves") or {}) | dict.fromkeys(zone.valves, body)}
        )
        self.time: Floats = np.arange(round(DAY / step), dtype=np.float64) * step
        self.clock = (self.time + network.times.clock_start) % DAY
        self._zone, self._links = zone, [network.link_index[name] for name in zone.valves]
        in_step = np.array(pressures_in_step(network, zone.valves, scenario.sharing.offsets))
        self._offsets = in_step - in_step[0]
        self._sim = sim = Simulation(self.scenario)
        self._start = sim.snapshot()
        ids, inside = network.nodes.ids, tuple(network.nodes.ids[i] for i in zone.junctions)
        names = [("node", ids, "pressure"), ("node", ids, "wet"), ("link", network.links.ids, "flow")]
        names += [("node", inside, "demand"), ("node", inside, "leak")]
        self._readers = [
            sim.reader([f"{kind}.{name}.{what}" for name in which]) for kind, which, what in names
        ]

    def run(self, level: Floats | float, extra: Floats | float = 0.0) -> Day:
        """With the first valve set to `level`, and `extra` L/s added to each junction's outflow."""
        sim, network = self._sim, self.scenario.model
        sim.restore(self._start)
        plant, layout = internals(sim)
        places = layout.node_place[self._zone.junctions]
        levels = np.broadcast_to(level, len(self.time))
        extras = np.broadcast_to(extra, (len(self.time), len(places)))
        rows = []
        for time, setting, added in zip(self.time, levels, extras, strict=True):
            sim.run_to(time)
            for name, offset in zip(self._zone.valves, self._offsets, strict=True):
                sim.write(f"valve.{name}.command", min(max(setting + offset, 0.0), HIGHEST_PRESSURE))
            plant.demands.extra[places] = added / plant.litres
            if not steady.balance(plant, math.inf):
                raise RunError(
                    f"At {time:g} s the solver did not converge on the outflows of the night-flow method."
                )
            rows.append([read() for read in self._readers])
        pressure, wet, flow, demand, leak = map(np.array, zip(*rows, strict=True))
        outlets = pressure[:, network.links.end[self._links]] - self._offsets
        record = Record(self.time, np.where(wet > 0, pressure, np.nan), flow)
        return Day(record, demand + leak, flow[:, self._links].sum(axis=1), outlets.max(axis=1))
