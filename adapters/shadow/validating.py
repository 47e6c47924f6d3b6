"""Runs the shadows of `--validate` side by side."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from twin.arrays import Flags, Floats
from twin.errors import InputError, Problem, RunError
from twin.shadow import validation
from twin.shadow.follower import Follower
from twin.studies.jobs import Failure, Job, Runner

TABLE = "validation.csv"
LEAST_STEPS = 24


def gauges_to_withhold(follower: Follower) -> list[int]:
    if gauges := validation.gauges(follower):
        return gauges
    cause = "--validate needs a gauge of pressure or head inside the network"
    cure = "Meters, and gauges at a reservoir, a tank or a valve's outlet, drive the model. Add another."
    raise InputError(Problem(cause, cure, str(follower.scenario.origin.file)))


def validated(
    follower: Follower, steps: list[tuple[int, Floats, Flags]], runner: Runner, show: Callable[[float], None]
) -> dict[str, Any]:
    """The figures of all the gauges, and under `rows` those of each. `show` gets the number done."""
    scenario, gauges, rows = follower.scenario, gauges_to_withhold(follower), list[validation.Row]()
    feed = [(step, readings) for step, readings, _ in steps]
    sound = [(step, np.where(faulty, np.nan, readings)) for step, readings, faulty in steps]
    plain = validation.uncorrected(feed, scenario)
    jobs = [Job(scenario, {}, partial(validation.withheld, feed, gauge)) for gauge in gauges]
    for gauge, estimates in zip(gauges, runner(jobs), strict=True):
        if isinstance(estimates, Failure):
            raise RunError(
                f"The shadow without {follower.estimator.sensors.names[gauge]} failed: {estimates.reason}"
            )
        rows.append(validation.scores(follower, sound, gauge, estimates, plain))
        show(len(rows))
    span = {"from": validation.judged_from(feed, scenario.tc) * scenario.tc, "to": feed[-1][0] * scenario.tc}
    return span | validation.overall(rows) | {"rows": rows}
