"""Leaks, bursts and demands against their equations, solved by SciPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, fsolve

import twin
from tests.support.agreement import imbalance
from tests.support.epanet import run_epanet
from tests.support.line import DEMAND, DISTRICT, HOUR, LENGTH, LINE, SWINGING, district, load_inp, pipe_loss

MM = 1e-3


def at_start(**values):
    return [{"at": 0, "set": {tag.replace("__", "."): value for tag, value in values.items()}}]


def end_pressure(outflow, outlet=40.0):
    """At c, when it loses outflow(pressure) L/s."""
    return brentq(lambda p: outlet - pipe_loss(outflow(p)) - p, -100, outlet)


@pytest.mark.parametrize(
    ("leakage", "law"),
    [
        ({"beta": 1e-7}, lambda p: 1e-7 * p),
        ({"beta": 1e-6, "alpha": 0.5}, lambda p: 1e-6 * p**0.5),
        ({"beta": 1e-9, "alpha": 2.3}, lambda p: 1e-9 * p**2.3),
        ({"model": "favad", "beta1": 5e-7, "beta2": 1e-8}, lambda p: 5e-7 * p**0.5 + 1e-8 * p**1.5),
    ],
)
def test_a_pipe_leaks_at_its_mean_pressure_half_at_each_end(line, leakage, law):
    def half(one, other):
        return 1000 * LENGTH * law((one + other) / 2) / 2

    def residuals(heads):
        a, c = heads
        fed = DEMAND + 2 * half(40, c) + half(60, a)  # the reservoir's end is at the level of a
        return [60 - pipe_loss(fed) - a, 40 - pipe_loss(DEMAND + half(40, c)) - c]

    a, c = fsolve(residuals, [50, 35], xtol=1e-12)
    result = twin.run(line(leakage=leakage))
    assert [result["node.a.head"][0], result["node.c.head"][0]] == pytest.approx([a, c], abs=MM)
    assert result["node.b.leak"] == pytest.approx(half(40, c), rel=1e-4)
    assert result["node.c.leak"] == pytest.approx(half(40, c), rel=1e-4)
    assert result.summary["leaked_m3"]["background"] == pytest.approx(
        7.2 * (half(60, a) + half(40, c)), rel=1e-4
    )
    assert imbalance(result.summary) < 1e-6


def test_pipes_may_have_their_own_coefficients(line):
    result = twin.run(line(leakage={"beta": 1e-7, "pipes": {"o*": {"beta": 0}}}))
    assert result["node.a.leak"].min() > 1
    assert not result["node.c.leak"].any()


def test_a_pipe_whose_mean_pressure_is_below_zero_does_not_leak(tmp_path):
    result = twin.run(load_inp(tmp_path, LINE.replace("c 0 10", "c 90 1"), leakage={"beta": 1e-7}))
    assert result["node.b.pressure"] == pytest.approx(40)
    assert not result["node.b.leak"].any()


@pytest.mark.parametrize("coefficient", [0.01, 2, 500])
def test_a_burst_is_an_orifice(line, coefficient):
    def outflow(p):
        return DEMAND + coefficient * max(p, 0) ** 0.5

    keys = {"events": at_start(node__c__burst=coefficient)}
    result = twin.run(line("[PIPES]\ntwin R a 1 1000 100\n", **keys))
    pressure = end_pressure(outflow)
    assert result["node.c.pressure"] == pytest.approx(pressure, abs=MM)
    assert result["node.c.leak"] == pytest.approx(outflow(pressure) - DEMAND, rel=1e-4)
    assert result["node.c.demand"] == pytest.approx(DEMAND)
    assert result.summary["leaked_m3"]["bursts"] == pytest.approx(
        3.6 * (outflow(pressure) - DEMAND), rel=1e-4
    )


def test_a_burst_draws_no_water_in_and_can_be_mended(line):
    sim = twin.Simulation(line(events=at_start(node__c__burst=2, node__c__extra_demand=30)))
    assert sim.read("node.c.pressure") < 0
    assert sim.read("node.c.leak") == 0
    sim.write("node.c.extra_demand", 0)
    sim.step()
    assert sim.read("node.c.leak") > 5
    sim.write("node.c.burst", 0)
    sim.step()
    assert (sim.read("node.c.leak"), sim.read("node.c.pressure")) == pytest.approx(
        (0, 40 - pipe_loss(10)), abs=MM
    )


@pytest.mark.parametrize("extra", [0, 7, -4])
@pytest.mark.parametrize(
    ("least", "required", "exponent"), [(0, 20, 0.5), (5, 60, 0.5), (30, 45, 1), (10, 50, 2), (45, 50, 0.5)]
)
def test_demand_and_extra_demand_follow_the_pressure(line, least, required, exponent, extra):
    def outflow(p):
        return (DEMAND + extra) * np.clip((p - least) / (required - least), 0, 1) ** exponent

    law = {"minimum": least, "required": required, "exponent": exponent}
    result = twin.run(line(demand={"pressure_driven": law}, events=at_start(node__c__extra_demand=extra)))
    pressure = end_pressure(outflow)
    assert result["node.c.pressure"] == pytest.approx(pressure, abs=MM)
    assert result["node.c.demand"] == pytest.approx(outflow(pressure), abs=1e-3)
    assert result.summary["volumes_m3"]["consumed"] == pytest.approx(3.6 * outflow(pressure), abs=1e-2)
    assert result.summary["demand_m3"]["wanted"] == pytest.approx(3.6 * (DEMAND + extra))


def test_a_starved_district_agrees_with_epanet(tmp_path):
    text = DISTRICT.read_text()
    options = "[OPTIONS]\nDemand Model PDA\nMinimum Pressure 15\nRequired Pressure 30\n"
    (tmp_path / "pda.inp").write_text(text.replace("[OPTIONS]", options))
    reference = run_epanet(tmp_path / "pda.inp")
    result = twin.run(load_inp(tmp_path, text, demand={"pressure_driven": {"minimum": 15, "required": 30}}))
    assert result.summary["demand_m3"]["unserved"] > 100
    for i, node in enumerate(reference.node_ids):
        assert result[f"node.{node}.head"] == pytest.approx(reference.heads[:, i], abs=MM)
        assert result[f"node.{node}.demand"] == pytest.approx(reference.demands[:, i], abs=1e-3)


def test_a_net_inflow_counts_as_supplied(line):
    result = twin.run(line(events=at_start(node__b__extra_demand=-4)))
    assert result["link.V.flow"] == pytest.approx(6)
    assert result.summary["volumes_m3"] == pytest.approx(
        {"supplied": 36, "consumed": 36, "leaked": 0, "stored": 0}
    )


@pytest.mark.parametrize("interpolate", [False, True])
def test_value_i_of_a_pattern_holds_at_i_pattern_steps(line, interpolate):
    result = twin.run(line(SWINGING, duration="9h", demand={"interpolate": interpolate}))
    values, hours = np.array([0.5, 1.5, 1.0, 2.0]), result.time / HOUR
    factor = np.interp(hours, range(4), values, period=4) if interpolate else values[hours.astype(int) % 4]
    assert result["node.c.demand"] == pytest.approx(DEMAND * factor)


def noisy(**keys):
    keys = {"duration": "7d", "demand": {"noise": 0.1}, "record": ["node.*.demand"], "valves": None} | keys
    result = twin.run(district(**keys))
    return np.array([result[f"node.{node}.demand"] for node in range(4, 11)])


def test_noise_is_normal_and_independent_by_node_and_step():
    shares = noisy() / noisy(demand=None) - 1
    assert stats.kstest(shares.ravel(), stats.norm(0, 0.1).cdf).pvalue > 0.001
    assert shares.std() == pytest.approx(0.1, rel=0.03)
    with_the_next = np.corrcoef(np.vstack((shares[:, 1:], shares[:, :-1])))
    assert np.abs(with_the_next - np.eye(14)).max() < 0.1


def test_noise_follows_the_seed_and_holds_for_a_control_step():
    first = noisy(duration="1h")
    np.testing.assert_array_equal(first, noisy(duration="1h"))
    assert (first != noisy(duration="1h", seed=1)).mean() > 0.95
    finer = noisy(duration="1h", record_step="1min")
    np.testing.assert_array_equal(finer, np.repeat(first, 5, axis=1)[:, :61])


def test_much_noise_never_turns_a_demand_into_a_source():
    assert noisy(duration="1d", demand={"noise": 1}).min() == 0
