"""The adaptive law against HL, on the same demands."""

import numpy as np
import pytest

import twin
from tests.support.paths import SHARED
from twin.scenario.loading import vary
from twin.studies.critical import critical_nodes


def under(scenario, law, changes=None):
    (valve,) = scenario.valves
    steered = vary(scenario, {("valves", valve, "controller", "type"): law, "record": ["valve.*.*"]})
    run = twin.run(vary(steered, changes or {}))
    assert run.summary["unconverged_steps"] == 0
    return run, run.summary["valves"][valve]


def check_it_beats_hl(scenario, noise):
    (_, hl), (_, adaptive) = (under(scenario, law, {"demand.noise": noise}) for law in ("hl", "adaptive"))
    assert adaptive["mean_abs_error_m"] <= 0.6 * hl["mean_abs_error_m"]
    assert adaptive["travel"] <= 1.2 * hl["travel"]


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("noise", [0, 0.1, 0.2])
def test_on_the_district(district, noise, seed):
    stroke = 5000 if noise > 0.1 else 10_000
    check_it_beats_hl(vary(twin.load(district, seed=seed), {"valves.PRV.stroke_time": stroke}), noise)


def test_behind_a_motor_too_slow_for_the_noise_it_is_nearer_to_ideal_than_to_hl(district):
    scenario = twin.load(district, duration="4d", demand={"interpolate": True, "noise": 0.2})
    hl, adaptive, ideal = (under(scenario, law)[1]["mean_abs_error_m"] for law in ("hl", "adaptive", "ideal"))
    assert 0.5 * hl < ideal < adaptive < (hl + ideal) / 2


@pytest.mark.shared
@pytest.mark.parametrize("noise", [0, 0.1, 0.2])
def test_on_l_town(noise):
    check_it_beats_hl(twin.load(SHARED / "cases/ltown.yaml", duration="72h"), noise)


@pytest.mark.shared
@pytest.mark.parametrize(("file", "valve"), [("01-uk-style.inp", "V1"), ("hard/CTOWN.INP", "v1")])
def test_on_other_networks(file, valve):
    keys = {"duration": "48h", "warm_up": "24h", "control_step": "5min", "demand": {"interpolate": True}}
    scenario = twin.load(SHARED / "networks" / file, **keys)
    critical = critical_nodes(scenario)[valve]
    law = {"type": "hl", "node": critical.node, "target": critical.pressure - 3}
    check_it_beats_hl(vary(scenario, {"valves": {valve: {"stroke_time": 10_000, "controller": law}}}), 0.1)


@pytest.mark.parametrize("delay", ["5min", "15min", "1h"])
def test_a_late_gauge_does_not_make_it_hunt(district, delay):
    late = {"sensors.far": {"tag": "node.10.pressure", "delay": delay}}
    scores = under(twin.load(district), "adaptive", late)[1]
    assert scores["mean_abs_error_m"] < 0.05
    assert scores["travel"] < 0.6


@pytest.mark.parametrize("delay", [0, "15min"])
@pytest.mark.parametrize("node", ["7", "10"])
def test_it_recovers_from_a_hydrant(district, node, delay):
    tag = f"node.{node}.extra_demand"
    changes = {
        "events": [{"at": "38h", "set": {tag: 8}}, {"at": "41h", "set": {tag: 0}}],
        "sensors.far": {"tag": "node.10.pressure", "delay": delay},
    }
    run = under(twin.load(district), "adaptive", changes)[0]
    error, hours = np.abs(run["valve.PRV.remote_pressure"] - 22.45), run.time / 3600
    assert error[hours == 38] > 2
    assert error[(hours > 39.5) & (hours < 41)].max() < 0.3
    assert error[hours > 42].max() < 1
    assert error[hours > 47].max() < 0.1


def test_it_goes_on_by_what_it_has_learnt_when_the_gauge_dies(district):
    dead = {
        "sensors.far.tag": "node.10.pressure",
        "events": [{"at": "24h", "set": {"sensor.far.dropout": 1}}],
    }
    assert under(twin.load(district), "adaptive", dead)[1]["max_abs_error_m"] < 1.5
