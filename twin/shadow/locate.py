"""From the odds of a burst at each junction to the pipes that a crew should try."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from twin.arrays import Floats, Ints
from twin.network.model import Network

_WALK = 270.0  # m of pipe that a crew listens along from where it starts
_MOST_NODES, _MOST_PIPES = 150, 10


class Place(NamedTuple):
    links: list[str]
    radius: float  # m of pipe from the first link, within which the burst is nine times in ten


class Locator:
    def __init__(self, network: Network) -> None:
        self._links, size = network.links, len(network.nodes.ids)
        self._searched = network.is_pipe if network.is_pipe.any() else ~network.is_pipe
        shortest_first = np.argsort(self._links.length, kind="stable")
        pairs = np.sort([self._links.start, self._links.end], axis=0)[:, shortest_first]
        pairs, first = np.unique(pairs, axis=1, return_index=True)  # of pipes side by side, the shorter
        self._graph = coo_array(
            (self._links.length[shortest_first][first] + 1e-6, pairs), (size, size)
        ).tocsr()

    def distances(self, node: int) -> Floats:
        """The m of pipe from a node to every other."""
        return np.asarray(dijkstra(self._graph, directed=False, indices=np.array([node]))[0])

    def apart(self, node: int, link: str) -> float:
        """The m of pipe from a node to the nearer end of a link."""
        links, away, at = self._links, self.distances(node), self._links.ids.index(link)
        return float(min(away[links.start[at]], away[links.end[at]]))

    def place(self, nodes: Ints, odds: Floats) -> Place:
        """Pipes are ranked by the chance that the burst is on them, or a short walk away."""
        links, top = self._links, np.argsort(-odds, kind="stable")[:_MOST_NODES]
        chance = np.exp(odds[top] - odds.max())
        nodes, chance = nodes[top][chance > 1e-6], chance[chance > 1e-6] / chance.sum()
        away = dijkstra(self._graph, directed=False, indices=nodes)
        away = np.minimum(away[:, links.start], away[:, links.end]) + links.length / 2
        score = chance @ (1 / (1 + (away / _WALK) ** 12) + 0.3 / (1 + away / 50)) * self._searched
        ranked = np.argsort(-score.round(3), kind="stable")[: min(_MOST_PIPES, self._searched.sum())]
        nearest_first = np.argsort(away[:, ranked[0]])
        enough = min(int(np.searchsorted(np.cumsum(chance[nearest_first]), 0.9)), len(nodes) - 1)
        # The odds are those of junctions, and the burst may be anywhere on the pipes that meet there.
        beside = self._searched & (np.isin(links.start, nodes) | np.isin(links.end, nodes))
        reach = float(links.length[beside].mean()) if beside.any() else 0.0
        radius = min(away[nearest_first[enough], ranked[0]] + reach, links.length.sum())
        return Place([links.ids[k] for k in ranked], float(np.ceil(radius / 10) * 10))
