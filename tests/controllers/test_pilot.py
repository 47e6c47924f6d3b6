"""The hydraulic pilot against its equation, integrated by SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import twin
from tests.support.line import SWINGING, pipe_loss, steered

STOP = 0.026


def outlet(lift, flow):
    terms = np.array([-0.02962, 0.0109, -0.00325, 0.0009]) @ np.exp(
        np.multiply.outer([-51.1322, -261, -683.17, -399.5], lift)
    )
    return 60 - pipe_loss(flow) - (flow / 1000 / (0.02107 + terms)) ** 2


@pytest.mark.parametrize(("opening", "seconds"), [(0.13, 20), (1, 6)])
def test_at_short_steps_the_lift_follows_its_equation(line, opening, seconds):
    def rate(_, x):
        error = 35 - outlet(x[0], 10)
        return 3700 * (0.02732 - x) * (1.1e-6 if error > 0 else 10e-6) * error

    valves = steered("pilot", opening=opening, target=35)
    result = twin.run(line(valves=valves, duration=seconds, control_step=0.5, record_step=0.001))
    exact = solve_ivp(rate, (0, seconds), [opening * STOP], t_eval=result.time, rtol=1e-9, atol=1e-12).y[0]
    assert result["valve.V.opening"] == pytest.approx(exact / STOP, abs=0.004)
    assert result["node.b.pressure"] == pytest.approx(outlet(result["valve.V.opening"] * STOP, 10), abs=0.01)
    assert result["node.b.pressure"][-1] == pytest.approx(35, abs=0.05)


def test_at_long_steps_it_holds_its_outlet_from_its_equilibrium(line):
    events = [{"at": 601, "set": {"node.c.extra_demand": 1}}]
    result = twin.run(line(SWINGING, valves=steered("pilot", target=30), duration="4h", events=events))
    assert result["node.b.pressure"] == pytest.approx(30, abs=1e-3)
    assert result["valve.V.opening"][0] * STOP == pytest.approx(
        brentq(lambda x: outlet(x, 5) - 30, 1e-4, STOP), 1e-4
    )


@pytest.mark.parametrize("step", [0.1, 1, 10, 49, 60])
def test_any_step_is_stable(line, step):
    events = [
        {"at": 10 * step, "set": {"node.c.extra_demand": -9}},
        {"at": 90 * step, "set": {"node.c.extra_demand": 8}},
    ]
    result = twin.run(
        line(valves=steered("pilot", target=30), duration=400 * step, control_step=step, events=events)
    )
    assert result["node.b.pressure"][[9, 89, -1]] == pytest.approx(30, abs=0.01)
    assert result.summary["valves"]["V"]["reversals"] <= 1
    assert result.summary["unconverged_steps"] == 0


def test_a_remote_gauge_trims_it_by_the_given_share(line):
    events = [{"at": 0, "set": {"valve.V.target": 25}}, {"at": 300, "set": {"valve.V.target": 33}}]
    result = twin.run(line(valves=steered("pilot", node="c", target=25, trim=0.5), events=events))
    assert result["node.c.pressure"][:5] == pytest.approx([25, 25, 29, 31, 32], abs=1e-3)
