"""Water is conserved in random networks under random scenarios. TWIN_SEEDS sets how many to try."""

import os
import random

import numpy as np
import pytest

import twin
from tests.support.agreement import imbalance
from tests.support.line import load_inp, steered
from tests.support.random_networks import random_inp
from twin.network.model import LinkKind, NodeKind

SEEDS = range(int(os.environ.get("TWIN_SEEDS", "120")))
GROUPS = 4


def random_keys(network, draw, scarce):
    nodes, links = np.array(network.nodes.ids), np.array(network.links.ids)
    junctions = nodes[network.is_junction].tolist()
    keys = {"duration": "24h", "control_step": draw.choice([600, 1700, 3600]), "events": [], "valves": {}}
    law = {"minimum": draw.uniform(0, 20), "required": draw.uniform(25, 80), "exponent": draw.uniform(0.4, 2)}
    keys["demand"] = {"noise": draw.choice([0, 0.2]), "interpolate": draw.random() < 0.5}
    keys["demand"]["pressure_driven"] = law
    power = {"beta": 1e-8, "alpha": draw.uniform(0.5, 1.5)}
    keys["leakage"] = draw.choice([None, power, {"model": "favad", "beta1": 1e-7, "beta2": 1e-9}])
    for _ in range(4):
        quantity, value = draw.choice([("burst", draw.uniform(0, 3)), ("extra_demand", draw.uniform(0, 20))])
        change = {f"node.{draw.choice(junctions)}.{quantity}": value}
        keys["events"].append({"at": draw.uniform(0, 80_000), "over": draw.choice([0, 5000]), "set": change})
    shut, at = f"link.{draw.choice(links.tolist())}.status", draw.uniform(0, 60_000)
    keys["events"] += [{"at": at, "set": {shut: 0}}, {"at": at + 9000, "set": {shut: 1}}]
    for valve in links[network.links.kind == LinkKind.PRV].tolist():
        kind = draw.choice(["hl", "res", "ideal", "pilot", "pid"])
        node, target = nodes[network.links.end[network.link_index[valve]]], draw.uniform(20, 60)
        keys["valves"] |= steered(
            kind, draw.choice([None, 10_000]), None, valve, node=str(node), target=target
        )
    if scarce:
        group = {"height": draw.uniform(5, 60), "count": 10, "volume": 2, "share": draw.random()}
        keys["roof_tanks"] = [{"node": node, **group} for node in draw.sample(junctions, 2)]
        limit = draw.choice([{"max_flow": 8}, {"daily_volume": 500}, {"supply": ["5h", "15h"]}])
        keys["sources"] = {str(nodes[network.nodes.kind == NodeKind.RESERVOIR][0]): limit}
    return keys


def surplus(network, result):
    """What enters each junction less what leaves it, in L/s, from the recorded tags."""

    def table(kind, ids, quantity):
        return np.array([result[f"{kind}.{one}.{quantity}"] for one in ids])

    flows = table("link", network.links.ids, "flow")
    net = -table("node", network.nodes.ids, "demand") - table("node", network.nodes.ids, "leak")
    np.add.at(net, network.links.end, flows)
    np.subtract.at(net, network.links.start, flows)
    return net


@pytest.mark.parametrize("group", range(GROUPS))
def test_every_node_and_the_whole_run_balance(tmp_path, group):
    for seed in SEEDS[group::GROUPS]:
        text = random_inp(seed)
        network = load_inp(tmp_path, text).model
        result = twin.run(load_inp(tmp_path, text, **random_keys(network, random.Random(seed), seed % 2)))
        assert result.summary["unconverged_steps"] == 0, seed
        assert all(np.isfinite(result[tag]).all() for tag in result), seed
        assert np.abs(surplus(network, result)).max() < 0.01, seed
        assert imbalance(result.summary) < 1e-4, seed
        assert sum(result.summary["leaked_m3"].values()) == pytest.approx(
            result.summary["volumes_m3"]["leaked"]
        )
