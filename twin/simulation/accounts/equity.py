"""Who gets water, and when. Customers are counted by their share of the daily demand."""

import math
from typing import Any, NamedTuple

import numpy as np

from twin.arrays import Flags, Floats
from twin.network.demands import demand_nodes
from twin.network.model import Network
from twin.scenario.roof_groups import RoofGroups

_MOST_ROWS = 4096  # of the series; a longer run keeps every second sample, then every fourth, and so on

Table = dict[str, list[Any]]  # columns by name; None is an empty cell


class Sample(NamedTuple):
    """The state of every node at one time. Volumes are in m³, summed from second 0."""

    time: float
    pressure: Floats
    wet: Flags
    received: Floats  # taken from the mains: into roof tanks, and by customers who have none
    used: Floats  # what customers got, from their tanks or the mains
    demanded: Floats  # what they asked for


class Moment(NamedTuple):
    """The whole network at one time."""

    time: float
    received_share: float  # of a day's demand
    unsupplied_share: float  # the share of the last step's demand that customers went without
    dry_share: float  # of customers whose main holds no water
    pressure_mean_m: float
    pressure_sd_m: float


def uniformity(ratios: Floats, weights: Floats) -> float:
    """1 less the mean absolute deviation over the mean. It is 1 when all get the same."""
    mean = np.average(ratios, weights=weights)
    return float(1 - np.average(np.abs(ratios - mean), weights=weights) / mean) if mean > 0 else 1.0


def gini(ratios: Floats, weights: Floats) -> float:
    """The Gini index, from the area under the Lorenz curve. It is 0 when all get the same."""
    order = np.argsort(ratios)
    people, water = weights[order] / weights.sum(), (ratios * weights)[order]
    if water.sum() <= 0:
        return 0.0
    return max(float(1 - people @ (2 * np.cumsum(water) - water) / water.sum()), 0.0)


class Equity:
    """Takes a sample each control step. It keeps a few numbers for each node, and a bounded series."""

    def __init__(self, network: Network, roofs: RoofGroups, daily_demand: Floats) -> None:
        self._ids, self._elevation, self._roofs = network.nodes.ids, network.nodes.elevation, roofs
        self._demand_nodes = demand_nodes(network) if daily_demand.any() else np.empty(0, np.int64)
        self._daily = daily_demand[self._demand_nodes]
        self._weights = self._daily / self._daily.sum()
        zeros = np.zeros(len(self._demand_nodes))
        self._last = Sample(0.0, zeros, zeros > 0, zeros, zeros, zeros)
        self._first_wet = np.full_like(zeros, math.inf)
        self._lowest, self._highest = np.full_like(zeros, math.inf), np.full_like(zeros, -math.inf)
        self._pressure_seconds, self._unsupplied_seconds = zeros.copy(), zeros.copy()
        self._series: list[Moment] = []
        self._latest: Moment | None = None
        self._samples, self._stride = 0, 1

    def saved(self) -> dict[str, Any]:
        """What the samples so far have left, for a snapshot."""
        return {
            "last": self._last._asdict(),
            **self._running(),
            "series": np.array(self._series, float),
            "latest": self._latest,
            "samples": self._samples,
            "stride": self._stride,
        }

    def resume(self, saved: dict[str, Any]) -> None:
        """Goes back, or on, to what `saved` gave."""
        self._last = Sample(**saved["last"])
        self._first_wet, self._lowest, self._highest, self._pressure_seconds, self._unsupplied_seconds = (
            saved[name].reshape(array.shape) for name, array in self._running().items()
        )
        self._series = [Moment(*moment) for moment in saved["series"].tolist()]
        self._latest = saved["latest"] and Moment(*saved["latest"])
        self._samples, self._stride = saved["samples"], saved["stride"]

    def add(self, sample: Sample) -> None:
        """Takes the sample of second 0, and then each later one."""
        if not len(self._demand_nodes):
            return
        time, pressure, wet, received, used, demanded = sample
        at, last = self._demand_nodes, self._last
        now = Sample(
            time,
            pressure[at],
            wet[at],
            received[at],
            used[at],
            demanded[at],
        )
        asked = now.demanded - last.demanded
        served = np.divide(now.used - last.used, asked, out=now.wet.astype(np.float64), where=asked > 0)
        without = 1 - served.clip(0, 1)
        self._unsupplied_seconds += without * (time - last.time)
        self._pressure_seconds += (now.pressure + last.pressure) / 2 * (time - last.time)
        np.minimum(self._first_wet, time, out=self._first_wet, where=now.wet)
        np.minimum(self._lowest, now.pressure, out=self._lowest)
        np.maximum(self._highest, now.pressure, out=self._highest)
        self._last = now
        self._keep(self._moment(now, without))

    def summary(self, started: Floats, filled: Floats) -> dict[str, float | None]:
        """The overall results. `started` and `filled` are each roof group's times, NaN until they come."""
        if self._latest is None:
            return {}
        ratios, weights, last = self._supply_ratios(), self._weights, self._last
        overall: dict[str, float | None] = self._latest._asdict()
        del overall["time"]
        overall["supply_ratio"] = float(last.used.sum() / last.demanded.sum()) if last.demanded.any() else 1.0
        overall |= {"uniformity": uniformity(ratios, weights), "gini": gini(ratios, weights)}
        if count := self._roofs.count.sum():
            for name, times in (("started", started), ("filled", filled)):
                reached = np.isfinite(times)
                overall[f"tanks_{name}_share"] = float(self._roofs.count[reached].sum() / count)
                overall[f"last_tank_{name}_s"] = float(times.max()) if reached.all() else None
        return overall

    def tables(self, started: Floats, filled: Floats, volume: Floats) -> dict[str, Table]:
        """The results by node, in time and by roof group, each by name. `volume` is what each group holds."""
        if self._latest is None:
            return {}
        series = self._series if self._series[-1].time == self._latest.time else [*self._series, self._latest]
        tables = {
            "equity": self._by_node(),
            "equity_series": dict(zip(Moment._fields, map(list, zip(*series, strict=True)), strict=True)),
        }
        return tables | ({"roof_filling": self._by_group(started, filled, volume)} if self._roofs else {})

    def _running(self) -> dict[str, Floats]:
        return {
            "first_wet": self._first_wet,
            "lowest": self._lowest,
            "highest": self._highest,
            "pressure_seconds": self._pressure_seconds,
            "unsupplied_seconds": self._unsupplied_seconds,
        }

    def _moment(self, now: Sample, without: Floats) -> Moment:
        return Moment(
            time=float(now.time),
            received_share=float(now.received.sum() / self._daily.sum()),
            unsupplied_share=float(self._weights @ without),
            dry_share=float(self._weights @ ~now.wet),
            pressure_mean_m=float(now.pressure.mean()),
            pressure_sd_m=float(now.pressure.std()),
        )

    def _keep(self, moment: Moment) -> None:
        self._latest = moment
        if self._samples % self._stride == 0:
            self._series.append(moment)
        self._samples += 1
        if len(self._series) > _MOST_ROWS:
            self._series, self._stride = self._series[::2], 2 * self._stride

    def _supply_ratios(self) -> Floats:
        used, demanded = self._last.used, self._last.demanded
        return np.divide(used, demanded, out=np.ones_like(used), where=demanded > 0).clip(0, 1)

    def _by_node(self) -> Table:
        last = self._last
        return {"node": [self._ids[node] for node in self._demand_nodes]} | _columns(
            elevation_m=self._elevation[self._demand_nodes],
            daily_demand_m3=self._daily,
            demanded_m3=last.demanded,
            received_m3=last.received,
            used_m3=last.used,
            received_share=last.received / self._daily,
            supply_ratio=self._supply_ratios(),
            first_wet_s=self._first_wet,
            unsupplied_s=self._unsupplied_seconds,
            pressure_min_m=self._lowest,
            pressure_mean_m=self._pressure_seconds / last.time if last.time else last.pressure,
            pressure_max_m=self._highest,
        )

    def _by_group(self, started: Floats, filled: Floats, volume: Floats) -> Table:
        roofs = self._roofs
        return {"node": [self._ids[node] for node in roofs.node]} | _columns(
            height_m=roofs.height,
            inlet_level_m=self._elevation[roofs.node] + roofs.height,
            count=roofs.count,
            capacity_m3=roofs.capacity,
            share=roofs.share,
            started_s=started,
            filled_s=filled,
            volume_m3=volume,
        )


def _columns(**columns: Floats) -> Table:
    return {
        name: [v if math.isfinite(v) else None for v in values.tolist()] for name, values in columns.items()
    }
