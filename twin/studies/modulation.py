"""For each kind of control, the lowest settings that give a zone what one run shows it to need."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from controllers.times import DAY, HOUR
from twin.arrays import Floats, Ints

Law = dict[str, Any]  # a controller's keys
_KNOTS = 7  # of a flow curve


class Need(NamedTuple):
    """Of one valve, at each time."""

    outlet: Floats  # the outlet pressure at which its zone has nothing to spare
    clock: Floats
    flow: Floats


def rounded_up(pressure: float) -> float:
    """To the centimetre, and within what a controller takes."""
    return min(max(math.ceil(100 * pressure - 0.01), 0), 100_000) / 100


def fixed_law(need: Need) -> Law:
    return {"type": "fixed", "target": rounded_up(need.outlet.max())}


def time_law(need: Need, periods: Sequence[float]) -> Law:
    starts = sorted({start % DAY for start in periods})
    period = (np.searchsorted(starts, need.clock, "right") - 1) % len(starts)
    highest = [need.outlet[period == k] if k in period else need.outlet for k in range(len(starts))]
    schedule = {
        f"{start // HOUR:02.0f}:{start % HOUR / 60:02.0f}": rounded_up(values.max())
        for start, values in zip(starts, highest, strict=True)
    }
    return {"type": "time", "schedule": schedule}


def best_periods(need: Need) -> tuple[float, float]:
    """The two whole hours at which to switch, for the lowest mean setting."""
    by_hour = np.full(24, need.outlet.min())
    np.maximum.at(by_hour, (need.clock // HOUR).astype(int), need.outlet)

    def total(hours: tuple[int, int]) -> float:
        parts = np.split(np.roll(by_hour, -hours[0]), [hours[1] - hours[0]])
        return round(sum(len(part) * float(part.max()) for part in parts), 6)

    first, second = min(combinations(range(24), 2), key=total)
    return first * HOUR, second * HOUR


def flow_law(need: Need) -> Law:
    """The rising curve with the lowest mean. The law sets the outlet by the flow of the step before."""
    seen = np.concatenate((need.flow[:1], need.flow[:-1])).clip(min=0)
    knots = np.unique(np.linspace(seen.min(), seen.max(), _KNOTS).round(2))
    shares = np.column_stack([np.interp(seen, knots, row) for row in np.eye(len(knots))])
    rises = np.diff(np.eye(len(knots)), axis=0)
    floors = np.concatenate((need.outlet, np.zeros(len(rises))))
    found = linprog(shares.mean(axis=0) + 1e-6, -np.vstack((shares, rises)), -floors)
    values = np.full(len(knots), need.outlet.max()) if found.x is None else found.x
    return {"type": "flow", "curve": [[float(q), rounded_up(p)] for q, p in zip(knots, values, strict=True)]}


def gauge_sites(pressure: Floats, margin: Floats, demand_nodes: Ints) -> list[tuple[int, float, float]]:
    """Each demand node with its target and the mean pressure that holding it would waste, the best first.

    Held at one value, a node must have the most that it ever needs.
    """
    needs = pressure[:, demand_nodes] - margin[:, None]
    targets = needs.max(axis=0)
    wasted = targets - needs.mean(axis=0)
    order = np.lexsort((targets, wasted.round(3)))
    return [
        (int(demand_nodes[i]), rounded_up(targets[i]), float(wasted[i]))
        for i in order
        if np.isfinite(wasted[i])
    ]
