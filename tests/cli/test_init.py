import re
import shutil

import pytest

import twin
from adapters.cli import execute
from tests.support.guides import run_guide
from tests.support.paths import ROOT, SHARED

INP = (ROOT / "configs/district.inp").read_text()


def init(folder, network=None):
    return execute(["init", str(folder), *(["--network", str(network)] if network else [])])


def uncommented(folder):
    """The scenario with each commented-out key turned on, one at a time."""
    text = (folder / "scenario.yaml").read_text("utf-8")
    for found in re.finditer(r"^( *)# (\w+): .*\n(?:\1#   .*\n)*|^# \w+:\n(?:#   .*\n)+", text, re.MULTILINE):
        before = (
            re.sub(r"\n    controller:.*", "", text[: found.start()]) if found[1] else text[: found.start()]
        )
        block = re.sub(r"(?m)^( *)# ", r"\1", found[0])
        (folder / "tried.yaml").write_text(before + block + text[found.end() :], "utf-8")
        yield twin.load(folder / "tried.yaml")


def test_the_demo_holds_its_target_and_each_suggestion_in_it_runs(tmp_path):
    assert init(tmp_path / "demo") == 0
    assert (
        twin.run(twin.load(tmp_path / "demo/scenario.yaml")).summary["valves"]["PRV"]["mean_abs_error_m"]
        < 0.1
    )
    tried = list(uncommented(tmp_path / "demo"))
    assert len(tried) >= 9
    assert all(twin.run(scenario).summary["unconverged_steps"] == 0 for scenario in tried)


def test_the_example_law_holds_its_target():
    law = {"type": "cautious.py:Cautious", "node": "10", "target": 22.45}
    result = twin.run(twin.load(ROOT / "configs/district.yaml", valves={"PRV": {"controller": law}}))
    assert result.summary["valves"]["PRV"]["mean_abs_error_m"] < 0.2


@pytest.mark.parametrize("valve", ["PRV", "010", "é#{1}:*\\"])
def test_a_users_network_gets_its_critical_node_and_todays_lowest_pressure(tmp_path, valve):
    network = tmp_path / "my #1 Måløy.INP"
    network.write_text(INP.replace("\n PRV ", f"\n {valve} "), "utf-8")
    assert init(tmp_path / "mine", network) == 0
    before = twin.run(twin.load(network))["node.10.pressure"]
    network.unlink()
    scenario = twin.load(tmp_path / "mine/scenario.yaml")
    law = scenario.valves[valve].controller
    assert law.node == "10"
    assert before.min() - 0.1 < law.settings.target <= before.min()
    assert twin.run(scenario)["node.10.pressure"].mean() == pytest.approx(law.settings.target, abs=0.05)
    assert scenario.opcua
    assert len(list(uncommented(tmp_path / "mine"))) >= 5


def test_a_network_with_no_prv_still_runs(tmp_path, capsys):
    (tmp_path / "net.inp").write_text(INP.replace("PRV   26.22", "TCV 1"))
    assert init(tmp_path, tmp_path / "net.inp") == 0
    assert "no PRV" in capsys.readouterr().err
    assert twin.load(tmp_path / "scenario.yaml").valves == {}
    (edited,) = [scenario for scenario in uncommented(tmp_path) if "NEW_PRV" in scenario.model.link_index]
    assert twin.run(edited)["valve.NEW_PRV.outlet_pressure"] == pytest.approx(30)


@pytest.mark.parametrize("name", ["scenario.yaml", "district.inp", "cautious.py"])
def test_no_file_is_overwritten(tmp_path, capsys, name):
    (tmp_path / name).write_text("mine")
    assert init(tmp_path) == 2
    assert name in capsys.readouterr().err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "mine")]


def test_mistakes_write_nothing(tmp_path):
    shutil.copy(ROOT / "configs/district.inp", tmp_path)
    assert init(tmp_path / "district.inp") == 2
    assert init(tmp_path / "a", tmp_path / "missing.inp") == 2
    assert init(tmp_path / "a", ROOT / "configs/district.yaml") == 2
    assert [file.name for file in tmp_path.iterdir()] == ["district.inp"]


@pytest.mark.shared
def test_each_valve_of_l_town_holds_its_node(tmp_path):
    assert init(tmp_path, SHARED / "networks/L-TOWN.inp") == 0
    scores = twin.run(twin.load(tmp_path / "scenario.yaml", record=[])).summary["valves"]
    assert sorted(scores) == ["PRV-1", "PRV-2", "PRV-3"]
    assert all(score["mean_abs_error_m"] < 0.05 for score in scores.values())


def test_the_page_on_commands(tmp_path):
    run_guide("docs/commands.md", tmp_path)
    assert (tmp_path / "tags.csv").read_text("utf-8").startswith("name,")
    assert (
        twin.load(tmp_path / "out/demo/as-run/scenario.yaml").valves["PRV"].controller.settings.target == 25
    )
