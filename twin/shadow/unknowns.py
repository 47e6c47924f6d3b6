"""What the filter estimates, how unsure it is of each at first, and how they make a correction.

The *quick* unknowns change within hours: demand (by zone and kind), tank levels, reservoir heads and valve
settings. The *slow* ones are the calibration: the daily profile of demand, background leakage, pumps' speeds,
sensors' errors, and the blends of pipe resistances and node demands that the sensors can tell apart.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from controllers.times import DAY
from twin.arrays import Floats, Ints
from twin.network.model import NONE, LinkKind, Network
from twin.network.topology import pressure_zones
from twin.shadow.model import Model
from twin.shadow.sensors import Sensors

# Standard deviations before any reading: of logarithms, or in m.
_DEMAND, _ZONE, _DRIFT, _PROFILE, _NODE = 0.3, 0.15, 0.1, 0.1, 0.25
_BACKGROUND = 0.1  # as a share of the demand
_DIFFUSE = 0.01  # likewise
_FRICTION, _PIPE, _SPEED = 0.3, 0.25, 0.03
_LEVEL, _HEAD, _SETTING = 3.0, 1.0, 1.0
_GAUGE, _METER = 0.05, 0.01

_HOURS = 24
_MOST_BLENDS, _MOST_DIFFUSE = 100, 60
_MOST_ZONES, _MOST_KINDS = 24, 5
_SAMPLES = 24  # of the model's own first two days, from which the blends are chosen


class Unknowns:
    """`labels` name the unknowns, and the slices say where each kind lies among them."""

    def __init__(self, model: Model, sensors: Sensors) -> None:
        network, size = model.network, model.size
        nodes, links = network.nodes.ids, network.links.ids
        self.labels: list[str] = []
        self._places: list[Ints | np.integer] = []
        self._spreads: list[float] = []
        self._junctions = junctions = np.flatnonzero(network.is_junction)
        self.is_junction = network.is_junction
        self.zones = zones = {nodes[zone[0]]: zone for zone in _zones(model, sensors)}
        self.zone = np.full(size, len(zones))  # by node; those in none have the number after the last
        for number, members in enumerate(zones.values()):
            self.zone[members] = number
        kinds = _kinds_of_customer(network)
        groups = {"": junctions} | (zones if len(zones) > 1 else {}) | dict.fromkeys(kinds, junctions)
        self.drifts = self._add("drift", groups, _DRIFT)
        self.levels = self._add("level", {nodes[i]: i for i in model.tanks}, _LEVEL)
        self.heads = self._add("head", {nodes[i]: i for i in model.reservoirs}, _HEAD)
        self.settings = self._add("setting", {links[k]: size + k for k in model.regulators}, _SETTING)
        self.quick = len(self.labels)
        self.demand = self._add("demand", {"": junctions}, _DEMAND)
        self._add("zone", zones, _ZONE)
        self._add("friction", {"": size + np.flatnonzero(network.is_pipe)}, _FRICTION)
        self._add("speed", {links[k]: size + k for k in model.pumps}, _SPEED)
        # Each element's own error, of which the blends hold the part that can be seen.
        self.own = np.concatenate((_NODE * network.is_junction, _PIPE * network.is_pipe))
        nowhere, blends = np.empty(0, np.int64), min(_MOST_BLENDS, int(np.count_nonzero(self.own)))
        self.blends = self._add("blend", dict.fromkeys(map(str, range(blends)), nowhere), 1.0)
        self.matrix = np.zeros((len(self.own), len(self.labels)), np.float32)  # half the time to read
        for column, places in enumerate(self._places):
            self.matrix[places, column] = 1.0
        for column, shares in enumerate(kinds.values(), self.drifts.stop - len(kinds)):
            self.matrix[:size, column] = shares
        self.profile = self._add("hour", dict.fromkeys(map(str, range(_HOURS)), nowhere), _PROFILE)
        self.by_length, self._leaky = (
            _seepage(network, network.demands.base),
            _seepage(network, mean_demands(network)),
        )
        share = self._leaky.sum() / (self.by_length.sum() + 1e-30) or 1.0
        self.background = self._add("background", {"": nowhere}, _BACKGROUND * share)
        self.errors = self._add("error", dict.fromkeys(sensors.names, nowhere), _GAUGE)
        # The blends of outflows that the sensors can tell apart. They hold leaks that have no place yet.
        count = min(int(sensors.observes.sum()) + 3, _MOST_DIFFUSE, int(np.count_nonzero(self._leaky)))
        self.diffuse = self._add("diffuse", dict.fromkeys(map(str, range(count)), nowhere), _DIFFUSE)
        self.spreading = np.zeros((size, count))
        self.spread = np.array(self._spreads)
        self.is_flow, self._sensors = sensors.is_flow, np.arange(sensors.count)
        gauged = np.where(sensors.node != NONE, self.zone[sensors.node], NONE)
        self.is_lone = (gauged != NONE) & ((gauged[:, None] == gauged).sum(axis=0) == 1)  # gauge in its zone
        self.gauges = self._own_gauges(model, sensors)
        # Some demand explains any reading of a meter that only gauges at the boundaries go with.
        self.unchecked = sensors.is_flow & (
            len(np.setdiff1d(np.flatnonzero(sensors.observes), self.gauges)) == 1
        )
        self.spread[self.errors][sensors.is_flow] = _METER
        self.spread[self.errors][self.unchecked] = _METER / 100

    def _add(self, kind: str, places: Mapping[str, Ints | np.integer], spread: float) -> slice:
        first = len(self.labels)
        self.labels += [f"{kind} {name}" for name in places]
        self._places += places.values()
        self._spreads += [spread] * len(places)
        return slice(first, len(self.labels))

    def _own_gauges(self, model: Model, sensors: Sensors) -> Ints:
        """For each quick unknown, the sensor that reads it directly."""
        links, valves = model.network.links, model.regulators
        held = np.where(links.kind[valves] == LinkKind.PRV, links.end[valves], links.start[valves])
        at = {node: i for i, node in enumerate(sensors.node.tolist())}
        nodes = np.concatenate((model.tanks, model.reservoirs, held)).tolist()
        return np.array([NONE] * self.drifts.stop + [at.get(node, NONE) for node in nodes])

    def choose_blends(self, model: Model, sensors: Sensors) -> None:
        """Run `model` for two days, and keep the directions in which its errors show most in the sensors."""
        weights, leaky = (
            sensors.rows[: sensors.count].toarray().T,
            np.sqrt(self._leaky * self._leaky.sum()),
        )
        errors = _Directions(self.blends.stop - self.blends.start, len(self.own))
        outflows = _Directions(self.spreading.shape[1], model.size)
        for sample in range(_SAMPLES):
            model.advance(np.floor(sample * 2.04 * DAY / _SAMPLES))
            tangent, pushes = model.linearise()
            shown = tangent.sensitivity(weights) / sensors.noise(model.state() @ weights)[:, None]
            errors.add(shown * pushes * self.own)
            outflows.add(shown[:, : model.size] * leaky)
        self.matrix[:, self.blends] = (errors.best() * self.own).T
        self.spreading = (outflows.best() * leaky).T

    def unseen(self, draws: Floats) -> Floats:
        """Corrections from standard normal draws of each element's own error, less what the blends hold."""
        blends = self.matrix[:, self.blends]
        return np.asarray(
            self.own[:, None] * draws - blends @ (blends.T @ (draws / np.maximum(self.own, 1e-9)[:, None]))
        )

    def hours(self, time: float | Floats) -> Floats:
        """The weight of each hour of the profile, at this time."""
        distance = (time / 3600 - np.arange(_HOURS) + _HOURS / 2) % _HOURS - _HOURS / 2
        return np.asarray(np.maximum(1 - np.abs(distance), 0.0))

    def correction(self, values: Floats, time: float) -> Floats:
        """The model's correction for these values of the unknowns, or for each column of them."""
        found = (self.matrix @ values[: self.blends.stop].astype(np.float32)).astype(float)
        found[self._junctions] += self.hours(time) @ values[self.profile]
        return found

    def seepage(self, values: Floats) -> Floats:
        """The L/s by node of leakage that the model lacks, for these values or each column of them."""
        return np.asarray(
            self.by_length[:, None] @ values[self.background] + self.spreading @ values[self.diffuse]
        )

    def by_seepage(self, by_outflow: Floats) -> Floats:
        """How the outputs answer the background leakage, and then each blend of diffuse leakage."""
        return np.column_stack((by_outflow @ self.by_length, by_outflow @ self.spreading))

    def misreading(self, values: Floats, outputs: Floats) -> Floats:
        """What the sensors add to these true outputs: a gauge a constant, and a meter a share."""
        return values[self.errors] * np.where(self.is_flow, outputs, 1.0)

    def slopes(
        self, by_matrix: NDArray[np.floating], by_seepage: Floats, outputs: Floats, time: float
    ) -> Floats:
        """How the outputs answer each unknown, given how they answer each column of `matrix`."""
        found = np.zeros((len(outputs), len(self.labels)))
        found[:, : self.blends.stop] = by_matrix
        found[:, self.profile] = found[:, self.demand] * self.hours(time)
        found[:, self.background], found[:, self.diffuse] = by_seepage[:, :1], by_seepage[:, 1:]
        own = np.where(self.is_flow, outputs[self._sensors], 1.0)
        found[self._sensors, self.errors.start + self._sensors] = own
        return found


class _Directions:
    """The leading directions of many rows, which come a few at a time."""

    def __init__(self, count: int, width: int) -> None:
        self._count, self._rows = count, np.empty((0, width))

    def add(self, rows: Floats) -> None:
        self._rows = np.vstack((self._rows, rows))
        if len(self._rows) > 8 * self._count:
            self._condense()

    def best(self) -> Floats:
        """Of length 1, or 0 where the rows have no more."""
        self._condense()
        found, rows = np.zeros((self._count, self._rows.shape[1])), self._rows[: self._count]
        found[: len(rows)] = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        return found

    def _condense(self) -> None:
        sizes, mixes = np.linalg.eigh(self._rows @ self._rows.T)
        kept = np.flatnonzero(sizes > max(1e-4, 1e-13 * sizes.max(initial=0.0)))[::-1][: 2 * self._count]
        self._rows = mixes[:, kept].T @ self._rows


def mean_demands(network: Network) -> Floats:
    """The mean of each row of demand."""
    means = np.array([*(np.abs(pattern).mean() for pattern in network.patterns), 1.0])
    return np.asarray(network.demands.base * means[network.demands.pattern])


def _kinds_of_customer(network: Network) -> dict[str, Floats]:
    """For each of the main demand patterns, if there are several: its share of each node's demand."""
    demands, size = network.demands, len(network.nodes.ids)
    drawn = np.abs(mean_demands(network))
    totals = np.bincount(demands.pattern + 1, drawn)
    main = [
        p - 1 for p in np.argsort(-totals, kind="stable")[:_MOST_KINDS] if totals[p] > 0.01 * totals.sum()
    ]
    whole = np.bincount(demands.node, drawn, size) + 1e-30
    shares = {
        f"of pattern {p}": np.bincount(demands.node, drawn * (demands.pattern == p), size) / whole
        for p in main
    }
    return shares if len(shares) > 1 else {}


def _seepage(network: Network, demands: Floats) -> Floats:
    """As many L/s as all these demands, spread by length of pipe over the nodes that have any."""
    links, size = network.links, len(network.nodes.ids)
    base = np.maximum(np.bincount(network.demands.node, demands, size), 0.0)
    length = np.bincount(np.r_[links.start, links.end], np.tile(links.length, 2), size) * (base > 0)
    spread = np.minimum(length / (length.sum() + 1e-30) * base.sum(), 5 * base)
    return np.asarray(1000 * network.options.demand_multiplier * spread)


def _zones(model: Model, sensors: Sensors) -> list[Ints]:
    """The junctions of each zone that has demand. Zones end at pumps, regulating valves and flow meters."""
    network = model.network
    zone = pressure_zones(network, sensors.meters)
    demand = np.bincount(zone[network.demands.node], np.abs(network.demands.base), zone.max() + 1)
    largest = [z for z in np.argsort(-demand, kind="stable")[:_MOST_ZONES] if demand[z] > 0]
    members = [np.flatnonzero((zone == z) & network.is_junction).tolist() for z in largest]
    return [np.array(sorted(nodes, key=network.nodes.ids.__getitem__)) for nodes in members if nodes]
