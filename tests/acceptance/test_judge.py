"""The criteria on traces with known answers, and the expectations that are refused."""

import math

import numpy as np
import pytest

import twin
from tests.support.bench import GAUGE, OPENING, at, district
from twin.acceptance.criteria import BY_KEY, Trace
from twin.acceptance.judge import Judge
from twin.acceptance.suite import trials
from twin.errors import InputError
from twin.scenario.expectations import Expectation

DAMPING, TIME = 0.3, np.arange(0, 40, 0.001)
RINGING = math.sqrt(1 - DAMPING**2)
STEP_RESPONSE = 1 - np.exp(-DAMPING * TIME) * np.sin(RINGING * TIME + math.acos(DAMPING)) / RINGING


def find(key, limit, values, time=None, **keys):
    values = np.array(values, float)
    time = np.arange(len(values), dtype=float) if time is None else time
    expectation = Expectation.model_validate({"tag": "x", key: limit, **keys})
    return BY_KEY[key].find(Trace(time, values, values - keys.get("target", 0)), expectation, limit)


def verdicts(tmp_path, *expect, **keys):
    (trial,) = trials(district(tmp_path, **({"expect": list(expect), "record": []} | keys)))
    judge = Judge(trial.scenario)
    twin.Simulation(trial.scenario, on_rows=judge.rows).run_to(trial.scenario.end)
    return judge.verdicts()


@pytest.mark.parametrize("sign", [1, -1])
def test_overshoot_of_a_second_order_step(sign):
    figure, row = find("overshoot", 0.1, sign * STEP_RESPONSE, TIME, target=sign)
    assert figure == pytest.approx(math.exp(-math.pi * DAMPING / RINGING), abs=1e-6)
    assert STEP_RESPONSE[row - 1] <= 1.1 < STEP_RESPONSE[row]


def test_settling_time_of_a_first_order_step():
    decay = np.exp(-TIME / 5)
    figure, row = find("settle", 10, decay, TIME, band=0.02, target=0)
    assert (figure, TIME[row]) == (pytest.approx(5 * math.log(50), abs=0.001), 10)
    assert find("settle", 20, decay, TIME, band=0.02, target=0).first_breach is None


def test_a_value_that_leaves_the_band_again_has_not_settled():
    assert find("settle", 2, [5, 0, 0, 0, 1, 0], band=0.5, target=0) == (5, 4)
    assert find("settle", 2, [5, 0, 0, 1], band=0.5, target=0) == (math.inf, 3)


def test_travel_and_reversals_of_a_sine():
    time = np.linspace(0, 3, 1201)
    sine = 2 * np.sin(2 * np.pi * time)
    travel, row = find("travel", 8, sine, time)
    assert (travel, row) == (pytest.approx(24), 401)
    assert find("reversals", 6, sine, time) == (6, None)


def test_reversals_ignore_jitter_within_the_band_but_not_a_slow_turn():
    assert find("reversals", 0, [0, 1, 0.95, 2, 1.95, 3], band=0.1) == (0, None)
    assert find("reversals", 0, [0, 1, 0.96, 0.92, 0.88], band=0.1) == (1, 4)


def test_a_value_on_its_bound_passes():
    assert find("min", 1, [2, 1]) == (1, None)
    assert find("max", 2, [2, 1, 2.000001]) == (2.000001, 2)


def test_the_first_breach_is_the_earliest_in_the_window_of_any_tag(tmp_path, run):
    pressures = run()
    (verdict,) = verdicts(tmp_path, {"tag": "node.*.pressure", "max": 40, "from": "4h"})
    tags = [tag.name for tag in district(tmp_path).tags.match(["node.*.pressure"])]
    table = np.array([pressures[tag] for tag in tags])[:, 48:]
    row = np.flatnonzero((table > 40).any(axis=0))[0]
    assert verdict.breach.time == 300 * (48 + row)
    assert verdict.breach.value == pytest.approx(pressures[verdict.breach.tag.name][48 + row], abs=1e-6)
    assert verdict.figures["max"] == pytest.approx(table.max(), abs=1e-6)


def test_both_ends_of_a_window_count(tmp_path):
    tag, events = (
        "node.7.extra_demand",
        [at(600, "node.7.extra_demand", 1), at(900, "node.7.extra_demand", 0)],
    )
    windows = [{"to": 599}, {"to": 600}, {"from": 600}, {"from": 601}]
    found = verdicts(tmp_path, *({"tag": tag, "max": 0} | one for one in windows), events=events)
    assert [bool(verdict.breach) for verdict in found] == [False, True, True, False]


def test_travel_agrees_with_the_summary(tmp_path, run):
    (verdict,) = verdicts(tmp_path, {"tag": OPENING, "travel": 9})
    assert verdict.figures["travel"] == pytest.approx(run().summary["valves"]["PRV"]["travel"], abs=1e-4)


def test_settling_follows_the_valves_target_and_the_true_pressure(tmp_path):
    expect = [
        {"tag": tag, "from": "4h", "settle": "15min", "band": 0.5}
        for tag in (GAUGE, "valve.PRV.remote_pressure")
    ]
    keys = {"valves": {"PRV": {"controller": {"type": "hl", "node": "10", "target": 22.45}}}}
    keys["events"] = [at("4h", "valve.PRV.target", 30)]
    assert [one.figures["settle"] for one in verdicts(tmp_path, *expect, **keys)] == [300, 300]
    assert all(
        one.breach for one in verdicts(tmp_path, *expect, sensors={"g": {"tag": GAUGE, "bias": 1}}, **keys)
    )


@pytest.mark.parametrize(
    ("expect", "said"),
    [
        ([], "no expectation"),
        ([{"tag": GAUGE}], "expects nothing"),
        ([{"tag": "node.1O.pressure", "min": 1}], "matches no tag"),
        ([{"tag": "roof.*.volume", "min": 1}], "matches no tag"),
        ([{"tag": GAUGE, "min": 2, "max": 1}], "Swap"),
        ([{"tag": GAUGE, "min": 1, "from": "25h"}], "can never be checked"),
        ([{"tag": GAUGE, "min": 1, "from": 10, "to": 20}], "can never be checked"),
        ([{"tag": GAUGE, "settle": "2h", "band": 1, "to": "1h"}], "can never be checked"),
        ([{"tag": GAUGE, "reversals": 0, "to": 300}], "only 2 of the 3 rows"),
        ([{"tag": GAUGE, "settle": 0}], "Add `band`"),
        ([{"tag": GAUGE, "min": 1, "band": 1}], "nothing here uses"),
        ([{"tag": "node.7.pressure", "overshoot": 1}], "Add `target`"),
        ([{"tag": GAUGE, "min": ".nan"}], "min"),
    ],
)
def test_an_expectation_that_could_not_fail_is_refused(tmp_path, expect, said):
    with pytest.raises(InputError, match=said):
        trials(district(tmp_path, expect=expect))
