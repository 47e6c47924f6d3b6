"""Discrete vapour cavities at the points of elastic pipes.

Where the invariants would give a head below the vapour's, the head stays there and the columns part. A cavity
of volume V is kept as the head V·B/2Δt that it will take off the point in closing.
"""

import math

import numpy as np

from twin.arrays import Floats
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.jit import inline, kernel
from twin.hydraulics.transient.extremes import Extremes, note, note_all
from twin.hydraulics.transient.waves import Waves, invariants


class Cavities(Block):
    vapour: float  # pressure
    floor: Floats  # by pipe: that, or less if its steady state is below it
    present: State[bool] = False
    gap: State[Floats]  # by point
    largest: State[Floats]  # by pipe: the most volume that it held, and when it first held any
    since: State[Floats]


def build_cavities(w: Waves, vapour: float, floor: Floats) -> Cavities:
    zeros = np.zeros(len(floor))
    return Cavities(
        vapour=vapour, floor=floor, gap=np.zeros(len(w.minor)), largest=zeros, since=zeros + math.inf
    )


@kernel
def shut_end_head(c: Cavities, points: Extremes, k: int, i: int, head: float) -> float:
    """The head at point i, an end of pipe k behind a gate, which would be `head` with no cavity."""
    held = max(head - 2 * c.gap[i], points.level[i] + c.floor[k])
    c.gap[i] = max(c.gap[i] + (held - head) / 2, 0.0) if held > head - 2 * c.gap[i] else 0.0
    c.present |= c.gap[i] > 0
    return float(held)


@inline
def cavity_volume(c: Cavities, w: Waves, k: int) -> float:
    total = 0.0
    for i in range(w.first[k], w.first[k] + w.reaches[k] + 1 if w.reaches[k] else 0):
        total += c.gap[i]
    return float(2 * w.step / w.impedance[k] * total)


@kernel
def watch_points(c: Cavities, w: Waves, points: Extremes, step: float) -> None:
    """Note each point's pressure, and open or close its cavity."""
    forward, backward = invariants(w)
    if not c.present and not note_all(points, forward, backward, step, c.vapour):
        return
    c.present = False
    for k in range(w.reaches.size):
        first, last, floor = np.int64(w.first[k]), w.first[k] + w.reaches[k], c.floor[k]
        for i in range(first, last + 1 if last > first else first):
            pressure = 0.5 * (forward[i] + backward[i]) - points.level[i]
            if first < i < last and pressure - c.gap[i] < floor:
                lift, c.gap[i] = floor - pressure, c.gap[i] + floor - pressure
                points.low[i] = max(points.low[i], floor)  # so that the next cavity here is a new low again
            elif first < i < last:
                lift, c.gap[i] = -c.gap[i], 0.0
            else:
                lift = 0.0
            forward[i] += 2 * lift
            backward[i] += 2 * lift
            note(points, i, max(pressure + lift, floor) if lift else pressure, step)
        volume = cavity_volume(c, w, k)
        if volume > 0:
            c.present, c.largest[k], c.since[k] = True, max(c.largest[k], volume), min(c.since[k], step)
