"""Where to draw each node: at the file's coordinates, or where they are missing, by the pipes' lengths."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from twin.arrays import Flags, Floats
from twin.network.model import Network

SIZE = 10_000.0  # the longer side of a drawing
_PIVOTS = 40
_ROUNDS = 80
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Drawing(NamedTuple):
    """Positions from 0 to SIZE, with y upwards."""

    xy: Floats
    vertices: dict[int, Floats]  # by link
    automatic: bool  # the file has no usable coordinates


def drawing_of(network: Network) -> Drawing:
    xy, links = network.nodes.xy, network.links
    known = _trusted(xy)
    automatic = not known.any()
    xy = _complete(_graph(network), np.where(known[:, None], xy, 0.0), known)
    corner, scale = xy.min(0), SIZE / (np.ptp(xy, axis=0).max() or 1.0)
    vertices = {
        k: (points - corner) * scale
        for k, points in links.vertices.items()
        if known[links.start[k]] and known[links.end[k]]
    }
    return Drawing((xy - corner) * scale, vertices, automatic)


def _trusted(xy: Floats) -> Flags:
    """The nodes whose coordinates mean something. Exports write 0, 0 for a node that has none."""
    known: Flags = np.isfinite(xy[:, 0]) & np.isfinite(xy[:, 1])
    others = xy[known & xy.any(1)]
    if len(others) < 2 or not (span := np.ptp(others, axis=0).max()):
        return np.zeros_like(known)
    return known & xy.any(1) if np.abs(others).max(1).min() > 2 * span else known


def _graph(network: Network) -> csr_array:
    """Each pair of neighbours with its length, bounded so that stubs and trunk mains both stay in view."""
    links, size = network.links, len(network.nodes.ids)
    usual = np.median(links.length[links.length > 0]) if links.length.any() else 1.0
    pairs, first = np.unique(np.sort([links.start, links.end], axis=0), axis=1, return_index=True)
    apart = pairs[0] != pairs[1]
    lengths = (links.length[first] / usual).clip(0.4, 5)[apart]
    upper = coo_array((lengths, (pairs[0, apart], pairs[1, apart])), (size, size))
    return csr_array(upper + upper.T)


def _complete(graph: csr_array, xy: Floats, known: Flags) -> Floats:
    """Nodes join the placed ones of their own part. Parts with none are laid out, beside the rest."""
    count, part = connected_components(graph, directed=False)
    anchored = np.bincount(part, known, count) > 0
    start, end = graph.nonzero()
    drawn = np.hypot(*(xy[start] - xy[end])[known[start] & known[end]].T)
    unit = float(np.median(drawn[drawn > 0])) if drawn.any() else float(np.ptp(xy) or 20) / 20
    if len(between := np.flatnonzero(anchored[part] & ~known)):
        # Each lies at the mean of its neighbours, and a little aside so that a branch does not collapse.
        joined = (graph > 0).astype(float)
        rows = csr_array(diags_array(joined.sum(1)) - joined)[between]
        solved = splu(rows[:, between].tocsc()).solve(-(rows @ xy))
        xy[between] = solved + 0.4 * unit * _scatter(len(between))
    members = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    loose = sorted((members[p] for p in np.flatnonzero(~anchored)), key=len, reverse=True)
    corner = [xy[known, 0].max() + 2 * unit, xy[known, 1].min()] if known.any() else [0.0, 0.0]
    for nodes, shape in zip(loose, _shelved([_laid_out(graph[n][:, n]) for n in loose]), strict=True):
        xy[nodes] = corner + unit * shape
    return xy


def _scatter(count: int) -> Floats:
    angles = _GOLDEN_ANGLE * np.arange(count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _shelved(shapes: list[Floats]) -> list[Floats]:
    """The shapes side by side, in rows."""
    sizes = [np.ptp(shape, axis=0) + 1.5 for shape in shapes]
    width = 1.5 * math.sqrt(sum(size.prod() for size in sizes))
    placed, x, y, top = [], 0.0, 0.0, 0.0
    for shape, size in zip(shapes, sizes, strict=True):
        if x >= width:
            x, y = 0.0, top
        placed.append(shape - shape.min(0) + [x, y])
        x, top = x + size[0], max(top, y + size[1])
    return placed


def _laid_out(graph: csr_array) -> Floats:
    """One connected part, so that distances on the page follow distances along the pipes.

    Classical scaling on the distances to a few far-flung pivots gives the outline. Stress majorisation
    against neighbours and pivots then opens out the branches.
    """
    size = graph.shape[0]
    if size < 3:
        return np.eye(2)[:size] * [1.0, 0.0]
    pivots, rows, nearest = [], [], dijkstra(graph, indices=[0])[0]
    for _ in range(min(size, _PIVOTS)):
        pivots.append(int(nearest.argmax()))
        rows.append(dijkstra(graph, indices=pivots[-1:])[0])
        nearest = np.minimum(nearest, rows[-1]) if len(rows) > 1 else rows[0]
    distance = np.array(rows).T
    centred = distance**2 - (distance**2).mean(0)
    centred -= centred.mean(1, keepdims=True)
    left, weights, _ = np.linalg.svd(centred, full_matrices=False)
    xy = left[:, :2] * np.sqrt(weights[:2])
    xy *= distance.sum() / np.hypot(*(xy[:, None] - xy[pivots]).T).sum()
    return _relaxed(xy + 0.3 * _scatter(size), graph, pivots, distance)


def _relaxed(xy: Floats, graph: csr_array, pivots: list[int], distance: Floats) -> Floats:
    near = coo_array(graph + graph @ graph)  # neighbours, and theirs, which keeps twigs apart
    node, other = near.row[near.row != near.col], near.col[near.row != near.col]
    wanted = graph[node, other]
    through = (graph @ (graph > 0) + (graph > 0) @ graph)[node, other]
    paths = ((graph > 0).astype(float) @ (graph > 0))[node, other]
    wanted = np.where(wanted > 0, wanted, through / np.maximum(paths, 1))
    size, at = len(xy), xy[:, 0] + 1j * xy[:, 1]
    weight = wanted**-2.0
    pivot_weight = np.where(distance > 0, math.sqrt(size / len(pivots)) / np.maximum(distance, 2) ** 2, 0)
    total = np.bincount(node, weight, size) + pivot_weight.sum(1)
    reach = pivot_weight * distance
    for _ in range(_ROUNDS):
        away, from_pivots = at[node] - at[other], at[:, None] - at[pivots]
        pull = weight * (at[other] + wanted * away / (np.abs(away) + 1e-9))
        goal = np.bincount(node, pull.real, size) + 1j * np.bincount(node, pull.imag, size)
        goal += pivot_weight @ at[pivots] + (from_pivots * (reach / (np.abs(from_pivots) + 1e-9))).sum(1)
        at = 0.2 * at + 0.8 * goal / total
    return np.column_stack([at.real, at.imag])
