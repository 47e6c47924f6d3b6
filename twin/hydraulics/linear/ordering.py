"""Minimum-degree ordering, and the pattern of the factor that it gives."""

import numpy as np

from twin.arrays import Ints
from twin.hydraulics.compiled.jit import allocating

_MOST_FILL = 100_000_000


@allocating
def _grown(pool: Ints, size: int) -> Ints:
    if size <= pool.size:
        return pool
    larger = np.empty(2 * size, np.int64)
    for i in range(pool.size):
        larger[i] = pool[i]
    return larger


@allocating
def minimum_degree(first: Ints, neighbours: Ints) -> tuple[Ints, Ints, Ints]:
    """Eliminate a graph, given as adjacency lists without repeats, fewest neighbours first.

    Gives the order, and for each node in that order where its list of neighbours at elimination starts, and
    those lists. Each round takes nodes of one degree that do not touch, so that the factorisation meets long
    runs of like, independent columns. The order is short if the fill would pass the limit.
    """
    n = first.size - 1
    pool, used = _grown(neighbours, neighbours.size + 1), neighbours.size
    begin, degree, room = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    touched, seen, left = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    for v in range(n):
        begin[v], degree[v], room[v] = first[v], first[v + 1] - first[v], first[v + 1] - first[v]
        touched[v], seen[v], left[v] = -1, -1, v
    order, column, rows = np.empty(n, np.int64), np.empty(n + 1, np.int64), np.empty(3 * n, np.int64)
    column[0] = done = stamp = sweep = 0
    while done < n:
        remaining, least, kept = n - done, n, 0
        for at in range(remaining):
            least = min(least, degree[left[at]])
        # Long dead-end chains lose one node a round; after some rounds, halve them with the other chains.
        most = least + least // 8 if sweep < 8 else max(2, least + least // 8)
        for at in range(remaining):
            v = left[at]
            if degree[v] > most or touched[v] == sweep:
                left[kept] = v
                kept += 1
                continue
            low, high = column[done], column[done] + degree[v]
            if high > _MOST_FILL:
                return order[:done], column, rows
            rows = _grown(rows, high)
            for i in range(degree[v]):
                rows[low + i] = pool[begin[v] + i]
            order[done], column[done + 1] = v, high
            done += 1
            for i in range(low, high):  # join v's neighbours to each other
                u = rows[i]
                touched[u], stamp, count, source = sweep, stamp + 1, 0, begin[u]
                if degree[u] + degree[v] - 2 > room[u]:
                    begin[u], room[u] = used, 2 * (degree[u] + degree[v])
                    used += room[u]
                    pool = _grown(pool, used)
                for j in range(source, source + degree[u]):
                    if pool[j] != v:
                        seen[pool[j]], pool[begin[u] + count] = stamp, pool[j]
                        count += 1
                for j in range(low, high):
                    if j != i and seen[rows[j]] != stamp:
                        pool[begin[u] + count] = rows[j]
                        count += 1
                degree[u] = count
        sweep += 1
    return order, column, rows[: column[n]]
