"""The twin's heads beside EPANET's, for one INP file."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import twin
from tests.support.epanet import Reference, run_epanet

# The shared networks on which EPANET is a sound reference.
AGREEING = """01-uk-style Anytown Balerma EXN KL L-TOWN MarchiRural NJ1 Net1 Net2 Net3 Net6 PES
ky12 ky2 ky4 ky6 modena pamapur"""


@dataclass(frozen=True)
class Comparison:
    """Arrays have a row for each report time and a column for each node."""

    result: twin.Result
    reference: Reference
    heads: np.ndarray
    fed: np.ndarray  # whether EPANET's open links join the node to a reservoir or a tank

    @property
    def errors(self):
        """In m. A node that EPANET has cut off has no head to compare with."""
        return np.abs(self.heads - self.reference.heads) * self.fed

    def worst(self):
        row, node = np.unravel_index(self.errors.argmax(), self.errors.shape)
        return f"{self.errors.max():.4f} m at {self.reference.node_ids[node]}, {self.reference.time[row]} s"


def compare(path, duration):
    scenario = twin.load(path, duration=duration, record=["node.*.head"])
    result, reference = twin.run(scenario), run_epanet(path, duration)
    np.testing.assert_array_equal(result.time, reference.time)
    heads = np.column_stack([result[f"node.{node}.head"] for node in reference.node_ids])
    return Comparison(
        result, reference, heads, np.array([_fed(scenario.model, row) for row in reference.open])
    )


def imbalance(summary):
    """What is missing from the water balance, as a share of its largest term."""
    volumes = summary["volumes_m3"]
    missing = volumes["supplied"] - volumes["consumed"] - volumes["leaked"] - volumes["stored"]
    return abs(missing) / max(*map(abs, volumes.values()), 1e-9)


def _fed(network, is_open):
    start, end, count = network.links.start[is_open], network.links.end[is_open], len(network.nodes.ids)
    _, zone = connected_components(
        coo_array((np.ones(len(start)), (start, end)), (count, count)), directed=False
    )
    return np.isin(zone, zone[~network.is_junction])
