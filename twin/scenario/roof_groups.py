"""From the `roof_tanks` key to arrays: tables read, globs matched and tanks sized."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controllers.times import DAY
from twin.arrays import Floats, Ints
from twin.errors import Problem
from twin.globs import is_glob
from twin.network.demands import mean_demand
from twin.scenario.base import InputProblem, KeyPath, unknown_id
from twin.scenario.roof_tanks import MOST_GROUPS, RoofTanks
from twin.scenario.wording import MOST_PROBLEMS

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

_ROUNDING = 1e-3  # shares typed as 0.3334 three times are taken as thirds


@dataclass(frozen=True, eq=False)
class RoofGroups:
    """A row for each group of like tanks, in the order given."""

    node: Ints
    height: Floats  # of the inlets above the node
    count: Floats
    volume: Floats  # of one tank, in m³
    share: Floats  # of the node's demand; at a node they add up to 1 at most
    fill: Floats
    valve_area: Floats  # Cv·a of one tank's float valve, in m²

    def __len__(self) -> int:
        return len(self.node)

    @property
    def capacity(self) -> Floats:
        """What each group holds when full, in m³."""
        return self.count * self.volume


class _Entry(NamedTuple):
    tanks: RoofTanks
    path: KeyPath
    row: str = ""  # "file:line: " if it is from a table

    def problem(self, key: str, cause: str, cure: str) -> InputProblem:
        return InputProblem(self.path if self.row else (*self.path, key), self.row + cause, cure)


def daily_demand(scenario: "Scenario") -> Floats:
    """What each node asks for in a mean day, in m³."""
    network = scenario.model
    return mean_demand(network) * network.options.flow_scale * scenario.demand.multiplier * DAY


def resolve_roof_tanks(scenario: "Scenario") -> tuple[RoofGroups, list[InputProblem]]:
    """The groups of the sound entries, and the problems of the others."""
    network, rows, problems = scenario.model, list[tuple[float, ...]](), list[InputProblem]()
    litres, junction = 1000 * daily_demand(scenario), network.is_junction
    shares = np.zeros(len(network.nodes.ids))
    for entry in _entries(scenario):
        if len(problems) > MOST_PROBLEMS:
            break
        if isinstance(entry, InputProblem):
            problems.append(entry)
            continue
        tanks = entry.tanks
        nodes = [node for node in network.nodes_matching(tanks.node) if junction[node]]
        sized = [(node, *size) for node in nodes if (size := _size(tanks, litres[node]))]
        if not sized:
            problems.append(_no_nodes(scenario, entry, bool(nodes), len(problems)))
        for node, count, volume in sized:
            rows.append((node, tanks.height, count, volume, tanks.share, tanks.fill, tanks.cv * tanks.area))
            shares[node] += tanks.share
        if over := [node for node, _, _ in sized if tanks.share and shares[node] > 1 + _ROUNDING]:
            cause = f"the shares at the node {network.nodes.ids[over[0]]!r} add up to {shares[over[0]]:g}"
            problems.append(entry.problem("share", cause, "Lower them to 1 in all. A group's default is 1."))
        if len(rows) > MOST_GROUPS:
            problems.append(entry.problem("node", f"there are over {MOST_GROUPS:,} groups", "Merge some."))
            break
    at, height, counts, volumes, share, fill, area = np.array(rows, np.float64).reshape(-1, 7).T.copy()
    index = at.astype(np.int64)
    return RoofGroups(
        index, height, counts, volumes, share / np.maximum(shares[index], 1), fill, area
    ), problems


def _entries(scenario: "Scenario") -> Iterator[_Entry | InputProblem]:
    for i, given in enumerate(scenario.roof_tanks):
        if isinstance(given, RoofTanks):
            yield _Entry(given, ("roof_tanks", i))
            continue
        from twin.scenario.roof_table import read_roof_table

        for found in read_roof_table(scenario.origin.locate(given)):
            if isinstance(found, Problem):
                yield InputProblem(
                    ("roof_tanks",), str(Problem(found.cause, "", given, found.line)), found.cure
                )
            else:
                yield _Entry(found[1], ("roof_tanks",), f"{given}:{found[0]}: ")


def _size(tanks: RoofTanks, litres_a_day: float) -> tuple[float, float] | None:
    """The count and the volume of each; None if they follow from a demand, and the node has none."""
    if tanks.count and tanks.volume:
        return tanks.count, tanks.volume
    people = tanks.share * litres_a_day / tanks.daily_use
    if people <= 0:
        return None
    count = tanks.count or max(round(people / (tanks.people_per_building or 1)), 1)
    return count, tanks.volume or people * (tanks.litres_per_head or 0) / 1000 / count


def _no_nodes(scenario: "Scenario", entry: _Entry, matched: bool, problems_so_far: int) -> InputProblem:
    name, index = entry.tanks.node, scenario.model.node_index
    if matched:
        cause = f"these tanks serve no demand at {name!r}, so they cannot be sized from it"
        return entry.problem("node", cause, "Give `count` and `volume`.")
    if name in index:
        return entry.problem("node", f"{name!r} is a tank or a reservoir", "Name a junction.")
    if is_glob(name):
        return entry.problem("node", f"{name!r} matches no junction", "Check the glob.")
    # Looking for the nearest ID is slow, and a table can have many wrong ones.
    _, cause, cure = next(unknown_id((), "node", name, index if problems_so_far < 10 else {}))
    return entry.problem("node", cause, cure)
