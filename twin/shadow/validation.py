"""How far the shadow can be trusted: each gauge is withheld in turn, and its readings are then the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from controllers.times import DAY
from twin.arrays import Floats
from twin.network.model import NONE
from twin.scenario.model import Scenario
from twin.shadow.boundaries import drive, solve_uncorrected
from twin.shadow.follower import Follower
from twin.shadow.model import Model
from twin.shadow.sensors import Sensors
from twin.shadow.unknowns import Unknowns

Feed = Sequence[tuple[int, Floats]]  # each step that had readings, with them in the sensors' units
Row = dict[str, Any]


def gauges(follower: Follower) -> list[int]:
    """The sensors to withhold: those of pressure or head, but for the ones that give a boundary."""
    estimator = follower.estimator
    inside = np.flatnonzero(estimator.sensors.node != NONE)
    return [i for i in inside.tolist() if i not in estimator.unknowns.gauges]


def judged_from(feed: Feed, tc: float) -> int:
    """The first step that counts. The first day is left out, or the first third if that is less."""
    return feed[0][0] + min(round(DAY / tc), (feed[-1][0] - feed[0][0]) // 3)


def withheld(feed: Feed, gauge: int, scenario: Scenario) -> Floats:
    """For each step of a shadow without this gauge: the estimate there, its s.d., and 1 if it was good."""
    follower, rows = Follower(scenario), []
    estimator, node = follower.estimator, follower.estimator.sensors.node[gauge]
    for step, readings in feed:
        list(follower.follow(step, np.where(np.arange(len(readings)) == gauge, np.nan, readings)))
        rows.append((estimator.expected[gauge], estimator.doubt[node], not estimator.quality.why))
    return np.array(rows)


def uncorrected(feed: Feed, scenario: Scenario) -> Floats:
    """For each step, what the sensors would read in the file's model, driven by the measured boundaries."""
    model, sensors = Model(scenario), Sensors(scenario)
    u, rows, last = Unknowns(model, sensors), [], 0.0
    for step, given in feed:
        time, readings = step * scenario.tc, sensors.convert(given)
        if time - last > 2 * DAY:
            model.jump(time)
        elif time > last:
            model.advance(time)
        drive(model, sensors, readings)
        solved, last = solve_uncorrected(model, sensors, u, time, readings), time
        rows.append(np.where(solved, sensors.read(model.state()), np.nan))
    return np.array(rows)


def scores(follower: Follower, feed: Feed, gauge: int, estimates: Floats, plain: Floats) -> Row:
    """One gauge's row, from what `withheld` and `uncorrected` gave. This `feed` has only sound readings."""
    sensors, first = follower.estimator.sensors, judged_from(feed, follower.scenario.tc)
    read = np.array(
        [sensors.convert(readings)[gauge] if step >= first else np.nan for step, readings in feed]
    )
    counts = ~np.isnan(read)
    (estimate, doubt, good), read = estimates[counts].T, read[counts]
    errors, spread = estimate - read, np.hypot(doubt, sensors.noise(np.zeros(sensors.count))[gauge])
    return {
        "gauge": sensors.names[gauge],
        "readings": int(counts.sum()),
        "shadow_rms_m": _rms(errors),
        "model_rms_m": _rms(plain[counts, gauge] - read),
        "shadow_mean_m": _mean(errors),
        "shadow_worst_m": float(np.abs(errors).max()) if len(errors) else np.nan,
        "stated_sd_m": _rms(spread),
        "within_2_sd": _mean(np.abs(errors) <= 2 * spread),
        "good": _mean(good),
    }


def overall(rows: list[Row]) -> Row:
    """Of the gauges that had readings."""
    table = {key: np.array([row[key] for row in rows if row["readings"]]) for key in rows[0]}
    return {
        "gauges": len(table["gauge"]),
        "better": int((table["shadow_rms_m"] < table["model_rms_m"]).sum()),
        **{key: _rms(table[key]) for key in ("shadow_rms_m", "model_rms_m", "stated_sd_m")},
        "within_2_sd": _mean(table["within_2_sd"]),
    }


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def _rms(values: Floats) -> float:
    return float(np.sqrt(_mean(values**2)))
