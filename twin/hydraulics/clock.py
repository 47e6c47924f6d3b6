"""The time of a run, and the periods that cut it into steps."""

from typing import TYPE_CHECKING

import numpy as np

from controllers.times import DAY, INSTANT
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.jit import inline

if TYPE_CHECKING:
    from twin.scenario.model import Scenario


class Clock(Block):
    time: State[float] = 0.0
    steps: State[int] = 0  # control steps done
    control_step: float
    hydraulic_step: float
    pattern_step: float
    pattern_start: float
    rule_step: float
    clock_start: float


def build_clock(scenario: "Scenario") -> Clock:
    times = scenario.model.times
    return Clock(
        control_step=scenario.tc,
        hydraulic_step=times.hydraulic_step,
        pattern_step=times.pattern_step,
        pattern_start=times.pattern_start,
        rule_step=max(min(times.rule_step, scenario.tc), 1),
        clock_start=times.clock_start,
    )


@inline
def periods(time: float, period: float) -> float:
    """How many whole periods have passed."""
    return float(np.floor((time + INSTANT) / period))


@inline
def next_multiple(time: float, period: float) -> float:
    return (periods(time, period) + 1) * period


@inline
def since_daily(clock: Clock, time: float, time_of_day: float) -> float:
    """The seconds since the network's clock last showed this time of day."""
    since = time + clock.clock_start - time_of_day
    return since - periods(since, DAY) * DAY
