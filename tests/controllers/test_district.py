"""The remote laws in closed loop, against the same loop around EPANET and the published trajectories."""

import math
from functools import partial

import numpy as np
import pytest
from epanet import toolkit as en

import twin
from tests.support.agreement import imbalance
from tests.support.epanet import opened
from tests.support.line import DISTRICT, district, steered
from tests.support.paths import SHARED

REMOTE = {"node": "10", "target": 22.45}
LAWS = {"hl": {}, "res": {}, "sd": {"gain": 0.001}}


def two_days(law, **settings):
    """With no leakage, from fully open, and scored on the second day."""
    return district(
        duration="48h", warm_up="24h", leakage=None, valves=steered(law, 10_000, 1, "PRV", **settings)
    )


def around_epanet(law, folder):
    """Node 10's pressure, with the valve a TCV whose coefficient is set at each step."""
    text = DISTRICT.read_text().replace("PRV   26.22", "TCV 1")
    (folder / "tcv.inp").write_text(text)
    with opened(folder / "tcv.inp") as project:
        pattern, valve = en.getpatternindex(project, "day"), en.getlinkindex(project, "PRV")
        factors = [en.getpatternvalue(project, pattern, hour + 1) for hour in range(24)]
        en.setoption(project, en.ACCURACY, 1e-6)
        en.openH(project)

        def solve(step, opening):
            en.setpatternvalue(project, pattern, 1, np.interp(step / 12, range(24), factors, period=24))
            en.setlinkvalue(project, valve, en.INITSETTING, 10**1.5 * opening**-2.8)
            en.initH(project, en.INITFLOW)
            en.runH(project)
            pressure = en.getnodevalue(project, en.getnodeindex(project, "10"), en.PRESSURE)
            return pressure, en.getlinkvalue(project, valve, en.HEADLOSS)

        opening, pressures = 1.0, []
        for step in range(577):
            pressure, loss = solve(step, opening)
            pressures.append(pressure)
            error, at = pressure - 22.45, solve(step + 1, opening)[1] if law == "hl" else loss
            wanted = opening * (at / (loss + error)) ** (1 / 2.8) if loss + error > 0 else math.inf
            wanted = opening - 0.001 * error if law == "sd" else wanted
            opening = np.clip(wanted, opening - 0.03, min(opening + 0.03, 1))
    return np.array(pressures)


@pytest.mark.parametrize("law", LAWS)
def test_the_loop_is_the_same_around_epanet(law, tmp_path):
    result = twin.run(two_days(law, **REMOTE, **LAWS[law]))
    assert result["node.10.pressure"] == pytest.approx(around_epanet(law, tmp_path), abs=0.01)


@pytest.mark.shared
@pytest.mark.parametrize(("law", "file"), [("hl", "hl"), ("res", "res"), ("sd", "sd-0.001")])
def test_the_published_trajectories_are_followed(law, file):
    valves = steered(law, 10_000, 1, "PRV", **REMOTE, **LAWS[law])
    result = twin.run(twin.load(SHARED / "cases/district.yaml", valves=valves))
    time, pressure, opening = np.loadtxt(SHARED / f"cases/loop-{file}.csv", delimiter=",", skiprows=1).T
    assert result.time == pytest.approx(time)
    assert result["node.10.pressure"] == pytest.approx(pressure, abs=0.03)
    assert result["valve.PRV.opening"] == pytest.approx(opening, abs=1e-4)


@pytest.mark.parametrize(
    ("law", "scores"),
    [("hl", (0.037, 0.35, 0.552)), ("res", (0.826, 21.4, 0.551)), ("sd", (1.915, 21.4, 0.55))],
)
def test_the_scores_of_the_second_day(law, scores):
    found = twin.run(two_days(law, **REMOTE, **LAWS[law])).summary["valves"]["PRV"]
    assert (found["mean_abs_error_m"], found["max_abs_error_m"], found["travel"]) == pytest.approx(
        scores, rel=0.02
    )


def test_too_high_a_gain_hunts_at_night():
    result = twin.run(two_days("sd", **REMOTE, gain=0.0028))
    night = result["valve.PRV.opening"][288 + 12 : 288 + 60]
    assert np.count_nonzero(np.diff(np.sign(np.diff(night)))) > 25
    assert result.summary["valves"]["PRV"]["travel"] > 2
    assert 3 < result.summary["valves"]["PRV"]["mean_abs_error_m"] < 4.6


@pytest.mark.parametrize(("noise", "error"), [(0.1, 0.18), (0.2, 0.34)])
def test_hl_chases_noise_in_the_demand(noise, error):
    keys = {"valves": steered("hl", valve="PRV", **REMOTE), "demand": {"interpolate": True, "noise": noise}}
    scenario = district(duration="7d", leakage=None, **keys)
    assert twin.run(scenario).summary["valves"]["PRV"]["mean_abs_error_m"] == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize(
    ("load", "valve"),
    [
        (district, "PRV"),
        pytest.param(partial(twin.load, SHARED / "cases/ltown.yaml"), "PRV-3", marks=pytest.mark.shared),
    ],
)
def test_remote_control_holds_its_node_and_saves_water(load, valve):
    held, left = (twin.run(load(record=[], **keys)).summary for keys in ({}, {"valves": None}))
    assert held["valves"][valve]["mean_abs_error_m"] < 0.05
    assert held["volumes_m3"]["leaked"] < left["volumes_m3"]["leaked"]
    assert imbalance(held) < 1e-4
    assert held["unconverged_steps"] == 0


def test_scores_with_nothing_after_the_warm_up_are_warned_of():
    (warning,) = twin.run(district(duration="1h")).summary["warnings"]
    assert "warm_up" in warning
