"""Estimates against EPANET as the plant."""

import json

import numpy as np
import pytest

import twin
from tests.shadow.village import DAY, LEARN, TAGS, alarms_in, follow, follower_of, shadow
from tests.support.feeds import make_feed, pipe_distance
from tests.support.measured import rms
from tests.support.paths import SHARED
from twin.shadow.model import Model


def test_pressures_are_far_better_than_the_bare_model_and_as_good_as_claimed(learned, plant, inp):
    follower, feed = learned(), plant(3)
    errors, doubts = [], []
    for time in feed.time[feed.time > LEARN]:
        errors += follow(follower, feed, time)
        doubts.append(follower.estimator.doubt[: len(errors[0])])
    bare = twin.run(twin.load(inp, duration="3d", record=["node.*.pressure"]))
    missed = np.column_stack([bare[tag] for tag in bare.tags]) - feed.pressures
    assert rms(errors) < 0.03 < 0.3 < rms(missed)
    assert 0.4 < np.median(np.abs(errors) / doubts) / 0.674 < 1.3  # the median size of a standard normal
    assert not follower.alarms.records


def test_the_calibration_finds_the_plants_demand_and_roughness(learned_folder):
    summary = json.loads((learned_folder / "summary.json").read_text())
    assert summary["shadow"]["demand_factor"] == pytest.approx(1.08, abs=0.08)
    assert summary["shadow"]["resistance_factor"] == pytest.approx(0.93**-1.852, abs=0.12)
    water = summary["volumes_m3"]
    assert water["supplied"] == pytest.approx(water["consumed"] + water["stored"], rel=1e-3)


def test_slopes_agree_with_small_changes(learned):
    estimator = learned().estimator
    model, u, values = estimator.model, estimator.unknowns, estimator.kalman.values

    def outputs(values):
        model.correct(u.correction(values, estimator.time), np.zeros(model.size))
        assert model.solve()
        return estimator.observer.outputs()

    outputs(values)
    slopes = estimator.observer.view(values, estimator.time, 0.1, anew=True).slopes
    for unknown in range(u.blends.start + 3):
        change = 0.01 * np.eye(len(values))[unknown]
        found = (outputs(values + change) - outputs(values - change)) / 0.02
        np.testing.assert_allclose(slopes[:, unknown], found, rtol=0.02, atol=0.02, err_msg=u.labels[unknown])


def test_a_gap_is_bridged_with_growing_doubt_and_one_alarm(learned, plant):
    follower, feed = learned(), plant(3)
    before = follower.estimator.doubt.copy()
    rows = follower.follow(round(LEARN / 300) + 60, feed.readings[round(LEARN / 300) + 60])
    for _ in range(59):
        next(rows)
    assert np.median(follower.estimator.doubt[:30] / before[:30]) > 2
    list(rows)
    assert rms(follow(follower, feed)) < 0.03
    assert [(a["kind"], a["time"], a["cleared"]) for a in follower.alarms.records] == [
        ("feed", LEARN + 7200, LEARN + 18_000)
    ]


def test_a_pump_without_a_sensor_is_followed_from_the_pressures(tmp_path, inp):
    tags = [tag for tag in TAGS if tag != "link.pump.flow"]
    follower = follower_of(tmp_path, inp, {"sensors": [{"tag": tag} for tag in tags]})
    errors = follow(follower, make_feed(inp, tags, 3.5, seed=5))
    assert rms(errors[2 * DAY // 300 :]) < 0.04
    assert not follower.alarms.records


def test_a_full_tank_stays_full_whatever_its_gauge_says(tmp_path, inp):
    model = Model(follower_of(tmp_path, inp).scenario)
    correction = np.zeros(model.size + len(model.settings))
    correction[model.tanks] = 4.05
    model.correct(correction, np.zeros(model.size))
    assert 3.99 < model.levels()[0] < 4
    assert -1 in model.switches()
    model.flip(-1)
    correction[model.tanks] = 3.97
    model.correct(correction, np.zeros(model.size))
    assert model.levels()[0] == pytest.approx(4)


@pytest.mark.shared
def test_the_ltown_export(tmp_path):
    cases = SHARED / "cases"
    assert shadow(cases / "ltown-shadow.yaml", tmp_path, "--replay", cases / "ltown-feed.csv") == 0
    (alarm,) = alarms_in(tmp_path)
    assert 0 <= alarm["time"] - 727_200 <= 900
    assert alarm["flow"] == pytest.approx(5, rel=0.15)
    assert pipe_distance(twin.load(cases / "ltown-shadow.yaml").model, "n523", alarm["links"][0]) < 300
    names = (cases / "ltown-truth.csv").read_text().partition("\n")[0].split(",")
    truth = np.loadtxt(cases / "ltown-truth.csv", delimiter=",", skiprows=1)
    with (tmp_path / "series.csv").open() as file:
        header = file.readline().strip().split(",")
        series = np.loadtxt(file, delimiter=",", usecols=[header.index(name) for name in names])
    assert rms(series[(truth[:, 0] / 300).astype(int)] - truth) < 0.012
