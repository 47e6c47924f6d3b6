import math

import numpy as np
import pytest

from twin.scenario.roof_groups import daily_demand
from twin.simulation.accounts.equity import Equity, Sample, gini, uniformity


def test_gini_is_half_the_relative_mean_difference():
    random = np.random.default_rng(0)
    ratios, people = random.random(30), random.integers(1, 5, 30)
    each = np.repeat(ratios, people)
    assert gini(ratios, people * 1.0) == pytest.approx(np.abs(each[:, None] - each).mean() / 2 / each.mean())


@pytest.mark.parametrize(("ratios", "expected"), [([1, 1], (1, 0)), ([0, 0], (1, 0)), ([0, 1], (0, 0.5))])
def test_the_indices_at_their_extremes(ratios, expected):
    assert [index(np.array(ratios, float), np.ones(2)) for index in (uniformity, gini)] == pytest.approx(
        expected
    )


def followed(scenario, steps):
    """Two nodes ask for 1 L/s each. One is served throughout, and the other from 100 s on."""
    loaded = scenario("roof_tanks: [{node: 'b?', height: 3, count: 2, volume: 1}]")
    equity = Equity(loaded.model, loaded.roofs, daily_demand(loaded))
    for time in range(0, 100 * steps + 1, 100):
        pressure = np.array([99, 30, 10 * (time >= 100), 99, 0, 2.0])
        used = np.array([0, time, max(time - 100, 0), 0, 0, 0]) / 1000
        equity.add(Sample(time, pressure, pressure > 0, 2 * used, used, np.full(6, time / 1000)))
    return equity


def test_results_by_node_and_overall(scenario):
    equity, started, filled = followed(scenario, 2), np.array([100.0, 150]), np.array([180, math.nan])
    assert equity.summary(started, filled) == pytest.approx(
        {
            "received_share": 0.6 / 172.8,
            "unsupplied_share": 0,
            "dry_share": 0,
            "pressure_mean_m": 20,
            "pressure_sd_m": 10,
            "supply_ratio": 0.75,
            "uniformity": 2 / 3,
            "gini": 1 / 6,
            "tanks_started_share": 1,
            "last_tank_started_s": 150,
            "tanks_filled_share": 0.5,
            "last_tank_filled_s": None,
        }
    )
    tables = equity.tables(started, filled, np.array([2, 1.0]))
    assert tables["equity"]["node"] == ["010", "b1"]
    assert tables["equity"]["first_wet_s"] == [0, 100]
    assert tables["equity"]["unsupplied_s"] == pytest.approx([0, 100])
    assert tables["equity_series"]["unsupplied_share"] == pytest.approx([0.5, 0.5, 0])
    assert tables["roof_filling"]["filled_s"] == [180, None]


def test_the_series_of_a_long_run_stays_short_and_even(scenario):
    nothing = np.full(2, math.nan)
    times = followed(scenario, 9001).tables(nothing, nothing, np.zeros(2))["equity_series"]["time"]
    assert times == [*range(0, 900_001, 400), 900_100]
