"""Elastic pipes by the method of characteristics, with the points of all pipes laid end to end.

With B = a/gA, each point holds the invariants H + B·Q and H − B·Q. In a step each loses one reach's friction
and moves on by one point, which is done by moving the window on its array.
"""

import math

import numpy as np

from twin.arrays import Floats, Indices, Ints, Singles
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.jit import inline, kernel
from twin.hydraulics.compiled.powers import single_power
from twin.hydraulics.elements.graph import GRAVITY
from twin.hydraulics.elements.pipes import darcy_slope
from twin.hydraulics.solver.system import System

BATCH = 512  # points that stay in the processor's nearest cache from one pass to the next
_SLACK = 256  # steps after which the windows reach the end of their arrays


class Waves(Block):
    """A pipe that is not full holds NaN. The ends of pipe k are numbered 2k and 2k + 1."""

    step: float
    first: Indices  # by pipe: its first point
    last: Indices
    reaches: Ints  # 0 if it is rigid
    impedance: Floats  # B
    admittance: Floats  # 1/B
    fraction: Floats
    late: State[Floats]  # by end: the invariant that reached it a step ago
    moved: State[int] = 0
    forward: State[Floats]
    backward: State[Floats]
    # By point: the friction of one reach, in terms of B·Q.
    darcy: bool
    exponent: float
    resistance: Singles
    minor: Singles
    roughness: Floats
    reynolds: Floats
    slope: Singles  # loss over B·Q, for one batch


def build_waves(s: System, step: float, reaches: Ints, fraction: Floats, speed: Floats) -> Waves:
    pipes, count = s.pipes, s.links.pipes
    points = np.where(reaches > 0, reaches + 1, 0)
    b, parts = speed / (GRAVITY * s.links.area[:count]), np.maximum(reaches, 1)
    empty, rough = np.full(points.sum() + _SLACK, math.nan), points * pipes.darcy
    return Waves(
        step=step,
        first=np.cumsum(points) - points,
        last=np.cumsum(points) - points + reaches,
        reaches=reaches,
        impedance=b,
        admittance=1 / b,
        fraction=fraction,
        late=np.zeros(2 * count),
        forward=empty,
        backward=empty,
        darcy=pipes.darcy,
        exponent=pipes.exponent,
        resistance=np.repeat(pipes.resistance / parts / b**pipes.exponent, points).astype(np.float32),
        minor=np.repeat(s.links.minor[:count] / parts / b**2, points).astype(np.float32),
        roughness=np.repeat(pipes.roughness, rough),
        reynolds=np.repeat(pipes.reynolds / b, rough),
        slope=np.zeros(BATCH, np.float32),
    )


@inline
def invariants(w: Waves) -> tuple[Floats, Floats]:
    """The two invariants by point."""
    return w.forward[_SLACK - w.moved :], w.backward[w.moved :]


@kernel
def _rub(w: Waves, first: int, last: int) -> None:
    """Take one reach's steady friction off the invariants of these points."""
    forward, backward = invariants(w)
    forward, backward, slope = forward[first:last], backward[first:last], w.slope
    resistance, minor, exponent = w.resistance[first:], w.minor[first:], np.float32(w.exponent - 1)
    for i in range(forward.size):
        slope[i] = abs(0.5 * (forward[i] - backward[i]))
    if w.darcy:
        roughness, reynolds = w.roughness[first:], w.reynolds[first:]
        for i in range(forward.size):
            surge = np.float64(slope[i])
            slope[i] = (
                darcy_slope(surge, np.float64(resistance[i]), roughness[i], reynolds[i])[0] + minor[i] * surge
            )
    else:
        for i in range(forward.size):
            slope[i] = resistance[i] * single_power(slope[i], exponent) + minor[i] * slope[i]
    for i in range(forward.size):
        # Friction can stop the flow within a step, but not turn it round.
        loss = min(slope[i], np.float32(1)) * 0.5 * (forward[i] - backward[i])
        forward[i] -= loss
        backward[i] += loss


@kernel
def propagate(w: Waves) -> None:
    """Take steady friction off the invariants, and move them on."""
    for first in range(0, w.minor.size, BATCH):
        _rub(w, first, min(first + BATCH, w.minor.size))
    if w.moved == _SLACK:
        for i in range(w.minor.size - 1, -1, -1):
            w.forward[i + _SLACK] = w.forward[i]
        for i in range(w.minor.size):
            w.backward[i] = w.backward[i + _SLACK]
        w.moved = 0
    w.moved += 1


@inline
def arrivals(w: Waves, forward: Floats, backward: Floats, k: int) -> tuple[float, float]:
    """The invariants that reach the start and the end of pipe k. The flow into it is (H − that)/B."""
    at_start, at_end = backward[w.first[k]], forward[w.last[k]]
    share = w.fraction[k]
    return at_start + share * (w.late[2 * k] - at_start), at_end + share * (w.late[2 * k + 1] - at_end)


@inline
def reflect(w: Waves, forward: Floats, backward: Floats, k: int, start: float, end: float) -> float:
    """Give the ends of pipe k these heads. Gives the flow at its start."""
    first, last = w.first[k], w.last[k]
    at_start, at_end = arrivals(w, forward, backward, k)
    w.late[2 * k], w.late[2 * k + 1] = backward[first], forward[last]
    forward[first], backward[first] = 2 * start - at_start, at_start
    forward[last], backward[last] = at_end, 2 * end - at_end
    return float((start - at_start) * w.admittance[k])


@kernel
def lay(w: Waves, k: int, low: int, high: int, head: float, fall: float, flow: float) -> None:
    """Give pipe k's points from `low` up to `high` this flow, and head − fall · (share of the length)."""
    (forward, backward), first, count = invariants(w), w.first[k], w.reaches[k]
    ahead, back = forward[first + low : first + high], backward[first + low : first + high]
    surge, each = w.impedance[k] * flow, fall / count
    for n in range(ahead.size):
        own = head - each * (low + n)
        ahead[n], back[n] = own + surge, own - surge
    w.late[2 * k], w.late[2 * k + 1] = backward[first], forward[first + count]


@kernel
def contents(w: Waves, k: int, level: float, moved_on: int) -> tuple[float, float]:
    """The water that pressure above this level packs into pipe k, and its mean flow.

    `moved_on` is 1 after `propagate`, and 0 before it.
    """
    (forward, backward), first, count = invariants(w), w.first[k], w.reaches[k]
    ahead, back = w.fraction[k] * w.late[2 * k + 1], w.fraction[k] * w.late[2 * k]
    for i in range(first, first + count):
        ahead, back = ahead + forward[i + moved_on], back + backward[i + 1 - moved_on]
    steps, twice = count + w.fraction[k], 2 * w.impedance[k]
    return w.step * (ahead + back - 2 * level * steps) / twice, (ahead - back) / (twice * steps)
