"""Cut-off zones, empty and full tanks, no flow, and steps that cannot be solved."""

import math

import numpy as np
import pytest

import twin
from tests.support.agreement import imbalance
from tests.support.line import HOUR, LINE, district, load_inp, pipe_loss, steered
from tests.support.paths import SHARED
from twin.simulation.loop import internals

TANK_AREA = math.pi  # 2 m across
FROM_A_TANK = LINE.replace("[RESERVOIRS]\nR 60", "[TANKS]\nR 57 3 1 5 2")
LAWS = [steered(law, node="c", target=25) for law in ("hl", "res", "ideal", "pilot", "pid")]


def status(link, **times):
    return [{"at": at, "set": {f"link.{link}.status": int(name == "opens")}} for name, at in times.items()]


@pytest.mark.parametrize("demand", [None, {"pressure_driven": {"required": 10}}])
def test_a_zone_that_is_cut_off_is_dry_and_named_and_recovers(line, demand):
    events = [*status("in", shuts=600, opens=1200), {"at": 0, "set": {"node.c.burst": 0.1}}]
    result = twin.run(line(events=events, demand=demand, leakage={"beta": 1e-8}))
    for quantity in ("pressure", "demand", "leak", "wet"):
        values = result[f"node.c.{quantity}"]
        assert values[0] > 0
        assert values[1:6] == pytest.approx([values[0], 0, 0, values[0], values[0]], abs=1e-4), quantity
    (warning,) = result.summary["warnings"]
    assert warning.startswith("At 600 s no source reached a, b, c.")
    assert result.summary["demand_m3"] == pytest.approx({"wanted": 36, "unserved": 6})
    assert imbalance(result.summary) < 1e-6


@pytest.mark.parametrize("valves", LAWS)
@pytest.mark.parametrize("link", ["in", "V", "out"])
def test_a_law_gets_its_node_back_after_it_was_cut_off(line, valves, link):
    result = twin.run(line(valves=valves, duration="48h", events=status(link, shuts="1h", opens="2h")))
    assert not result["node.c.wet"][12:24].any()
    assert result["node.c.wet"][25:].all()
    assert result["node.c.pressure"][-1] == pytest.approx(25, abs=0.2)
    assert result.summary["unconverged_steps"] == 0


def test_an_empty_tank_supplies_nothing(tmp_path):
    result = twin.run(load_inp(tmp_path, FROM_A_TANK, record_step=60))
    empty_at = 2 * TANK_AREA / 0.01
    assert result["node.R.level"] == pytest.approx(
        np.maximum(3 - 0.01 * result.time / TANK_AREA, 1), abs=1e-4
    )
    assert result["node.c.demand"] == pytest.approx(10 * (result.time < empty_at))
    held = 2 * TANK_AREA
    assert result.summary["volumes_m3"] == pytest.approx(
        {"supplied": 0, "consumed": held, "leaked": 0, "stored": -held}, abs=0.01
    )


@pytest.mark.parametrize("overflows", ["YES", "NO"])
def test_a_full_tank_spills_or_takes_no_more(line, overflows):
    more = f"[TANKS]\nT 40 3 1 5 2 0 * {overflows}\n[PIPES]\nriser R T 1000 150 100\n"
    result = twin.run(line(more))
    assert result["node.T.level"][-1] == pytest.approx(5)
    assert pipe_loss(result["link.riser.flow"][-1]) == pytest.approx(15 * (overflows == "YES"), abs=1e-3)
    assert result.summary["volumes_m3"]["stored"] == pytest.approx(2 * TANK_AREA, abs=0.03)
    assert (result.summary["leaked_m3"]["overflow"] > 50) == (overflows == "YES")
    assert imbalance(result.summary) < 1e-6


def test_a_looped_network_with_no_flow_is_level():
    result = twin.run(district(demand={"multiplier": 0}, leakage=None, valves=None))
    assert result["node.10.pressure"] == pytest.approx(26.22, abs=1e-4)
    assert max(np.abs(result[tag]).max() for tag in result if tag.endswith(".flow")) < 1e-4
    assert (result.summary["unconverged_steps"], result.summary["warnings"]) == (0, [])


@pytest.mark.parametrize("valves", LAWS[:-1])  # with no flow, no opening holds a pressure
def test_a_law_gets_through_hours_with_no_flow(line, valves):
    result = twin.run(line("[PATTERNS]\n1 1 0 0" + " 1" * 50, valves=valves, duration="48h"))
    assert result["valve.V.flow"][12:36] == pytest.approx(0, abs=1e-4)
    assert result["node.c.wet"].all()
    assert result["node.c.pressure"].min() > 0
    assert result["node.c.pressure"][-1] == pytest.approx(25, abs=0.2)
    assert result.summary["unconverged_steps"] == 0


def test_full_demand_below_zero_pressure_is_warned_of(line):
    (warning,) = twin.run(line(demand={"multiplier": 4})).summary["warnings"]
    assert f"down to {60 - 2 * pipe_loss(40):.2f} m, at c." in warning


def test_a_step_with_no_solution_is_counted_and_named(line):
    """A pressure breaker between two reservoirs cannot lose less than the 10 m between them."""
    more = "[RESERVOIRS]\nlow 50\n[VALVES]\nflat R low 100 GPV level\n[CURVES]\nlevel 0 1\nlevel 9 1\n"
    with pytest.warns(RuntimeWarning, match="At 0 s the solver did not converge.*link flat"):
        result = twin.run(line(more, duration=HOUR))
    assert result.summary["unconverged_steps"] == 13
    assert "link flat" in result.summary["warnings"][0]


@pytest.mark.shared
def test_tanks_that_run_empty_do_not_take_turns_every_second():
    keys = {"leakage": {"beta": 5e-9}, "demand": {"interpolate": True}, "control_step": 300}
    sim = twin.Simulation(twin.load(SHARED / "networks/ky12.inp", **keys))
    sim.run_to(200 * 300)
    assert internals(sim)[0].system.iterations < 200 * 100


def test_an_empty_tank_feeds_no_burst_beside_a_negative_demand(tmp_path):
    text = FROM_A_TANK.replace("a 0 0", "a 0 -12")
    result = twin.run(load_inp(tmp_path, text, events=[{"at": 0, "set": {"node.c.burst": 2}}]))
    assert result.summary["unconverged_steps"] == 0
    assert result["node.R.demand"][0] < 0
    assert result["node.R.demand"][-1] == 0
    assert imbalance(result.summary) < 1e-3
