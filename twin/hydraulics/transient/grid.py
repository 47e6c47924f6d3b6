"""How the pipes are cut into reaches that a wave crosses in one time step."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.hydraulics.elements.graph import GRAVITY
from twin.scenario.time_step import suggested_step, wave_speeds

if TYPE_CHECKING:
    from twin.scenario.model import Scenario


@dataclass(frozen=True, eq=False)
class Grid:
    """By link of the network. A link with no reach is rigid."""

    step: float
    reaches: Ints
    fraction: Floats  # of a reach more, made up by interpolating in time at the pipe's ends
    wave_speed: Floats  # as used
    given_speed: Floats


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
