"""The transient engine, as a simulation sees it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.hydraulics.elements.layout import Layout
from twin.hydraulics.plant import Plant
from twin.hydraulics.solver.newton import solve
from twin.hydraulics.solver.system import narrow_matrix
from twin.hydraulics.transient import step
from twin.hydraulics.transient.grid import Grid, grid_figures, overdamped, with_rigid
from twin.hydraulics.transient.initial_state import empty_out, lay_mains, standing_water, water_in_mains
from twin.hydraulics.transient.mains import build_mains
from twin.scenario.model import Scenario
from twin.scenario.transient import PumpInertia
from twin.simulation.accounts import envelope
from twin.simulation.engine import SteadyEngine
from twin.simulation.extension import Tables


class TransientEngine(SteadyEngine):
    def __init__(self, scenario: Scenario, plant: Plant, layout: Layout, grid: Grid) -> None:
        super().__init__(plant)
        self._scenario, self._layout, s = scenario, layout, plant.system
        self._grid = grid
        ceiling = float(s.nodes.head.max())
        if scenario.transient.start == "empty":
            holds = empty_out(plant, scenario.model, layout)
        else:
            solve(s)  # once more, since a residual would ring on as a wave
            loss = np.where(s.links.flow == 0, 0, s.links.drop)[layout.link_place]
            flow = s.links.flow[layout.link_place]
            self._grid = grid = with_rigid(grid, overdamped(scenario, grid, flow, loss))
            holds = standing_water(s, scenario.model, layout)
        plant.recorder.step = grid.step * max(round(scenario.row_step / grid.step), 1)
        self._give_pumps_inertia()
        narrow_matrix(s, layout, grid.reaches[layout.links] == 0)
        self._mains = build_mains(scenario, plant, layout, grid, ceiling)
        lay_mains(plant, self._mains, holds, s.links.flow.copy())

    def _give_pumps_inertia(self) -> None:
        pumps, network = self.plant.system.pumps, self._scenario.model
        given = [(network.links_matching(name), own) for name, own in self._scenario.transient.pumps.items()]
        pumps.run_down[:], pumps.start_up[:] = PumpInertia().run_down, PumpInertia().start_up
        for links, own in given:
            chosen = np.isin(self._layout.links[pumps.link], links)
            pumps.run_down[chosen], pumps.start_up[chosen] = own.run_down, own.start_up

    def advance(self, until: float) -> None:
        step.advance(self.plant, self._mains, until)

    def state(self) -> Iterator[tuple[str, NDArray[Any]]]:
        yield from super().state()
        yield from self._mains.views("mains.")

    def water(self) -> float:
        in_vessels = float(self._mains.vessels.water.sum())
        return super().water() + in_vessels + water_in_mains(self._mains, self.plant.system)

    def spilled(self) -> float:
        return super().spilled() + self._mains.vessels.spilled

    def summary(self, tables: Tables) -> dict[str, Any]:
        return {
            "transient": grid_figures(self._scenario, self._grid)
            | {"pipes_not_full": self._mains.columns.partial},
            "envelope": envelope.summary(self._scenario, tables["envelope"]),
        }

    def warnings(self) -> list[str]:
        return list(envelope.warnings(self._scenario, self._mains, self._layout))

    def tables(self) -> Tables:
        least = self.plant.system.nodes.least_pressure
        return {"envelope": envelope.table(self._scenario, self._mains, self._layout, least)}
