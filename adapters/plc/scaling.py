"""Between a tag's value and the number that a PLC holds for it."""

import math

import numpy as np

from twin.scenario.plc import PlcInput, Point

Kind = np.dtype[np.generic]

_OVER_RANGE = 0.1  # of the span. Further out, as 0 mA is on a 4–20 mA loop, a number is a fault and no value


def _along(value: float, source: tuple[float, float], to: tuple[float, float]) -> float:
    share = min(max((value - source[0]) / (source[1] - source[0]), 0.0), 1.0)
    return to[0] * (1 - share) + to[1] * share


def to_raw(point: PlcInput, kind: Kind, value: float) -> float:
    """NaN stands for bad quality. A value that the type cannot hold saturates."""
    if math.isnan(value):
        value = point.bad if point.bad is not None else math.nan if kind.kind == "f" else -math.inf
    elif point.range and point.raw:
        value = _along(value, point.range, point.raw)
    if kind.kind == "b":
        return value >= 0.5
    if kind.kind == "f":
        most = float(np.finfo(kind.name).max)
        return value if math.isnan(value) else min(max(value, -most), most)
    limits = np.iinfo(kind.name)
    return round(min(max(value, limits.min), limits.max))


def from_raw(point: Point, kind: Kind, raw: float) -> float:
    """NaN if the PLC holds no usable number."""
    if not math.isfinite(raw):
        return math.nan
    if kind == np.float32:  # its shortest decimal, so that a limit such as 0.1 can be met exactly
        raw = float(str(np.float32(raw)))
    if not (point.range and point.raw):
        return float(raw)
    share = (raw - point.raw[0]) / (point.raw[1] - point.raw[0])
    return _along(raw, point.raw, point.range) if -_OVER_RANGE <= share <= 1 + _OVER_RANGE else math.nan
