"""Valves where EPANET refuses them, against EPANET with a short pipe put in."""

import random

import numpy as np
import pytest

import twin
from tests.support.agreement import imbalance
from tests.support.epanet import run_epanet

STATION = """[JUNCTIONS]
A 0 0
B 0 0
C 5 {demand} day
{stub}
[RESERVOIRS]
R 90
{outfall}
[PIPES]
P R A 800 300 120
Q B C 400 300 120
{pipes}
[VALVES]
{valves}
[PATTERNS]
day 0.05 0.3 1 2 1 0.1
[TIMES]
Duration 5
[OPTIONS]
Units LPS
"""
SHORT = "0.01 1000 150"


def station(path, valves, demand=0, stub="", outfall="", pipes=""):
    path.write_text(STATION.format(valves=valves, demand=demand, stub=stub, outfall=outfall, pipes=pipes))
    return path


@pytest.mark.parametrize("kind", ["PRV", "PSV"])
def test_valves_in_parallel_open_in_turn(tmp_path, kind):
    both_open = 0
    for seed in range(12):
        chance = random.Random(seed)
        first, second = chance.sample(range(30, 40) if kind == "PRV" else range(70, 85), 2)
        rest = {"demand": chance.uniform(60, 100)}
        drain = ""
        if kind == "PSV":
            rest["outfall"], drain = "S 40", "D C S 500 300 120\n"
        main = f"V A B 150 {kind} {first} 5\nW {{}} 80 {kind} {second} 5"
        ends, short = ("A X", f"T X B {SHORT}") if kind == "PRV" else ("X B", f"T A X {SHORT}")
        apart = station(tmp_path / "apart.inp", main.format(ends), stub="X 0 0", pipes=drain + short, **rest)
        scenario = twin.load(station(tmp_path / "joined.inp", main.format("A B"), pipes=drain, **rest))
        assert "in parallel" in str(scenario.model.warnings[0])
        result, reference = twin.run(scenario), run_epanet(apart)
        assert result.summary["unconverged_steps"] == 0
        for node in "ABC":
            assert result[f"node.{node}.head"] == pytest.approx(reference.head(node), abs=0.01)
        both_open += np.sum((result["link.V.flow"] > 1) & (result["link.W.flow"] > 1))
    assert both_open >= 5


@pytest.mark.parametrize("start", ["steady", "empty"])
@pytest.mark.parametrize("setting", [35, 36])
def test_inserted_prvs_may_feed_one_node_in_a_transient(tmp_path, start, setting):
    network = station(tmp_path / "net.inp", "", 200, pipes="M A B 50 150 120\nN A B 50 80 120")
    result = twin.run(
        twin.load(
            network,
            duration="50min",
            control_step="10min",
            engine="transient",
            transient={"step": 0.05, "start": start},
            demand={"pressure_driven": {"required": 40}},
            edits={"prvs": {"V": {"pipe": "M", "setting": 35}, "W": {"pipe": "N", "setting": setting}}},
        )
    )
    assert result["node.B.pressure"][-1] == pytest.approx(setting, abs=0.01)
    assert result.summary["unconverged_steps"] == 0
    assert abs(imbalance(result.summary)) < 1e-3


def test_no_prv_is_inserted_at_the_node_of_a_psv(tmp_path):
    with pytest.raises(twin.InputError, match="a PSV holds the pressure at 'A'"):
        twin.load(station(tmp_path / "net.inp", "V A B 150 PSV 70"), edits={"prvs": {"W": {"pipe": "P"}}})


def test_a_driven_prv_into_a_reservoir_loses_what_a_tcv_does(tmp_path):
    rest = {"demand": 10, "outfall": "S 40", "pipes": "M A B 50 150 120"}
    reference = run_epanet(station(tmp_path / "tcv.inp", "V C S 150 TCV 100", **rest))
    valves = {"V": {"opening": 1, "curve": {"c1": 2, "c2": 2}}}
    scenario = twin.load(station(tmp_path / "prv.inp", "V C S 150 PRV 30", **rest), valves=valves)
    assert "discharges into a reservoir" in str(scenario.model.warnings[0])
    assert twin.run(scenario)["node.C.head"] == pytest.approx(reference.head("C"), abs=0.05)
