"""LDLᵀ factorisation of a grounded network of conductances.

The matrix is kept as the conductance between each pair of nodes and from each node to ground. A pivot is then
a sum of positive numbers, so links that differ by fifteen orders of magnitude lose no accuracy.
"""

from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Indices, Ints
from twin.errors import InputError, Problem
from twin.hydraulics.compiled.blocks import Block
from twin.hydraulics.compiled.curves import offsets
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.linear.ordering import minimum_degree

_LISTED = 12  # columns up to this long have the slots of their fill listed; longer ones search for them
_LEAST_PIVOT = 1e-14


class Pattern(NamedTuple):
    """The structure of the factor, with nodes numbered in the order of elimination."""

    order: Ints
    column: Ints  # column k has the entries from column[k] up to column[k + 1]
    row: Ints
    fill: Ints  # the entry that each pair of a listed column's entries adds to

    def entries(self, i: Ints, j: Ints) -> Ints:
        """The entry between each node i and node j."""
        size = len(self.order)
        keys = np.repeat(np.arange(size), np.diff(self.column)) * size + self.row
        wanted: Ints = np.minimum(i, j) * size + np.maximum(i, j)
        return np.searchsorted(keys, wanted)


def analyse(size: int, i: Ints, j: Ints) -> Pattern:
    """Order a system of `size` nodes, in which each node i is linked to node j."""
    keys = np.unique(np.concatenate((i * size + j, j * size + i)))
    order, column, rows = minimum_degree(offsets(np.bincount(keys // size, minlength=size)), keys % size)
    if len(order) < size:
        raise InputError(Problem("the network is too densely looped to solve", "Skeletonise or split it."))
    row = np.sort(np.repeat(np.arange(size), np.diff(column)) * size + np.argsort(order)[rows]) % max(size, 1)
    return _with_fill(order, column, row)


def thinned(pattern: Pattern, i: Ints, j: Ints) -> Pattern:
    """The pattern, in the same order, of only the links between each node i and node j."""
    rows: list[set[int]] = [set() for _ in pattern.order]
    for low, high in zip(np.minimum(i, j).tolist(), np.maximum(i, j).tolist(), strict=True):
        rows[low].add(high)
    for own in filter(None, rows):
        rows[min(own)] |= own - {min(own)}
    row = np.array([r for own in rows for r in sorted(own)], np.int64)
    return _with_fill(pattern.order, offsets([len(own) for own in rows]), row)


def _with_fill(order: Ints, column: Ints, row: Ints) -> Pattern:
    lengths = np.diff(column)
    later = np.repeat(np.where(lengths <= _LISTED, column[1:], 0), lengths) - np.arange(len(row)) - 1
    later = np.maximum(later, 0)  # how many entries each one is paired with
    one = np.repeat(np.arange(len(row)), later)
    other = one + 1 + np.arange(len(one)) - np.repeat(offsets(later)[:-1], later)
    pattern = Pattern(order, column, row, row[:0])
    return pattern._replace(fill=pattern.entries(row[one], row[other]))


class Matrix(Block):
    size: int
    column: Indices
    row: Indices
    fill: Indices
    values: Floats  # the entries; then, from `grounds` on, each node's conductance to ground
    grounds: int
    pivot: Floats  # 1/D
    rhs: Floats  # by node, fixed ones too; the change of head once solved


def build_matrix(pattern: Pattern, nodes: int) -> Matrix:
    return Matrix(
        size=len(pattern.order),
        column=pattern.column.astype(np.uint32),
        row=pattern.row.astype(np.uint32),
        fill=pattern.fill.astype(np.uint32),
        values=np.zeros(len(pattern.row) + nodes),
        grounds=len(pattern.row),
        pivot=np.zeros(len(pattern.order)),
        rhs=np.zeros(nodes),
    )


@kernel
def _eliminate_long(m: Matrix, low: int, high: int, pivot: float) -> None:
    values, row = m.values, m.row
    for e in range(low, high - 1):
        share, slot = values[e] * pivot, np.int64(m.column[row[e]])
        if m.column[row[e] + 1] - slot == high - e - 1:  # the same rows: a dense update
            target, source = values[slot:], values[e + 1 : high]
            for f in range(source.size):
                target[f] += share * source[f]
            continue
        for f in range(e + 1, high):
            while row[slot] != row[f]:
                slot += 1
            values[slot] += share * values[f]


@kernel
def factorise(m: Matrix) -> None:
    """Factorise in place, and carry the right-hand side through the forward half of the solve."""
    values, row, rhs, fill, ground = m.values, m.row, m.rhs, m.fill, m.values[m.grounds :]
    pair = np.uint64(0)
    one = np.uint64(1)
    for k in range(m.size):
        low, high = np.uint64(m.column[k]), np.uint64(m.column[k + 1])
        own, load = ground[k], rhs[k]
        if high == low:
            pivot = 1.0 / (own + _LEAST_PIVOT)
        elif high - low == one:
            pivot = 1.0 / (own + values[low] + _LEAST_PIVOT)
            a, i = values[low] * pivot, row[low]
            values[low] = a
            ground[i] += a * own
            rhs[i] += a * load
        elif high - low == one + one:
            first, second = values[low], values[low + one]
            pivot = 1.0 / (own + first + second + _LEAST_PIVOT)
            a, b, i, j = first * pivot, second * pivot, row[low], row[low + one]
            values[low], values[low + one] = a, b
            values[fill[pair]] += a * second
            pair += one
            ground[i] += a * own
            ground[j] += b * own
            rhs[i] += a * load
            rhs[j] += b * load
        else:
            total, e = own + _LEAST_PIVOT, low
            while e < high:
                total += values[e]
                e += one
            pivot, e = 1.0 / total, low
            listed = high - low <= np.uint64(_LISTED)
            if not listed:
                _eliminate_long(m, np.int64(low), np.int64(high), pivot)  # type: ignore[arg-type]
            while e < high:
                a = values[e] * pivot
                values[e] = a
                ground[row[e]] += a * own
                rhs[row[e]] += a * load
                e += one
                f = e
                while listed and f < high:
                    values[fill[pair]] += a * values[f]
                    pair += one
                    f += one
        m.pivot[k] = pivot


@kernel
def substitute(m: Matrix) -> None:
    """The backward half of the solve: `rhs` becomes the change of head, 0 at fixed nodes."""
    values, row, x = m.values, m.row, m.rhs
    one = np.uint64(1)
    for i in range(m.size, x.size):
        x[i] = 0.0
    k = np.uint64(m.size)
    while k:
        high = np.uint64(m.column[k])
        k -= one
        e, total = np.uint64(m.column[k]), x[k] * m.pivot[k]
        if high - e == one:
            total += values[e] * x[row[e]]
        elif high - e == one + one:
            total += values[e] * x[row[e]] + values[e + one] * x[row[e + one]]
        else:
            while e < high:
                total += values[e] * x[row[e]]
                e += one
        x[k] = total
