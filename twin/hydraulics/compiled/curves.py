"""Piecewise-linear curves, packed end to end."""

from collections.abc import Sequence

import numpy as np

from twin.arrays import Floats, Ints
from twin.hydraulics.compiled.blocks import Block
from twin.hydraulics.compiled.jit import kernel
from twin.network.model import Curve


class Curves(Block):
    first: Ints  # curve c has the points from first[c] up to first[c + 1]
    x: Floats
    y: Floats


def offsets(sizes: Sequence[int] | Ints) -> Ints:
    """Where each of these runs starts when they are laid end to end, and where the last one ends."""
    return np.concatenate(([0], np.cumsum(sizes))).astype(np.int64)


def pack(curves: Sequence[Curve | None]) -> Curves:
    given = [curve for curve in curves if curve is not None]
    return Curves(
        first=offsets([0 if curve is None else len(curve.x) for curve in curves]),
        x=np.concatenate([np.zeros(0), *(curve.x for curve in given)]),
        y=np.concatenate([np.zeros(0), *(curve.y for curve in given)]),
    )


@kernel
def has_curve(curves: Curves, c: int) -> bool:
    return bool(curves.first[c + 1] > curves.first[c])


@kernel
def _along(xs: Floats, ys: Floats, first: int, last: int, x: float) -> tuple[float, float]:
    i = first + 1
    while i < last and xs[i] < x:
        i += 1
    slope = (ys[i] - ys[i - 1]) / max(xs[i] - xs[i - 1], 1e-300)
    return ys[i - 1] + slope * (x - xs[i - 1]), slope


@kernel
def value_at(curves: Curves, c: int, x: float) -> tuple[float, float]:
    """y and dy/dx on a curve of two points or more. The end segments go on for ever."""
    return _along(curves.x, curves.y, curves.first[c], curves.first[c + 1] - 1, x)


@kernel
def inverse_at(curves: Curves, c: int, y: float) -> float:
    """The x at which a rising curve has this y."""
    return _along(curves.y, curves.x, curves.first[c], curves.first[c + 1] - 1, y)[0]
