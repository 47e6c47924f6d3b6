"""Plants whose demand jumps and runs early, and that have many leaks. EPANET is the plant."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.shadow.village import DAY, HOUR, TAGS, follow, follower_of
from tests.support.leak_years import Hole, apart, judged, make_year
from twin.shadow import state

LEARN = 4 * DAY


def follower(folder, inp):
    return follower_of(folder, inp, {"learn": LEARN}, control_step=900)


@pytest.fixture(scope="module")
def year(inp):
    return cache(lambda days, holes=(), **keys: make_year(inp, TAGS, days, 7, holes, **keys))


def test_mornings_that_come_early_or_late_raise_nothing(tmp_path, inp, year):
    shadow = follower(tmp_path, inp)
    errors = follow(shadow, year(12, late=3600.0)[0])
    assert not shadow.alarms.records
    assert np.sqrt(np.mean(np.square(errors[96:]))) < 0.04
    assert shadow.summary()["shadow"]["fallback_steps"] == 0


def test_a_first_early_morning_raises_nothing(tmp_path, inp, year):
    """From 03:00 on the last day, the plant runs two hours ahead."""
    feed, shadow = year(6.5, jumps=0.0, late=0.0)[0], follower(tmp_path, inp)
    columns = [TAGS.index(tag) for tag in TAGS if tag.startswith("node.a") or "main" in tag]
    rows = np.flatnonzero((feed.time >= 5 * DAY + 3 * HOUR) & (feed.time < 5 * DAY + 7 * HOUR))
    ahead = make_year(inp, TAGS, 6.5, 7, jumps=0.0, late=0.0, early={5: 2 * HOUR})[0]
    assert np.abs(ahead.readings - feed.readings)[rows][:, columns].max() > 10  # L/s
    follow(shadow, ahead)
    assert not shadow.alarms.records


def test_a_burst_at_dawn_is_still_found(tmp_path, inp, year):
    at = 6 * DAY + 5.5 * HOUR
    holes, shadow = (Hole("a33e", 0.014, at, at),), follower(tmp_path, inp)
    follow(shadow, year(6.6, holes)[0])
    ((alarm, verdict, _, _),) = judged(shadow.scenario.model, holes, shadow.alarms.records)
    assert verdict == "true"
    assert alarm["time"] - at <= 1.25 * HOUR


MANY = tuple(
    Hole(pipe, 0.011, LEARN + (1 + 2.5 * n) * DAY, LEARN + (1 + 2.5 * n + 3 * (n % 3 == 2)) * DAY)
    for n, pipe in enumerate(("a51e", "a14s", "a33e", "a54e", "a21s", "a24e", "a41s", "a12e"))
)


@pytest.fixture(scope="module")
def crowded(tmp_path_factory, inp, year):
    """A shadow that has followed eight leaks, and its state on day 20."""
    shadow, feed = follower(tmp_path_factory.mktemp("crowded"), inp), year(27, MANY)[0]
    follow(shadow, feed, 20 * DAY)
    saved = state.to_bytes(shadow, {})
    follow(shadow, feed)
    return shadow, saved


def test_eight_leaks_at_once_are_one_alarm_each(crowded, year):
    shadow, leaks = crowded[0], year(27, MANY)[1]
    rows = list(judged(shadow.scenario.model, MANY, shadow.alarms.records))
    assert [verdict for _, verdict, _, _ in rows].count("true") >= 7
    assert len(shadow.alarms.records) <= len(MANY)
    assert len(shadow.alarms.standing) >= 7
    assert shadow.value("shadow.burst_flow") == pytest.approx(leaks[-96:].sum(axis=1).mean(), rel=0.2)


def test_a_restart_among_many_leaks_gives_the_same_incidents(tmp_path, inp, crowded, year):
    """The solver starts from other flows, which can tip the fit to a pipe nearby."""
    shadow = follower(tmp_path, inp)
    state.from_bytes(crowded[1], tmp_path).restore(shadow)
    follow(shadow, year(27, MANY)[0])
    for one, other in zip(shadow.alarms.records, crowded[0].alarms.records, strict=True):
        assert abs(one["time"] - other["time"]) <= 6 * HOUR
        assert apart(shadow.scenario.model, one["links"][0], other["links"][0]) <= other["radius"]


def test_a_leak_that_grows_for_weeks_is_placed_and_its_repair_is_seen(tmp_path, inp, year):
    holes, shadow = (Hole("a43e", 0.009, LEARN, LEARN + 16 * DAY, 22 * DAY),), follower(tmp_path, inp)
    feed, leaks = year(24, holes)
    follow(shadow, feed)
    ((alarm, verdict, _, distance),) = judged(shadow.scenario.model, holes, shadow.alarms.records)
    assert (verdict, len(shadow.alarms.records)) == ("true", 1)
    assert distance <= alarm["radius"]
    assert alarm["flow"] == pytest.approx(leaks.max(), rel=0.3)
    assert 22 * DAY <= alarm["cleared"] < 23.5 * DAY


def test_leaks_from_before_the_learning_are_their_zones_background(tmp_path, inp, year):
    holes = tuple(Hole(pipe, 0.01, 0.0, 0.0) for pipe in ("a51e", "a14s"))
    (feed, leaks), shadow = year(8, holes), follower(tmp_path, inp)
    follow(shadow, feed)
    zone = shadow.summary()["shadow"]["zones"]["a00"]
    flows = feed.readings[:, TAGS.index("link.main.flow")] - feed.readings[:, TAGS.index("link.pump.flow")]
    night = (feed.time >= 7 * DAY + 2 * HOUR) & (feed.time <= 7 * DAY + 4 * HOUR)
    assert zone["night_flow_lps"] == pytest.approx(flows[night].mean(), rel=0.02)
    assert zone["background_lps"] == pytest.approx(leaks.sum(axis=1).mean(), rel=0.3)
    assert not shadow.alarms.records


def test_a_rounded_gauge_that_repeats_by_chance_is_not_stuck(tmp_path, inp, year):
    feed, shadow = year(6)[0], follower(tmp_path, inp)
    readings, at = feed.readings.copy(), int((5 * DAY + HOUR) / 900)
    readings[at : at + 5, 0] = readings[at, 0]
    follow(shadow, replace(feed, readings=readings))
    assert not shadow.alarms.records
