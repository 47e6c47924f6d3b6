"""The `edits` key: pressure management areas and new valves, without touching the INP file."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pydantic import Field

from controllers.interface import Pressure
from twin.network.edits import NewPrv, inlet_id, insert_prvs, shut
from twin.network.model import LinkKind, Network
from twin.scenario.base import InputProblem, Section, unknown_id

if TYPE_CHECKING:
    from twin.scenario.model import Scenario


class InsertedPrv(Section):
    """A PRV at the downstream end of a pipe. A new junction, `<valve ID>_in`, is its inlet."""

    pipe: str
    """The pipe to put it on."""
    into: str | None = None
    """The end of the pipe that it feeds, and whose pressure it holds. Default: the pipe's end node."""
    setting: Pressure | None = None
    """The pressure that it holds, in m. Default: it stands open, unless `valves` takes it over."""
    diameter: float | None = Field(None, gt=0, le=10)
    """Its bore, in m. Default: the pipe's."""


class Edits(Section):
    """Changes to the INP's network. Shut an area's boundary, and put PRVs on the pipes that feed it."""

    shut: list[str] = Field(default_factory=list)
    """Links to close, by ID or glob. The INP's controls and rules no longer act on them."""
    prvs: dict[str, InsertedPrv] = Field(default_factory=dict)
    """PRVs to insert, by their new IDs, which `valves` and tags can use."""

    def applied_to(self, network: Network) -> Network:
        """The edited network. An edit with a fault is left out."""
        valves = [found for found in self._valves(network) if isinstance(found, NewPrv)]
        return insert_prvs(shut(network, self._closed(network)), valves)

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        network = scenario.origin.network
        for i, name in enumerate(self.shut):
            if not network.links_matching(name):
                yield from unknown_id(("shut", i), "link", name, network.link_index)
        yield from (found for found in self._valves(network) if isinstance(found, InputProblem))

    def _closed(self, network: Network) -> set[int]:
        return {link for name in self.shut for link in network.links_matching(name)}

    def _valves(self, network: Network) -> Iterator[NewPrv | InputProblem]:
        links, closed = network.links, self._closed(network)
        sustained = set(links.start[links.kind == LinkKind.PSV].tolist())
        used: set[int] = set()
        for name, given in self.prvs.items():
            found = _resolve(network, name, given)
            if isinstance(found, NewPrv):
                if found.pipe in closed or found.pipe in used:
                    state = "is shut" if found.pipe in closed else "has a new valve already"
                    found = InputProblem(
                        ("pipe",), f"the pipe {given.pipe!r} {state}", "Choose another pipe."
                    )
                elif found.outlet in sustained:
                    cause = f"a PSV holds the pressure at {network.nodes.ids[found.outlet]!r}"
                    found = InputProblem(("into",), cause, "Put this one a pipe further upstream.")
                else:
                    used.add(found.pipe)
            yield (
                found._replace(path=("prvs", name, *found.path)) if isinstance(found, InputProblem) else found
            )


def _resolve(network: Network, name: str, given: InsertedPrv) -> NewPrv | InputProblem:
    links, ids = network.links, network.nodes.ids
    if not (name.strip() and name.isprintable()):
        return InputProblem((), f"{name!r} cannot be the ID of a valve", "Use printable characters.")
    if name in network.link_index or inlet_id(name) in network.node_index:
        cause = f"the network already has a link {name!r} or a node {inlet_id(name)!r}"
        return InputProblem((), cause, "Give the new valve another ID.")
    if missing := next(unknown_id(("pipe",), "pipe", given.pipe, network.link_index), None):
        return missing
    pipe = network.link_index[given.pipe]
    if not network.is_pipe[pipe]:
        return InputProblem(("pipe",), f"{given.pipe!r} is a pump or a valve", "Name a pipe next to it.")
    start, end = int(links.start[pipe]), int(links.end[pipe])
    if given.into not in (None, ids[start], ids[end]):
        cause = f"the pipe {given.pipe!r} does not end at {given.into!r}"
        return InputProblem(("into",), cause, f"Write {ids[start]!r} or {ids[end]!r}.")
    outlet = start if given.into == ids[start] else end
    if outlet == start and links.kind[pipe] == LinkKind.CHECK_VALVE:
        return InputProblem(
            ("into",), "the pipe's check valve lets no water run that way", f"Write {ids[end]!r}."
        )
    if not network.is_junction[outlet]:
        cause = f"a PRV cannot hold the pressure in the tank or reservoir {ids[outlet]!r}"
        return InputProblem(("into",), cause, "Set `into` to the junction that the valve feeds.")
    return NewPrv(name, pipe, outlet, given.diameter or float(links.diameter[pipe]), given.setting)
