"""How the pipes are cut into reaches that a wave crosses in one time step."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.hydraulics.elements.graph import GRAVITY
from twin.scenario.base import Fault

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

MOST_REACHES = 10_000_000
MOST_STEPS = 10**10
_MISFIT = 1e-4  # by which a control step may miss being a whole number of steps
_RIGID_SHARE = 0.02  # of all pipe length, that a suggested step leaves rigid
_ROUND_STEPS = [digit * 10.0**power for power in range(-6, 1) for digit in (1, 2, 5)]


@dataclass(frozen=True, eq=False)
class Grid:
    """By link of the network. A link with no reach is rigid."""

    step: float
    reaches: Ints
    fraction: Floats  # of a reach more, made up by interpolating in time at the pipe's ends
    wave_speed: Floats  # as used
    given_speed: Floats


def wave_speeds(scenario: "Scenario") -> Floats:
    network, keys = scenario.model, scenario.transient
    speeds, pipes = np.full(len(network.links.ids), keys.wave_speed), np.flatnonzero(network.is_pipe)
    groups = [(network.links_matching(name), own) for name, own in keys.pipes.items()]
    for links, own in [(pipes.tolist() if keys.wall else [], keys), *groups]:
        speeds[links] = [own.speed(bore) for bore in network.links.diameter[links].tolist()]
    return speeds


def make_grid(scenario: "Scenario") -> Grid:
    step, speed, length = scenario.time_step, wave_speeds(scenario), scenario.model.links.length
    exact = length / (speed * step)
    nearest = np.maximum(np.round(exact), 1)
    fits = np.abs(exact / nearest - 1) <= scenario.transient.wave_speed_tolerance + 1e-9
    reaches = np.where(fits, nearest, np.floor(exact))
    return Grid(
        step=step,
        reaches=reaches.astype(np.int64),
        fraction=np.where(fits | (reaches == 0), 0.0, exact - reaches),
        wave_speed=np.where(fits, speed * exact / nearest, speed),
        given_speed=speed,
    )


def overdamped(scenario: "Scenario", grid: Grid, flow: Floats, loss: Floats) -> Flags:
    """The pipes whose friction at these flows stops a wave within a reach or two."""
    area = np.pi / 4 * scenario.model.links.diameter**2
    found: Flags = (np.abs(loss) - 1e-3) * GRAVITY * area > 0.5 * grid.reaches * grid.wave_speed * np.abs(
        flow
    )
    return found


def with_rigid(grid: Grid, rigid: Flags) -> Grid:
    return replace(grid, reaches=np.where(rigid, 0, grid.reaches), fraction=np.where(rigid, 0, grid.fraction))


def _divides(step: float, period: float) -> bool:
    return abs(period / step / max(round(period / step), 1) - 1) <= _MISFIT


def fitting_step(scenario: "Scenario", most: float) -> float:
    """A step of at most `most` on which the control steps and the rows fall: a round one if there is one."""
    periods = (scenario.tc, scenario.row_step)
    round_ones = [step for step in _ROUND_STEPS if most / 3 < step <= most * (1 + 1e-9)]
    fitting = [step for step in round_ones if all(_divides(step, period) for period in periods)]
    return fitting[-1] if fitting else min(periods) / math.ceil(min(periods) / most - 1e-9)


def suggested_step(scenario: "Scenario") -> float:
    """The longest step that leaves at most 2 % of the length rigid, and gives the median pipe 4 reaches."""
    pipes = scenario.model.is_pipe
    if not pipes.any():
        return scenario.time_step
    length = scenario.model.links.length[pipes]
    crossing = length / wave_speeds(scenario)[pipes]
    short, median = np.quantile(crossing, (_RIGID_SHARE, 0.5), weights=length, method="inverted_cdf")
    return fitting_step(scenario, float(min(short, median / 4)))


def grid_faults(scenario: "Scenario") -> Iterator[Fault]:
    """A step that cannot work, with one that would."""
    step = scenario.transient.step
    crossings = float((scenario.model.links.length / wave_speeds(scenario)).sum())
    least = max(crossings / MOST_REACHES, scenario.end / MOST_STEPS)
    if step < least:
        enough = next((one for one in _ROUND_STEPS if one >= least), least)
        cause = (
            f"this step gives {crossings / step:,.0f} reaches and {scenario.end / step:,.0f} steps, and the "
            f"limits are {MOST_REACHES:,} and {MOST_STEPS:,}"
        )
        yield Fault(("step",), cause, f"Use a step of at least {enough:g}s.")
        return
    for key, period in (("control_step", scenario.tc), ("record_step", scenario.row_step)):
        if not _divides(step, period):
            other = step * max(round(period / step), 1)
            cure = f"Use a step of {fitting_step(scenario, step):.6g}s, or a `{key}` of {other:.6g}s."
            yield Fault(("step",), f"the `{key}` of {period:g} s is not a whole number of steps", cure)
            return


def grid_figures(scenario: "Scenario", grid: Grid) -> dict[str, float]:
    network = scenario.model
    rigid, length = network.is_pipe & (grid.reaches == 0), network.links.length
    return {
        "step_s": grid.step,
        "suggested_step_s": suggested_step(scenario),
        "reaches": int(grid.reaches.sum()),
        "elastic_pipes": int((grid.reaches > 0).sum()),
        "interpolated_pipes": int((grid.fraction > 0).sum()),
        "rigid_pipes": int(rigid.sum()),
        "rigid_length_share": float(length[rigid].sum() / max(length.sum(), 1e-9)),
        "wave_speed_change_max": float(np.abs(grid.wave_speed / grid.given_speed - 1).max(initial=0)),
    }


def describe_grid(scenario: "Scenario") -> list[str]:
    found = grid_figures(scenario, make_grid(scenario))
    return [
        f"Transient engine, with a step of {found['step_s']:g} s. "
        f"Suggested step: {found['suggested_step_s']:g} s.",
        f"Elastic pipes: {found['elastic_pipes']:,}, in {found['reaches']:,} reaches. "
        f"Rigid pipes, too short for the step: {found['rigid_pipes']:,} "
        f"({found['rigid_length_share']:.1%} of the length).",
        f"Wave speeds adjusted by at most {found['wave_speed_change_max']:.1%} to fit whole reaches. "
        f"Pipes that would need more, and are interpolated instead: {found['interpolated_pipes']:,}.",
    ]
