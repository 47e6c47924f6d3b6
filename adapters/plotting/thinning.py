"""Fewer points of a series, with every peak kept."""

import numpy as np

from twin.arrays import Floats, Ints


def peak_rows(values: Floats, spans: int) -> Ints:
    """The rows to keep of `values`, which has a column for each series.

    The rows are cut into at most `spans` runs. Of each run, every column keeps its lowest and its highest
    value, and one of its gaps. The first and the last row stay too.
    """
    rows = len(values)
    if rows <= 2 * spans:
        return np.arange(rows)
    length = -(-rows // spans)
    runs = _runs(values, length)
    gaps, (lowest, highest) = np.isnan(runs), _extremes(runs)
    places = np.hstack([lowest, highest, np.where(gaps.any(1), gaps.argmax(1), lowest)])
    kept = places + length * np.arange(len(runs))[:, None]
    return np.union1d(kept, [0, rows - 1]).astype(np.int64)


def peak_pairs(values: Floats, length: int) -> Ints:
    """For each column on its own, the rows to keep: the lowest and the highest of every `length` rows."""
    rows, columns = values.shape
    if length <= 2 or not columns:
        return np.broadcast_to(np.arange(rows)[:, None], values.shape)
    runs = _runs(values, length)
    kept = np.sort(np.stack(_extremes(runs), 1), 1) + length * np.arange(len(runs))[:, None, None]
    return kept.reshape(-1, columns)


def _runs(values: Floats, length: int) -> Floats:
    return np.pad(values, ((0, -len(values) % length), (0, 0)), "edge").reshape(-1, length, values.shape[1])


def _extremes(runs: Floats) -> tuple[Ints, Ints]:
    gaps = np.isnan(runs)
    return np.where(gaps, np.inf, runs).argmin(1), np.where(gaps, -np.inf, runs).argmax(1)
