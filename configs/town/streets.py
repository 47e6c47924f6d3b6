"""A random street plan: a grid from which streets are left out, while every corner stays joined."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from twin.arrays import Flags, Ints


def street_plan(random: np.random.Generator, built: Flags, district: Ints, count: int) -> Ints:
    """`count` pairs of corners, numbered row by row among those that are `built` on.

    Both arrays have the grid's shape. Each district is joined within itself, so that it can be shut off.
    """
    number = np.where(built, np.cumsum(built).reshape(built.shape) - 1, -1)
    across = np.column_stack([number[:, :-1].ravel(), number[:, 1:].ravel()])
    along = np.column_stack([number[:-1].ravel(), number[1:].ravel()])
    streets = np.concatenate([across, along])
    streets = streets[(streets >= 0).all(axis=1)]
    sides = district[built][streets]
    # The lightest tree crosses a boundary only where it must.
    weight = 1 + random.random(len(streets)) + (sides[:, 0] != sides[:, 1])
    corners = int(built.sum())
    tree = minimum_spanning_tree(coo_array((weight, tuple(streets.T.astype(np.int32))), (corners, corners)))
    needed = np.isin(weight, tree.data)
    return streets[np.sort(np.argsort(random.random(len(streets)) - needed)[:count])]
