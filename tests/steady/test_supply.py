"""Roof tanks and rationed sources in the steady engine."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import twin
from tests.support.agreement import imbalance
from tests.support.line import DAY, HOUR, pipe_loss


def tanks(**keys):
    return [{"node": "c", "height": 12, "count": 8, "volume": 2} | keys]


def float_valves(count, height, direct=0.0):
    """The L/s into the tanks at c while their valves are open."""

    def excess(q):
        above = max(40 - pipe_loss(q + direct) - height, 0)
        return 1000 * count * 0.57 * 2.8e-4 * math.sqrt(2 * 9.81456 * above) - q

    return brentq(excess, 0, 100)


@pytest.mark.parametrize("share", [1, 0.4])
def test_a_tank_fills_through_its_float_valve_and_then_passes_on_the_demand(line, share):
    result = twin.run(line(roof_tanks=tanks(share=share), duration="3h"))
    inflow = float_valves(8, 12, 10 * (1 - share))
    assert result["roof.c.inflow"][[0, -1]] == pytest.approx([inflow, 10 * share], rel=1e-3)
    assert result["roof.c.supplied"] == pytest.approx(10 * share)
    assert result["roof.c.volume"] == pytest.approx(
        np.minimum((inflow / 1000 - 0.01 * share) * result.time, 16), abs=0.2
    )
    assert result["link.out.flow"] == pytest.approx(result["node.c.demand"], abs=1e-3)
    assert result.summary["volumes_m3"] == pytest.approx(
        {"supplied": 124, "consumed": 108, "leaked": 0, "stored": 16}, rel=1e-4
    )


def test_users_get_only_what_a_tank_out_of_reach_holds(line):
    result = twin.run(line(roof_tanks=tanks(height=45, fill=0.5)))
    assert not result["roof.c.inflow"].any()
    assert result["roof.c.volume"] == pytest.approx(np.maximum(8 - 0.01 * result.time, 0), abs=1e-4)
    assert result["roof.c.supplied"] == pytest.approx(10 * (result.time < 800))
    assert result.summary["demand_m3"] == pytest.approx({"wanted": 36, "unserved": 28}, rel=1e-5)


def test_low_tanks_fill_first_and_hold_the_pressure_down(line):
    groups = [*tanks(height=5, count=20, share=0.5), *tanks(height=30, count=20, share=0.5)]

    def rates(_, held):
        def inflows(p):
            open_valves = 20 * 0.57 * 2.8e-4 * np.sqrt(2 * 9.81456 * np.maximum(p - np.array([5, 30]), 0))
            return np.minimum(open_valves, 0.005 + (40 - held) / 30)

        def excess(p):
            loss = pipe_loss(1000 * max(inflows(p).sum(), 0))
            return min(40, 60 - loss) - loss - p

        gain = inflows(brentq(excess, 0, 41)) - 0.005
        return np.where(held > 0, gain, np.maximum(gain, 0))

    result = twin.run(line(roof_tanks=groups, duration="3h", record_step=60))
    exact = solve_ivp(rates, (0, 3 * HOUR), [0, 0], t_eval=result.time, max_step=15).y
    assert exact[1, exact[0] < 39].max() == 0
    assert result["roof.c.volume"] == pytest.approx(exact.sum(axis=0), abs=0.5)


def test_a_source_gives_no_more_than_its_flow(line):
    result = twin.run(line(sources={"R": {"max_flow": 6}}, demand={"pressure_driven": {"required": 20}}))
    assert result["link.in.flow"] == pytest.approx(6, rel=1e-4)
    assert result["node.R.demand"] == pytest.approx(-6, rel=1e-4)
    assert result["node.c.pressure"] == pytest.approx(20 * 0.6**2, abs=0.01)


def test_a_limit_that_is_not_reached_changes_nothing(line):
    plain, limited = (twin.run(line(sources=given)) for given in (None, {"R": {"max_flow": 11}}))
    assert limited["node.a.head"] == pytest.approx(plain["node.a.head"], abs=1e-4)


def test_a_daily_volume_runs_out_and_comes_back_at_midnight(line):
    more = "[TIMES]\nStart ClockTime 6 PM\n"
    result = twin.run(line(more, sources={"R": {"daily_volume": 100}}, duration="24h"))
    since = np.where(result.time < 6 * HOUR, result.time, result.time - 6 * HOUR)
    assert result["node.c.demand"] == pytest.approx(10 * (since < 10_000), abs=1e-3)
    assert result.summary["volumes_m3"]["supplied"] == pytest.approx(200)


def test_tanks_carry_their_users_through_the_hours_without_supply(line):
    keys = {"sources": {"R": {"supply": [["22h", 7300]]}}, "duration": 2 * DAY}
    bare, stored = (twin.run(line(roof_tanks=given, **keys)) for given in (None, tanks(fill=1)))
    clock = bare.time % DAY
    assert list(bare["node.c.wet"]) == list((clock < 7300) | (clock >= 22 * HOUR))
    assert bare.summary["volumes_m3"]["consumed"] == pytest.approx(2 * 0.01 * (7300 + 2 * HOUR))
    assert stored.summary["volumes_m3"]["consumed"] == pytest.approx(
        bare.summary["volumes_m3"]["consumed"] + 32, 1e-4
    )
    assert imbalance(stored.summary) < 1e-5
