"""The criteria of an expectation. Each looks at one tag's rows in the window, and finds the first breach."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.times import INSTANT
from twin.arrays import Floats
from twin.scenario.expectations import Expectation

_NO_REVERSAL = 1e-4  # as in the summary's count
_ROUNDING = 1e-9


class Trace(NamedTuple):
    time: Floats
    value: Floats
    error: Floats  # the value less its target


class Finding(NamedTuple):
    """How a trace did on one criterion."""

    figure: float  # what the limit applies to: the lowest value, the settling time, the travel
    first_breach: int | None  # a row


def _first(breaches: NDArray[np.bool_]) -> int | None:
    return int(breaches.argmax()) if breaches.any() else None


def _at_most(amounts: Floats, limit: float) -> Finding:
    return Finding(float(amounts.max()), _first(amounts > limit + _ROUNDING))


def lowest(trace: Trace, _: Expectation, limit: float) -> Finding:
    return Finding(float(trace.value.min()), _first(trace.value < limit - _ROUNDING))


def highest(trace: Trace, _: Expectation, limit: float) -> Finding:
    return _at_most(trace.value, limit)


def settling_time(trace: Trace, keys: Expectation, limit: float) -> Finding:
    """From `from` to the row after which the value stays in the band; infinite if it ends outside."""
    outside = np.abs(trace.error) > (keys.band or 0.0) + _ROUNDING
    settled_at = np.append(trace.time[1:], np.inf)[outside].max(initial=keys.start)
    return Finding(
        float(settled_at - keys.start), _first(outside & (trace.time > keys.start + limit - INSTANT))
    )


def overshoot(trace: Trace, keys: Expectation, limit: float) -> Finding:
    away = _first(np.abs(trace.error) > (keys.band or 0.0) + _ROUNDING)
    past = np.zeros_like(trace.error)
    if away is not None:
        past[away:] = np.maximum(-np.sign(trace.error[away]) * trace.error[away:], 0.0)
    return _at_most(past, limit)


def travel(trace: Trace, _: Expectation, limit: float) -> Finding:
    return _at_most(np.abs(np.diff(trace.value, prepend=trace.value[0])).cumsum(), limit)


def reversals(trace: Trace, keys: Expectation, limit: float) -> Finding:
    band = (_NO_REVERSAL if keys.band is None else keys.band) + _ROUNDING
    turns, direction, turning_point = np.zeros_like(trace.value), 0, trace.value.item(0)
    for row, value in enumerate(trace.value.tolist()):
        move = value - turning_point
        if move * direction > 0 or abs(move) > band:
            turns[row] = move * direction < 0
            direction, turning_point = (1 if move > 0 else -1), value
    return _at_most(turns.cumsum(), limit)


class Criterion(NamedTuple):
    find: Callable[[Trace, Expectation, float], Finding]
    figure: str  # the name of its figure
    asks: str  # with the limit in braces
    breach: str
    rows: int = 1  # the fewest on which it can fail


BY_KEY = {
    "min": Criterion(lowest, "lowest", "at least {}", "below {}"),
    "max": Criterion(highest, "highest", "at most {}", "above {}"),
    "settle": Criterion(settling_time, "settling time", "settles in {}", "not settled after {}"),
    "overshoot": Criterion(
        overshoot, "overshoot", "overshoots by at most {}", "more than {} past its target", 2
    ),
    "travel": Criterion(travel, "travel", "travels at most {}", "past a travel of {}", 2),
    "reversals": Criterion(reversals, "reversals", "reverses at most {} times", "past {} reversals", 3),
}
