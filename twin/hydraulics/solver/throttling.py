"""The last resort for a source at its limit of flow: finding by bisection the head at which it gives that.

At its limit a source holds no head, and outlets that are shut or at their caps hold none either, so Newton's
method can swing between them. With the source's head given, the network is an ordinary one.
"""

import math

from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.elements.outlets import SOURCE
from twin.hydraulics.solver.newton import solve
from twin.hydraulics.solver.system import System

_TRIES = 60
_NEAR = 1e-4  # of the limit


@kernel
def _bisect(s: System, r: int, limit: float) -> bool:
    """Lower the head of source r, which has no cap, until it gives no more than the limit."""
    outlets = s.outlets
    full = high = outlets.threshold[r]
    low = -math.inf
    for _ in range(_TRIES):
        solved, head = solve(s), outlets.threshold[r]
        excess = -outlets.flow[r] / limit - 1
        if solved and excess < _NEAR and (excess > -_NEAR or head == full):
            return True
        if solved and excess > 0:
            high = head
        else:
            low = head
        if high - low < 1e-9 or full - high > 1e4:
            break
        outlets.threshold[r] = high - (full - high) - 1 if math.isinf(low) else (low + high) / 2
    return False


@kernel
def solve_throttled(s: System) -> bool:
    """After a failed solve: try each limited source in turn. False if none of them gives a solution."""
    outlets, tried = s.outlets, False
    for r in range(outlets.first[SOURCE], outlets.first[SOURCE + 1]):
        head, limit = outlets.threshold[r], outlets.cap[r]
        if 0 < limit < math.inf:
            outlets.cap[r], tried = math.inf, True
            solved = _bisect(s, r, limit)
            outlets.threshold[r], outlets.cap[r] = head, limit
            if solved:
                return True
    return tried and solve(s)
