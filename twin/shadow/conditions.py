"""Alarms on the estimate itself: a valve that does not hold its setting, and low pressure."""

import numpy as np

from controllers.times import HOUR
from twin.arrays import Floats
from twin.network.demands import demand_nodes
from twin.network.model import LinkKind
from twin.network.topology import pressure_zones
from twin.scenario.model import Scenario
from twin.shadow.alarms import Alarms
from twin.shadow.estimator import Estimator

_SETTLED = 6 * HOUR  # of learning
_RAISE_AFTER, _CLEAR_AFTER = 600.0, HOUR
_MARGIN = 0.5  # m above the least pressure, at which its alarm clears
_MOST_NODES = 10


class Conditions:
    def __init__(self, scenario: Scenario, estimator: Estimator, alarms: Alarms) -> None:
        assert scenario.shadow
        self._keys, self._estimator, self._alarms = scenario.shadow, estimator, alarms
        self._network = network = estimator.model.network
        told = {tag.id for tag in estimator.sensors.tags if tag.quantity == "setting"}
        # A valve under a controller has no setting to hold, unless the plant reports one.
        ids, free = network.links.ids, set(scenario.valves) - told
        self._valves = [
            (n, k) for n, k in enumerate(estimator.model.regulators.tolist()) if ids[k] not in free
        ]
        self._demand_nodes = demand_nodes(network)
        self._zone = pressure_zones(network)[self._demand_nodes]
        self.since: dict[str, float] = {}  # when each subject began to differ from what its alarm says

    def check(self) -> None:
        if self._estimator.learned < min(_SETTLED, self._keys.learn) or self._estimator.quality.why:
            return
        state = self._estimator.model.state()
        pressures = state[: self._estimator.model.size] - self._network.nodes.elevation
        for n, link in self._valves:
            self._check_valve(n, link, pressures)
        self._check_pressures(pressures)

    def _check_valve(self, n: int, link: int, pressures: Floats) -> None:
        estimator, links = self._estimator, self._network.links
        name, setting = links.ids[link], estimator.model.settings[link]
        node = links.end[link] if links.kind[link] == LinkKind.PRV else links.start[link]
        subject, offset = f"valve {name}", estimator.kalman.values[estimator.unknowns.settings][n]
        allowed = self._keys.valve_tolerance * (0.5 if subject in self._alarms else 1.0)
        # One that stands open or shut because its pressures make it so is working as it should.
        off = min(abs(pressures[node] - setting), abs(offset)) - 2 * estimator.doubt[node]
        if self._lasts(subject, bool(off > allowed and estimator.model.regulating()[link])):
            message = f"Valve {name} holds {pressures[node]:.1f} m, but is set to {setting:.1f} m."
            self._alarms.say(subject, estimator.time, "valve", message, tag=f"valve.{name}.outlet_pressure")

    def _check_pressures(self, pressures: Floats) -> None:
        estimator, ids, least = self._estimator, self._network.nodes.ids, self._keys.min_pressure
        highest = pressures + 2 * estimator.doubt[: len(pressures)]
        highest[estimator.quality.impossible()] = np.inf
        highest = highest[self._demand_nodes]
        zones = {
            f"pressure {zone}": zone for zone in np.unique(self._zone[highest < least + _MARGIN]).tolist()
        }
        known = [
            subject for subject in (*self._alarms.standing, *self.since) if subject.startswith("pressure ")
        ]
        for subject in dict.fromkeys([*zones, *known]):
            bar = least + _MARGIN * (subject in self._alarms)
            low = self._demand_nodes[(self._zone == zones.get(subject)) & (highest < bar)]
            if self._lasts(subject, len(low) > 0):
                low = low[np.argsort(pressures[low], kind="stable")]
                lowest = round(float(pressures[low[0]]), 1)
                if subject not in self._alarms or lowest < self._alarms.get(subject)["pressure"]:
                    count = f"{len(low)} below {least:g} m"
                    message = f"Pressure fell to {lowest:g} m at node {ids[low[0]]}; {count}."
                    nodes, tag = [ids[i] for i in low[:_MOST_NODES]], f"node.{ids[low[0]]}.pressure"
                    self._alarms.say(
                        subject, estimator.time, "pressure", message, tag=tag, nodes=nodes, pressure=lowest
                    )

    def _lasts(self, subject: str, present: bool) -> bool:
        """Whether a condition is to be told of now. Clears its alarm once it has been gone for a while."""
        time, standing = self._estimator.time, subject in self._alarms
        if present == standing:
            self.since.pop(subject, None)
            return present and subject.startswith("pressure")
        if time - self.since.setdefault(subject, time) < (_CLEAR_AFTER if standing else _RAISE_AFTER):
            return False
        del self.since[subject]
        self._alarms.clear(subject, time)
        return present
