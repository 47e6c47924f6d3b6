"""Coordinates and vertices. A fault in them spoils only the map, so it is a warning."""

import numpy as np

from twin.arrays import Floats, Ints
from twin.network.inp.context import Context
from twin.network.inp.names import Names
from twin.network.model import NONE


def read_coordinates(context: Context, nodes: Names) -> Floats:
    node, points = _points(context, "COORDINATES", nodes)
    xy = np.full((len(nodes.ids), 2), np.nan)
    xy[node] = points
    return xy


def read_vertices(context: Context, links: Names) -> dict[int, Floats]:
    link, points = _points(context, "VERTICES", links)
    order = np.argsort(link, kind="stable")
    points = points[order]
    owners, starts, counts = (
        part.tolist() for part in np.unique(link[order], return_index=True, return_counts=True)
    )
    return {
        owner: points[start : start + count]
        for owner, start, count in zip(owners, starts, counts, strict=True)
    }


def _points(context: Context, section: str, names: Names) -> tuple[Ints, Floats]:
    rows = context.source.rows(section)
    owner = np.array([names.index.get(row[0], NONE) for row in rows.fields], np.int64)
    points = np.column_stack([context.numbers.column_or_nan(rows, i) for i in (1, 2)])
    good = (owner != NONE) & ~np.isnan(points).any(axis=1)
    if bad := np.flatnonzero(~good).tolist():
        cause = (
            f"Rows of [{section}] with an unknown ID or no clear x and y are passed over ({len(bad)} in all)"
        )
        context.source.warn(rows.lines[bad[0]], cause)
    return owner[good], points[good]
