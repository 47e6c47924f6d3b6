"""What the shadow says of its own worth: quality, validation, and the calibrated model."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from epanet import toolkit as en

import twin
from adapters.cli import execute
from tests.shadow.village import (
    DAY,
    HOUR,
    LEARN,
    TAGS,
    alarms_in,
    follow,
    follower_of,
    shadow,
    write_scenario,
)
from tests.support.epanet import opened
from tests.support.feeds import Leak, make_feed
from tests.support.measured import in_epanet, rms, table

AT = LEARN + 2 * HOUR


def scrambled(feed, since, until):
    """Each gauge is off by another few metres at each step, as when a gateway mixes up its channels."""
    noise = np.random.default_rng(0).normal(0, 8, feed.readings.shape) * ["node.a" in tag for tag in TAGS]
    return replace(
        feed, readings=feed.readings + noise * ((feed.time >= since) & (feed.time < until))[:, None]
    )


def test_an_estimate_that_misses_its_gauges_gives_way_to_the_model_and_says_so(
    tmp_path, inp, plant, out, capsys
):
    feed = scrambled(plant(3), AT, AT + 600)
    export = feed.part(feed.time > LEARN).write(tmp_path / "feed.csv")
    assert shadow(write_scenario(tmp_path, inp), out, "--replay", export) == 0
    series, summary = table(out / "series.csv"), json.loads((out / "summary.json").read_text())
    bad = series["shadow.quality"] == 0
    assert series["time"][bad].tolist() == [AT, AT + 300]
    assert summary["shadow"]["fallback_steps"] == 2
    assert "it misses node.a" in summary["warnings"][0]
    assert "cannot be trusted" in capsys.readouterr().err
    bare = twin.run(twin.load(inp, duration=AT, record=["node.a55.pressure"]))["node.a55.pressure"][-1]
    assert series["node.a55.pressure"][bad][0] == pytest.approx(bare, abs=0.5)
    true = feed.pressures[-12:, twin.load(inp).model.node_index["a55"]]
    assert rms(series["node.a55.pressure"][-12:] - true) < 0.05


def test_a_lasting_fallback_is_one_alarm_and_no_value_or_advice_is_good(learned, plant):
    follower = learned({"min_pressure": 60})
    follower.estimator.quality.fault = lambda *_: "it misses node.a43.pressure by 9.0 m"
    follow(follower, plant(3), LEARN + 2 * HOUR)
    (alarm,) = follower.alarms.records
    assert alarm["kind"] == "model"
    assert "by 9.0 m" in alarm["message"]
    assert "node.a55.pressure" in follower.bad_tags()
    assert follower.value("shadow.quality") == 0
    assert "cannot be trusted" in follower.doubts_advice()


def test_a_node_that_the_file_puts_on_a_mountain_is_the_only_bad_one(tmp_path, inp, plant):
    wrong = tmp_path / "wrong.inp"
    wrong.write_text(inp.read_text().replace("a22 14 ", "a22 140 "))
    follower = follower_of(tmp_path, wrong)
    follow(follower, plant(0.5))
    assert {name.split(".")[1] for name in follower.bad_tags()} == {"a22"}
    assert "a22" in follower.warnings(None)[0]
    assert follower.value("shadow.quality") == 1
    assert not follower.alarms.records


def test_validation_withholds_each_gauge(tmp_path, inp, capsys):
    tags = [TAGS[i] for i in (1, 2, 4, 6, 9, 10, 11)]
    file = write_scenario(tmp_path, inp, {"sensors": [{"tag": tag} for tag in tags]}, control_step="1h")
    feed = make_feed(inp, tags, 3, seed=3).part(slice(None, None, 12))
    out = tmp_path / "out"
    assert shadow(file, out, "--replay", feed.write(tmp_path / "feed.csv"), "--validate", "--workers", 1) == 0
    rows = {row["gauge"]: row for row in csv.DictReader((out / "validation.csv").read_text().splitlines())}
    assert list(rows) == tags[:4]
    # The same by hand: a shadow that does not have the gauge.
    alone = follower_of(tmp_path, inp, {"sensors": [{"tag": tag} for tag in tags[1:]]}, control_step="1h")
    errors = np.array(follow(alone, replace(feed, readings=feed.readings[:, 1:])))
    by_hand = rms(errors[24:, alone.scenario.model.node_index["a11"]])
    assert float(rows[tags[0]]["shadow_rms_m"]) == pytest.approx(np.hypot(by_hand, 0.02), rel=0.4)
    assert all(0.015 < float(row["shadow_rms_m"]) < float(row["model_rms_m"]) / 2 for row in rows.values())
    assert "at 4 of 4 gauges" in capsys.readouterr().out
    assert execute(["report", str(out)]) == 0
    assert "Withheld gauge" in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("tags", "replay", "message"),
    [(TAGS, False, "needs recorded readings"), (TAGS[9:], True, "needs a gauge")],
)
def test_validation_needs_an_export_and_a_gauge(tmp_path, inp, plant, capsys, tags, replay, message):
    file = write_scenario(tmp_path, inp, {"sensors": [{"tag": tag} for tag in tags]})
    flags = ["--replay", plant(0.1).write(tmp_path / "feed.csv")] * replay
    assert shadow(file, tmp_path / "out", "--validate", *flags) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("law", "roughness"), [("H-W", " 110"), ("D-W", " 0.5"), ("C-M", " 0.012")])
def test_the_calibrated_model_in_epanet_is_far_nearer_to_the_plant(tmp_path, inp, law, roughness):
    town = tmp_path / "town.inp"
    text = inp.read_text().replace(" 110\n", f"{roughness}\n").replace(" 120\n", f"{roughness}\n")
    town.write_text(text.replace("Units LPS", f"Units LPS\nHeadloss {law}"))
    feed = make_feed(town, TAGS, 3, seed=2).part(slice(None, None, 3))
    file = write_scenario(tmp_path, town, control_step=900)
    assert shadow(file, tmp_path / "out", "--replay", feed.write(tmp_path / "feed.csv")) == 0
    pump, level = (feed.readings[:, TAGS.index(tag)] for tag in ("link.pump.flow", "node.T.pressure"))
    before, after = (
        rms(in_epanet(model, feed.time, {"pump": pump > 1}, {"T": level}) - feed.pressures)
        for model in (town, tmp_path / "out/calibrated.inp")
    )
    assert after < 0.4 * before


def test_a_standing_burst_is_an_emitter_of_the_calibrated_model(tmp_path, inp, plant, out):
    feed = plant(3, leaks=(Leak("a34", 3, AT),))
    export = feed.part(feed.time > LEARN).write(tmp_path / "feed.csv")
    assert shadow(write_scenario(tmp_path, inp), out, "--replay", export) == 0
    assert len(alarms_in(out)) == 1
    with opened(out / "calibrated.inp") as project:
        node = en.getnodeindex(project, "a34")
        emitter = en.getnodevalue(project, node, en.EMITTER)
    assert emitter * np.sqrt(feed.pressures[-1, node - 1]) == pytest.approx(3, rel=0.15)
    assert table(out / "leakage.csv")["time"].tolist() == [0, DAY, 2 * DAY]


def test_hours_of_scrambled_readings_leave_the_calibration_as_it_was(learned, plant):
    follower = learned()
    before = follower.summary()["shadow"]
    follow(follower, scrambled(plant(3), AT, AT + 3 * HOUR), AT + 3 * HOUR - 1)
    after = follower.summary()["shadow"]
    assert after["fallback_steps"] > 0
    for key in ("demand_factor", "resistance_factor"):
        assert after[key] == pytest.approx(before[key], rel=0.1)


def test_a_whole_town_without_pressure_is_no_good_estimate(tmp_path, inp):
    wrong = tmp_path / "wrong.inp"
    wrong.write_text(inp.read_text().replace("R 90", "R -30"))
    follower = follower_of(tmp_path, wrong, {"sensors": [{"tag": "node.R.head"}]})
    list(follower.follow(0, np.array([-30.0])))
    assert follower.value("shadow.quality") == 0
    assert "water cannot have" in follower.warnings(None)[0]
