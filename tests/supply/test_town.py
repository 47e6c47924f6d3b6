"""The synthetic town. Long steps keep these quick; filling hardly depends on the step."""

import numpy as np
import pytest
from scipy.stats import spearmanr

import twin
from configs.town.generate import files
from tests.support.agreement import imbalance
from tests.support.guides import run_guide
from tests.support.paths import ROOT
from twin.scenario.loading import load_with
from twin.scenario.roof_groups import daily_demand

TOWN = ROOT / "configs/town"
STEADY = ("engine=steady", "transient.start=steady")


def run(name, *settings):
    result = twin.run(load_with(TOWN / f"{name}.yaml", ["transient.step=5", *settings]))
    assert result.summary["unconverged_steps"] == 0
    assert imbalance(result.summary) < 1e-3
    return result


def test_the_files_are_those_that_the_generator_writes():
    assert {name: (TOWN / name).read_text("utf-8") for name in files()} == files()


def test_it_has_the_published_totals():
    scenario = twin.load(TOWN / "supply-100.yaml")
    links, nodes, roofs = scenario.model.links, scenario.model.nodes, scenario.roofs
    assert (len(links.ids), len(nodes.ids), roofs.count.sum()) == (400, 270, 8700)
    assert links.length.sum() == pytest.approx(40_000, rel=1e-3)
    assert (links.diameter.min(), links.diameter.max()) == pytest.approx((0.110, 0.225))
    assert np.unique(nodes.elevation)[[0, -2, -1]] == pytest.approx([3, 47, 48])
    assert daily_demand(scenario).sum() == pytest.approx(35_000 * 0.26, rel=1e-3)
    assert roofs.capacity.sum() == pytest.approx(35_000 * 0.2, rel=1e-3)


def test_it_loses_a_quarter_under_continuous_supply():
    volumes = run("supply-100", *STEADY, "sources={}", "roof_tanks=[]").summary["volumes_m3"]
    assert volumes["leaked"] / volumes["supplied"] == pytest.approx(0.25, abs=0.02)


def test_low_tanks_near_the_inlet_fill_first():
    result = run("areas-none")
    model, tanks = twin.load(TOWN / "town.inp").model, result.tables["roof_filling"]
    at = [model.node_index[name] for name in tanks["node"]]
    distance = np.hypot(*(model.nodes.xy[at] - model.nodes.xy[model.node_index["inlet"]]).T)
    level = np.array(tanks["inlet_level_m"])
    filled = np.array([np.inf if time is None else time for time in tanks["filled_s"]])
    assert spearmanr(level, filled).statistic > 0.8
    assert spearmanr(distance, filled).statistic > 0.5
    first = np.argsort(filled)[: len(filled) // 10]
    assert level[first].max() < np.median(level)
    assert np.median(distance[first]) < np.quantile(distance, 0.25)


@pytest.mark.parametrize("settings", [STEADY, ("transient.step=10",)], ids=["steady", "filling"])
def test_the_volume_delivered_follows_the_share(settings):
    delivered = []
    for share in (100, 90, 70, 50):
        result = run(f"supply-{share}", "duration=23:55:00", "record=[]", *settings)
        assert result.summary["volumes_m3"]["supplied"] == pytest.approx(share / 100 * 9100 / 0.75, rel=0.01)
        delivered.append(sum(result.tables["equity"]["received_m3"]) / share)
    assert delivered == pytest.approx([np.mean(delivered)] * 4, rel=0.1)


def test_areas_narrow_the_spread_of_pressure():
    results = [run(f"areas-{count}", "duration=3h") for count in ("none", 2, 4)]
    none, two, four = (result.summary["equity"]["pressure_sd_m"] for result in results)
    assert none > two > four


def test_the_commands_of_the_page_run(tmp_path):
    def shorter(words):
        return (
            [*words, "--set", "duration=10min", "--set", "transient.step=2"] if words[0] == "run" else words
        )

    run_guide("docs/intermittent.md", tmp_path, shorter)
    assert (tmp_path / "out/town/equity.csv").read_text("utf-8").startswith("node,elevation_m,")
