"""Runs the shadows of `--validate` side by side."""

from collections.abc import Callable
from functools import partial
from typing import Any

from twin.errors import InputError, Problem, RunError
from twin.shadow import validation
from twin.shadow.follower import Follower
from twin.studies.jobs import Failure, Job, Runner

TABLE = "validation.csv"


def gauges_to_withhold(follower: Follower) -> list[int]:
    if gauges := validation.gauges(follower):
        return gauges
    cause = "--validate needs a gauge of pressure or head inside the network"
    cure = "Meters, and gauges at a reservoir, a tank or a valve's outlet, drive the model. Add another."
    raise InputError(Problem(cause, cure, str(follower.scenario.origin.file)))


def validated(
    follower: Follower, feed: validation.Feed, runner: Runner, show: Callable[[float], None]
) -> dict[str, Any]:
    """The figures of all the gauges, and under `rows` those of each. `show` gets the number done."""
    scenario, gauges, rows = follower.scenario, gauges_to_withhold(follower), list[validation.Row]()
    plain = validation.uncorrected(feed, scenario)
    jobs = [Job(scenario, {}, partial(validation.withheld, feed, gauge)) for gauge in gauges]
    for gauge, estimates in zip(gauges, runner(jobs), strict=True):
        if isinstance(estimates, Failure):
            raise RunError(
                f"The shadow without {follower.estimator.sensors.names[gauge]} failed: {estimates.reason}"
            )
        rows.append(validation.scores(follower, feed, gauge, estimates, plain))
        show(len(rows))
    span = {"from": validation.judged_from(feed, scenario.tc) * scenario.tc, "to": feed[-1][0] * scenario.tc}
    return span | validation.overall(rows) | {"rows": rows}
