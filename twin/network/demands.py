"""What each node asks for, over the long run."""

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.network.model import Network


def mean_demand(network: Network) -> Floats:
    """By node, in m³/s: the mean over each pattern, with the file's multiplier. An inflow counts as 0."""
    demands = network.demands
    means = np.array([*(pattern.mean() for pattern in network.patterns), 1.0])  # NONE takes the last
    total = np.bincount(demands.node, demands.base * means[demands.pattern], len(network.nodes.ids))
    return (total * network.options.demand_multiplier).clip(min=0.0)


def has_demand(network: Network) -> Flags:
    """By node: whether customers draw water there."""
    return mean_demand(network) > 0


def demand_nodes(network: Network) -> Ints:
    return np.flatnonzero(has_demand(network))
