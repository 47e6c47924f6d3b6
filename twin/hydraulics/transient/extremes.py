"""The highest and lowest pressure of each of a set of places, and the steps at which they came."""

import math

import numpy as np

from twin.arrays import Floats
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.jit import bounded, inline, kernel

_BATCH = 256  # places that are passed over together, unless one has a new extreme


class Extremes(Block):
    level: Floats
    high: State[Floats]
    low: State[Floats]
    high_at: State[Floats]
    low_at: State[Floats]


def build_extremes(level: Floats) -> Extremes:
    zeros = np.zeros(len(level))
    return Extremes(level=level, high=zeros - math.inf, low=zeros + math.inf, high_at=zeros, low_at=zeros)


@inline
def note(x: Extremes, i: int, pressure: float, step: float) -> None:
    high, high_at, low, low_at = x.high[i], x.high_at[i], x.low[i], x.low_at[i]
    x.high[i], x.high_at[i] = pressure if pressure > high else high, step if pressure > high else high_at
    x.low[i], x.low_at[i] = pressure if pressure < low else low, step if pressure < low else low_at


@kernel
def note_all(x: Extremes, one: Floats, other: Floats, step: float, least: float) -> int:
    """Note the heads that are the means of these two arrays. Gives 0 if no new low is below `least`."""
    below = 0
    for first in range(0, x.level.size, _BATCH):
        low, high, beyond = bounded(first), bounded(min(first + _BATCH, x.level.size)), 0
        for i in range(low, high):
            pressure = 0.5 * (one[i] + other[i]) - x.level[i]
            beyond += (pressure > x.high[i]) | (pressure < x.low[i])
        for i in range(low, bounded(high if beyond else low)):
            pressure = 0.5 * (one[i] + other[i]) - x.level[i]
            note(x, i, pressure, step)
            below += pressure < least
    return below
