"""The scenarios that `twin init` writes."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import yaml

from twin.network.model import LinkKind, Network, NodeKind

if TYPE_CHECKING:
    from twin.studies.critical import Critical

CONTROL_STEP = "5min"
LEAST_TARGET = 10.0  # m
_MOST_NODES_RECORDED = 2000

_START = """\
# Your network, with each PRV steered from its critical node.
#
#   twin run FILE                 as fast as it goes
#   twin serve FILE --speed 300   live, five minutes each second, until Ctrl-C
#
# Units are m, L/s, m³ and s, whatever the INP uses. Times are seconds, or 90s, 5min, 48h, 7d.
# Override any key with --set, as in --set duration=48h.

format: 1
network: {network}

# duration: 48h      # default: the INP's; `serve` goes on until it is stopped
control_step: {step}   # how often the controllers act

# demand:
#   interpolate: true                              # glide between pattern values
#   pressure_driven: {{minimum: 0, required: 20}}    # less is drawn at low pressure
# leakage: {{model: power, beta: 4.9e-9, alpha: 1.0}}   # fit beta to your night flow
"""
_VALVES = """
# Each target is the lowest pressure that the node has in a day of the INP as it stands, and at least {:g} m.
# Lower it to your service level to save more water. The INP's controls on these valves no longer act.
# In place of `pilot`, try a motor valve under `hl` or `adaptive`, or `external` for a PLC.
valves:"""


def configs() -> Path:
    """The example files: inside the package in a wheel, and beside it in a checkout."""
    packaged = Path(__file__).with_name("configs")
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "configs"


def target_for(critical: "Critical") -> float:
    return max(LEAST_TARGET, math.floor(round(critical.pressure * 10, 3)) / 10)


def scenario_text(file_name: str, network: Network, criticals: Mapping[str, "Critical"]) -> str:
    """A commented scenario for a user's network, with the district's adapters."""
    small = len(network.nodes.ids) <= _MOST_NODES_RECORDED
    nodes = ["*"] if small else [c.node for c in criticals.values()] or network.nodes.ids[:1]
    record = ", ".join(map(_quoted, ["valve.*.*", *(f"node.{n}.pressure" for n in dict.fromkeys(nodes))]))
    adapters = (configs() / "district.yaml").read_text("utf-8").rpartition("\n\n")[2]
    lines = [
        _START.format(network=_quoted(file_name), step=CONTROL_STEP).rstrip(),
        *_valve_lines(network, criticals),
        "\n# The columns of series.csv, and what the adapters publish. `*` is any text, as in link.*.flow.",
        f"record: [{record}]\n",
        adapters,
    ]
    return "\n".join(lines)


def _valve_lines(network: Network, criticals: Mapping[str, "Critical"]) -> Iterator[str]:
    kinds = zip(network.links.ids, network.links.kind, strict=True)
    prvs = [name for name, kind in kinds if kind == LinkKind.PRV]
    yield _VALVES.format(LEAST_TARGET) if prvs else _without_prv(network)
    for name in prvs:
        if (critical := criticals.get(name)) is None:
            yield f"  # {_quoted(name)} feeds no demand on that day, and behaves as in EPANET."
            continue
        node, span = _quoted(critical.node), f"{critical.pressure:.1f} to {critical.pressures.max():.1f} m"
        yield f"  {_quoted(name)}:   # nodes with demand fed: {len(critical.zone)}; the lowest has {span}"
        yield f"    controller: {{type: pilot, node: {node}, target: {target_for(critical):g}}}"


def _without_prv(network: Network) -> str:
    """Shows how to insert one, on the widest pipe that leaves a reservoir."""
    said = "\n# The network has no PRV, so it runs as in EPANET."
    links, is_junction = network.links, network.is_junction
    feeds = (links.kind == LinkKind.PIPE) & (is_junction[links.start] != is_junction[links.end])
    is_reservoir = network.nodes.kind == NodeKind.RESERVOIR
    feeds &= is_reservoir[links.start] | is_reservoir[links.end]
    if not feeds.any():
        return said
    pipe = int((links.diameter * feeds).argmax())
    into = links.end[pipe] if is_junction[links.end[pipe]] else links.start[pipe]
    valve = f"pipe: {_quoted(links.ids[pipe])}, into: {_quoted(network.nodes.ids[into])}, setting: 30"
    return (
        f"{said} This puts one on a pipe, and `valves` can then steer it.\n"
        f"# edits: {{prvs: {{NEW_PRV: {{{valve}}}}}}}"
    )


def _quoted(text: str) -> str:
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=math.inf).strip()
