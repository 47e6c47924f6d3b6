"""Rationed sources and roof tanks in the steady engine, against answers known in closed form."""

import math

import numpy as np
import pytest

import twin
from tests.support.agreement import imbalance
from tests.support.paths import SHARED
from twin.simulation.snapshot import Snapshot

HOUR = 3600
MAIN = "[JUNCTIONS]\na 0 {demand}\n[RESERVOIRS]\nR 30\n[PIPES]\np R a 1 500 140\n[OPTIONS]\nUnits LPS\n"
DRIVEN = {"pressure_driven": {"minimum": 0, "required": 10}}


@pytest.fixture
def main(tmp_path):
    """One node behind a main that loses no head."""

    def load(demand=1, more="", **keys):
        (tmp_path / "main.inp").write_text(MAIN.format(demand=demand) + more)
        return twin.load(tmp_path / "main.inp", record=["*.*.*"], demand=DRIVEN, **keys)

    return load


def hours_on(result):
    return (result.time[result["link.p.flow"] > 0.5] / HOUR).tolist()


def test_a_window_may_run_through_midnight(main):
    result = twin.run(main(duration="30h", sources={"R": {"supply": ["22:00", "2:00"]}}))
    assert hours_on(result) == [0, 1, 22, 23, 24, 25]
    assert result.summary["volumes_m3"]["supplied"] == pytest.approx(6 * 3.6)


def test_a_schedule_may_span_days_and_follows_the_clock(main):
    source = {"supply": [["8h", "10h"], ["1d 6h", "1d 7h"]], "repeat": "3d"}
    result = twin.run(main(more="[TIMES]\nStart ClockTime 6 AM", duration="80h", sources={"R": source}))
    assert hours_on(result) == [2, 3, 24, 74, 75]


def test_a_daily_volume_is_given_anew_each_midnight(main):
    result = twin.run(main(duration="47h", sources={"R": {"daily_volume": 9}}))
    assert hours_on(result) == [0, 1, 2, 24, 25, 26]
    assert result.summary["volumes_m3"]["supplied"] == pytest.approx(18)


def test_a_limit_on_flow_lowers_the_pressure_until_demand_meets_it(main):
    result = twin.run(main(duration=0, sources={"R": {"max_flow": 0.5}}))
    assert (result["link.p.flow"][0], result["node.a.pressure"][0]) == pytest.approx((0.5, 2.5), abs=1e-3)


def test_a_float_valve_is_an_orifice_until_its_tank_is_full(main):
    tanks = [{"node": "a", "height": 10, "count": 5, "volume": 2}]
    result = twin.run(main(duration="1h", control_step=60, roof_tanks=tanks))
    inflow = 5 * 0.57 * 0.28 * math.sqrt(2 * 9.81 * 20)
    assert result["roof.a.inflow"][[0, -1]] == pytest.approx([inflow, 1], rel=1e-3)
    assert result["roof.a.volume"][5] == pytest.approx(0.3 * (inflow - 1), rel=1e-3)
    assert result["roof.a.volume"].max() == pytest.approx(10)
    assert result.summary["equity"]["last_tank_filled_s"] == pytest.approx(10_000 / (inflow - 1), abs=60)


def test_users_get_only_what_a_tank_out_of_reach_holds(main):
    tanks = [{"node": "a", "height": 31, "count": 1, "volume": 9, "fill": 0.5}]
    result = twin.run(main(duration="5h", roof_tanks=tanks))
    assert result["roof.a.supplied"] == pytest.approx([1, 1, 0, 0, 0, 0], abs=1e-3)
    assert result.summary["equity"]["supply_ratio"] == pytest.approx(4.5 / 18)
    assert imbalance(result.summary) < 1e-9


def test_the_accounts_of_equity_resume_from_a_snapshot(main):
    tanks = [{"node": "a", "height": 10, "count": 1, "volume": 5}]
    scenario = main(duration="12h", roof_tanks=tanks, sources={"R": {"supply": ["2h", "4h"]}})
    first, second = twin.Simulation(scenario), twin.Simulation(scenario)
    first.run_to(5 * HOUR)
    saved = Snapshot.from_bytes(first.snapshot().to_bytes())
    second.run_to(9 * HOUR)
    whole = twin.run(scenario)
    for sim in (second, first, second):
        sim.restore(saved)
        sim.run_to(scenario.end)
        assert sim.summary() == whole.summary
        np.testing.assert_equal(sim.tables(), whole.tables)


@pytest.mark.shared
def test_a_source_at_its_limit_is_solved_when_all_it_feeds_is_full_or_out_of_reach():
    sized = {"node": "*", "litres_per_head": 200, "people_per_building": 8, "share": 0.5}
    scenario = twin.load(
        SHARED / "networks/01-uk-style.inp",
        duration="2d",
        control_step="15min",
        demand={"pressure_driven": {"minimum": 0, "required": 15}},
        sources={"R2": {"max_flow": 5.57}},
        roof_tanks=[{"height": height, **sized} for height in (5, 20)],
        record=[],
    )
    summary = twin.run(scenario).summary
    assert summary["unconverged_steps"] == 0
    assert imbalance(summary) < 1e-6
