"""Extra unknowns and equations beside the symmetric system, solved exactly by their Schur complement.

Each unknown u is a flow from one node to another. Its equation is linear in u and in the heads of those two
nodes and a third. Only the columns on the paths from these nodes to the root of the elimination tree take
part, so the cost does not grow with the network.
"""

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.errors import InputError, Problem
from twin.hydraulics.compiled.blocks import Block
from twin.hydraulics.compiled.curves import offsets
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.linear.sparse import Matrix, Pattern

MOST_UNKNOWNS = 3000


class Border(Block):
    """Equation v is: error + weights · (change of head at its three nodes) + own · u = 0."""

    first: Ints  # v's path runs from first[v] up to first[v + 1]
    path: Ints
    nodes: Ints  # three for each v: from, to, and the third
    weights: Floats  # three for each v
    own: Floats
    error: Floats
    count: int = 0
    chosen: Ints  # the first `count` are the equations in force
    unknown: Floats  # u, by place in `chosen`
    forward: Floats  # L⁻¹ of the flow's vector, along the path
    by_node: Floats  # all 0 between uses
    dense: Floats


def build_border(pattern: Pattern, nodes: Ints, possible: Flags) -> Border:
    """Room for an equation at each row of `nodes` that is `possible`."""
    size, most = len(pattern.order), int(possible.sum())
    if most > MOST_UNKNOWNS:
        cause = f"the network has {most} regulating valves, past the limit of {MOST_UNKNOWNS}"
        raise InputError(Problem(cause, "Split it at its reservoirs."))
    paths: list[set[int]] = [set() for _ in possible]
    for v in np.flatnonzero(possible):
        for k in nodes[v].tolist():
            while k < size and k not in paths[v]:
                paths[v].add(k)
                k = pattern.row.item(pattern.column[k]) if pattern.column[k + 1] > pattern.column[k] else size
    path = np.array([k for one in paths for k in sorted(one)], np.int64)
    return Border(
        first=offsets([len(one) for one in paths]),
        path=path,
        nodes=nodes,
        weights=np.zeros(nodes.size),
        own=np.zeros(len(possible)),
        error=np.zeros(len(possible)),
        chosen=np.zeros(most, np.int64),
        unknown=np.zeros(most),
        forward=np.zeros(len(path)),
        by_node=np.zeros(size),
        dense=np.zeros(most * most),
    )


@kernel
def _carry_forward(b: Border, m: Matrix, v: int, first: float, second: float, third: float) -> None:
    """Leave in `by_node` L⁻¹ of the vector that has these values at v's three nodes."""
    for n, value in enumerate((first, second, third)):
        if b.nodes[3 * v + n] < m.size:
            b.by_node[b.nodes[3 * v + n]] += value
    for at in range(b.first[v], b.first[v + 1]):
        k = np.uint64(b.path[at])
        value = b.by_node[k]
        if value != 0:
            for e in range(m.column[k], m.column[k + np.uint64(1)]):
                b.by_node[m.row[e]] += m.values[e] * value


@kernel
def _solve_dense(a: Floats, x: Floats, n: int) -> None:
    """Gaussian elimination with row pivots, in place."""
    for c in range(n):
        best = c
        for r in range(c + 1, n):
            if abs(a[r * n + c]) > abs(a[best * n + c]):
                best = r
        for j in range(c, n if best != c else c):
            a[c * n + j], a[best * n + j] = a[best * n + j], a[c * n + j]
        x[c], x[best] = x[best], x[c]
        source = a[c * n + c + 1 : c * n + n]
        for r in range(c + 1, n):
            if a[r * n + c] != 0:
                factor, target = a[r * n + c] / a[c * n + c], a[r * n + c + 1 : r * n + n]
                for j in range(source.size):
                    target[j] -= factor * source[j]
                x[r] -= factor * x[c]
    for c in range(n - 1, -1, -1):
        for j in range(c + 1, n):
            x[c] -= a[c * n + j] * x[j]
        x[c] /= a[c * n + c]


@kernel
def solve_border(b: Border, m: Matrix) -> None:
    """Between the two halves of the sparse solve: find each u, and add its flow to the right-hand side."""
    n = b.count
    for r in range(n):
        v = b.chosen[r]
        _carry_forward(b, m, v, -1.0, 1.0, 0.0)
        for at in range(b.first[v], b.first[v + 1]):
            b.forward[at], b.by_node[b.path[at]] = b.by_node[b.path[at]], 0.0
    for r in range(n):
        v = b.chosen[r]
        _carry_forward(b, m, v, b.weights[3 * v], b.weights[3 * v + 1], b.weights[3 * v + 2])
        error = b.error[v]
        for at in range(b.first[v], b.first[v + 1]):
            b.by_node[b.path[at]] *= m.pivot[b.path[at]]
            error += b.by_node[b.path[at]] * m.rhs[b.path[at]]
        b.unknown[r] = -error
        for c in range(n):
            total = b.own[v] if c == r else 0.0
            for at in range(b.first[b.chosen[c]], b.first[b.chosen[c] + 1]):
                total += b.by_node[b.path[at]] * b.forward[at]
            b.dense[r * n + c] = total
        for at in range(b.first[v], b.first[v + 1]):
            b.by_node[b.path[at]] = 0.0
    _solve_dense(b.dense, b.unknown, n)
    for r in range(n):
        for at in range(b.first[b.chosen[r]], b.first[b.chosen[r] + 1]):
            m.rhs[b.path[at]] += b.unknown[r] * b.forward[at]
