"""Unsteady friction: J = (k/g)·(∂V/∂t + a·sign(V)·|∂V/∂s|), with k = √C*/2 (Brunone, Vítkovský, Vardy).

The bracket is the larger of V's rates of change along the two characteristics, or the smaller where V < 0.
Each of those rates shows as the change of the opposite invariant at one point over two steps.
"""

import math

import numpy as np

from twin.arrays import Floats, Singles
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.solver.system import System
from twin.hydraulics.transient.waves import Waves, invariants

_LAMINAR = 2000.0


class Brunone(Block):
    on: bool
    peak: State[Floats]  # by pipe: k is that of the largest flow so far, to within a tenth
    coefficient: State[Singles]  # by point
    forward: State[Singles]  # the invariants at the last even step, then those at the last odd one
    backward: State[Singles]


def build_brunone(w: Waves, on: bool) -> Brunone:
    points = len(w.minor) * on
    unknown = np.full(2 * points, math.nan, np.float32)
    return Brunone(
        on=on,
        peak=np.full(len(w.reaches) * on, -1.0),
        coefficient=np.zeros(points, np.float32),
        forward=unknown,
        backward=unknown,
    )


@kernel
def brunone_coefficient(reynolds: float) -> float:
    decay = 0.00476 if reynolds < _LAMINAR else 7.41 / reynolds ** math.log10(14.3 / reynolds**0.05)
    return math.sqrt(decay) / 2


@kernel
def rub_unsteadily(b: Brunone, w: Waves, s: System, step: int) -> None:
    """Take one reach's unsteady friction off the invariants."""
    for k in range(b.peak.size):
        flow = abs(s.links.carried[k])
        if flow > 1.1 * b.peak[k] and w.reaches[k]:
            b.peak[k], first = flow, w.first[k]
            b.coefficient[first : first + w.reaches[k] + 1] = brunone_coefficient(flow * s.pipes.reynolds[k])
    (forward, backward), count = invariants(w), b.coefficient.size
    old_forward, old_backward = b.forward[count * (step & 1) :], b.backward[count * (step & 1) :]
    for i in range(count):
        ahead, back = np.float32(forward[i]), np.float32(backward[i])
        one, other = ahead - old_forward[i], old_backward[i] - back
        old_forward[i], old_backward[i] = ahead, back
        loss = np.float32(0.5) * b.coefficient[i] * (one if (one > other) == (ahead > back) else other)
        loss = loss if loss == loss else np.float32(0)  # a pipe that has just filled has no past
        forward[i] -= loss
        backward[i] += loss
