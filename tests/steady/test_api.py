"""The Python API: tags, refusals and results."""

import math

import numpy as np
import pytest

import twin
from tests.support.line import DISTRICT, LINE, district, load_inp, pipe_loss, steered
from twin.errors import Refusal
from twin.simulation import results


def test_the_first_example():
    scenario = district(duration="24h")
    result = twin.run(scenario)
    assert result.time.shape == result["node.10.pressure"].shape == (289,)
    assert result.summary["volumes_m3"].keys() == {"supplied", "consumed", "leaked", "stored"}
    sim = twin.Simulation(scenario)
    assert sim.read("node.10.pressure") == result["node.10.pressure"][0]
    sim.write("valve.PRV.target", 25.0)
    sim.step()
    assert sim.read("node.10.pressure") == pytest.approx(25, abs=0.02)


def test_tags_are_in_metres_and_litres_whatever_the_file_uses(tmp_path):
    us = "[RESERVOIRS]\nR 200\n[JUNCTIONS]\nn.1.x 100 158.503\n[PIPES]\n1.10 R n.1.x 1 40 100\n"
    sim = twin.Simulation(load_inp(tmp_path, us))
    sim.write("node.n.1.x.extra_demand", 5)
    sim.write("node.n.1.x.burst", 2)
    sim.step()
    tags = ["node.n.1.x.head", "node.n.1.x.pressure", "node.n.1.x.demand", "link.1.10.flow"]
    assert [sim.read(tag) for tag in tags] == pytest.approx([60.96, 30.48, 15, 15 + 2 * 30.48**0.5], rel=1e-5)


def test_a_valve_shows_its_own_instruments(line):
    sim = twin.Simulation(line(valves=steered("hl", node="c", target=25)))
    inlet = 60 - pipe_loss(10)
    shown = {"flow": 10, "inlet_pressure": inlet, "outlet_pressure": 40, "head_loss": inlet - 40}
    shown |= {"remote_pressure": 40 - pipe_loss(10), "target": 25}
    assert {name: sim.read(f"valve.V.{name}") for name in shown} == pytest.approx(shown, abs=1e-3)


@pytest.mark.parametrize(
    ("tag", "value", "reason"),
    [
        ("node.x.burst", 1, Refusal.UNKNOWN_TAG),
        ("node.R.burst", 1, Refusal.UNKNOWN_TAG),
        ("valve.in.target", 1, Refusal.UNKNOWN_TAG),
        ("node.*.burst", 1, Refusal.UNKNOWN_TAG),
        ("", 1, Refusal.UNKNOWN_TAG),
        ("node.c.pressure", 1, Refusal.READ_ONLY),
        ("valve.V.opening", 1, Refusal.READ_ONLY),
        ("valve.V.command", 1, Refusal.READ_ONLY),
        ("sim.time", 1, Refusal.READ_ONLY),
        ("valve.V.target", math.nan, Refusal.NOT_A_NUMBER),
        ("valve.V.target", "25", Refusal.NOT_A_NUMBER),
        ("valve.V.target", None, Refusal.NOT_A_NUMBER),
        ("valve.V.target", np.array([1.0, 2.0]), Refusal.NOT_A_NUMBER),
        ("valve.V.target", math.inf, Refusal.OUT_OF_RANGE),
        ("valve.V.target", -1, Refusal.OUT_OF_RANGE),
        ("node.c.burst", -1, Refusal.OUT_OF_RANGE),
        pytest.param("node.c.extra_demand", 10**400, Refusal.OUT_OF_RANGE, id="past every float"),
        ("link.in.status", 0.5, Refusal.OUT_OF_RANGE),
        ("sim.advance", 1.5, Refusal.OUT_OF_RANGE),
    ],
)
def test_a_refused_write_changes_nothing(line, tag, value, reason):
    sim = twin.Simulation(line(valves=steered("hl", node="c", target=25)))
    before = sim.snapshot()
    with pytest.raises(twin.WriteRefused) as refused:
        sim.write(tag, value)
    assert refused.value.reason == reason
    assert tag in str(refused.value)
    np.testing.assert_equal(sim.snapshot().arrays, before.arrays)


@pytest.mark.parametrize("value", [np.float32(2), np.int64(2), 2])
def test_any_kind_of_number_can_be_written(line, value):
    sim = twin.Simulation(line())
    sim.write("node.c.burst", value)
    assert sim.read("node.c.burst") == pytest.approx(2)


def test_a_misspelt_tag_gets_the_nearest_name(line):
    with pytest.raises(KeyError, match="Did you mean 'pressure'"):
        twin.Simulation(line()).read("node.c.presure")
    with pytest.raises(KeyError, match=r"add it to `record`.*node\.c\.head"):
        twin.run(line(record=["node.c.head"]))["node.b.head"]


def test_a_result_lists_its_tags(line):
    result = twin.run(line(record=["link.in.flow", "node.?.wet"]))
    assert list(result) == result.tags
    assert result.tags[0] == "link.in.flow"
    assert ("node.c.wet" in result, "node.c.head" in result) == (True, False)
    assert twin.run(line(record=[])).tags == []


def test_a_path_in_place_of_a_scenario_is_explained():
    with pytest.raises(TypeError, match=r"twin\.load"):
        twin.run(str(DISTRICT))


def test_a_result_too_large_for_memory_lies_in_a_file(line, monkeypatch):
    small = twin.run(line())
    monkeypatch.setattr(results, "_MOST_IN_MEMORY", 10)
    large = twin.run(line())
    assert isinstance(large.time, np.memmap)
    np.testing.assert_equal([large[tag] for tag in large], [small[tag] for tag in small])


def test_advance_runs_to_a_step_and_never_back(line):
    sim = twin.Simulation(line())
    for asked, reached in [(3, 3), (2, 3), (20, 20)]:  # also past the duration
        sim.write("sim.advance", asked)
        assert (sim.read("sim.step"), sim.read("sim.time")) == (reached, 300 * reached)


def test_simulations_of_one_scenario_share_nothing(tmp_path):
    scenario = load_inp(tmp_path, LINE, valves=steered("pid", node="c", target=25))
    before, sim = twin.run(scenario), twin.Simulation(scenario)
    for tag in ("node.c.burst", "valve.V.target", "link.out.status"):
        sim.write(tag, 1)
        sim.step()
    after = twin.run(scenario)
    np.testing.assert_equal([after[tag] for tag in after], [before[tag] for tag in before])


def test_the_clock_runs_to_its_limit_and_no_further(line):
    times = "[TIMES]\nHydraulic Timestep 2400\nPattern Timestep 2400\nReport Timestep 2400\n"
    sim = twin.Simulation(line(times, duration="10000d", control_step="100d"))
    sim.run_to(sim.scenario.end)
    with pytest.raises(twin.RunError, match="past 10000 days"):
        sim.step()
    assert (sim.steps, sim.unconverged) == (100, 0)
