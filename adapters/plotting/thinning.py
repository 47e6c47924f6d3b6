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
    runs = np.pad(values, ((0, -rows % length), (0, 0)), "edge").reshape(-1, length, values.shape[1])
    gaps = np.isnan(runs)
    lowest, highest = np.where(gaps, np.inf, runs).argmin(1), np.where(gaps, -np.inf, runs).argmax(1)
    places = np.hstack([lowest, highest, np.where(gaps.any(1), gaps.argmax(1), lowest)])
    kept = places + length * np.arange(len(runs))[:, None]
    return np.union1d(kept, [0, rows - 1]).astype(np.int64)
