"""The network as a plot, with a value at each node."""

from collections.abc import Iterable, Sequence

import numpy as np

from adapters.plotting.placement import SIZE
from adapters.report.charts import INK, ORANGE, dots, line
from adapters.report.parts import Plot, Spec
from adapters.report.results import Results
from twin.arrays import Floats, Ints
from twin.network.model import NodeKind

_MOST_DOTS = 4000
_MOST_WITH_VERTICES = 20_000  # links
_STORES = {NodeKind.RESERVOIR: "triangle-down", NodeKind.TANK: "square"}
# Viridis, which rises steadily in lightness, as on the dashboard.
_SCALE = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#e8d61c")


def by_node(results: Results, ids: Sequence[str], values: Floats) -> Floats:
    """A table's column in the network's order, with NaN for the nodes that it leaves out."""
    spread = np.full(len(results.network.nodes.ids), np.nan)
    spread[[results.network.node_index[name] for name in ids]] = values
    return spread


def value_map(
    results: Results,
    title: str,
    values: Floats,
    unit: str,
    *,
    worst: str = "lowest",
    marks: Iterable[Spec] = (),
) -> Plot:
    """The `worst` values, lowest or highest, are the darkest and lie on top."""
    ids, xy, sign = results.network.nodes.ids, results.drawing.xy, 1 if worst == "lowest" else -1
    known = np.flatnonzero(np.isfinite(values))
    shown = _thinned(xy, known[np.argsort(sign * values[known], kind="stable")])[::-1]
    ordered = np.sort(values[known]) if len(known) else np.zeros(1)
    outliers = len(ordered) // 50  # of the harmless kind, which would take up the scale
    low, high = (ordered[0], ordered[-1 - outliers]) if sign > 0 else (ordered[outliers], ordered[-1])
    trace = _at(xy[shown], "", INK, _dot_size(results))
    trace["marker"] |= {
        "color": values[shown],
        "cmin": low,
        "cmax": max(high, low + 0.1),
        "reversescale": sign < 0,
        "colorscale": [[i / (len(_SCALE) - 1), colour] for i, colour in enumerate(_SCALE)],
        "colorbar": {"title": {"text": unit}, "thickness": 12, "len": 0.8, "outlinewidth": 0},
    }
    trace |= {
        "text": [ids[i] for i in shown],
        "customdata": [f"node.{ids[i]}." for i in shown],
        "hovertemplate": f"%{{text}}: %{{marker.color:.2f}} {unit}<extra></extra>",
        "showlegend": False,
    }
    note = "Where nodes crowd, the worst stands for them." if len(shown) < len(known) else ""
    return network_map(results, title, [trace, *marks], note)


def network_map(results: Results, title: str, marks: list[Spec], note: str = "") -> Plot:
    network, drawing = results.network, results.drawing
    pipes = _along(results, range(len(network.links.ids)), "", "#b9c2ca", 1.1)
    traces = [pipes | {"hoverinfo": "skip", "showlegend": False}, *marks]
    for kind, symbol in _STORES.items():
        if len(found := np.flatnonzero(network.nodes.kind == kind)):
            edge = {"color": INK, "width": 1}
            store = _at(drawing.xy[found], kind.name.lower(), "#a9d3f5", 10, symbol=symbol, line=edge)
            traces.append(store | {"text": [network.nodes.ids[i] for i in found], "hoverinfo": "text"})
    if valves := [network.link_index[name] for name in results.keys.get("valves") or ()]:
        middles = (drawing.xy[network.links.start[valves]] + drawing.xy[network.links.end[valves]]) / 2
        steered = _at(middles, "steered valve", INK, 13, symbol="bowtie", line={"color": "#fff", "width": 1})
        traces.append(steered | {"text": [network.links.ids[k] for k in valves], "hoverinfo": "text"})
    layout = {
        "xaxis": {"visible": False},
        "yaxis": {"visible": False, "scaleanchor": "x"},
        "height": 400,
        "margin": {"l": 4, "b": 4},
        "showlegend": True,
    }
    automatic = "The INP file has no coordinates, so the layout is automatic." if drawing.automatic else ""
    return Plot(title, traces, layout, "roomy", f"{automatic} {note}".strip())


def ring(results: Results, nodes: Sequence[int], name: str, colour: str = ORANGE, size: int = 22) -> Spec:
    trace = _at(results.drawing.xy[list(nodes)], name, colour, size, symbol="circle-open", line={"width": 2})
    return trace | {"hoverinfo": "skip"}


def node_dots(results: Results, ids: Sequence[str], name: str, colour: str, symbol: str) -> Spec:
    xy = results.drawing.xy
    nodes = _thinned(xy, np.array([results.network.node_index[one] for one in ids], np.int64))
    trace = _at(xy[nodes], name, colour, _dot_size(results), symbol=symbol)
    return trace | {"text": [results.network.nodes.ids[i] for i in nodes], "hoverinfo": "text+name"}


def marked_links(results: Results, ids: Sequence[str], name: str, colour: str, width: float) -> Spec:
    links = [results.network.link_index[one] for one in ids]
    return _along(results, links, name, colour, width) | {"hoverinfo": "name"}


def _dot_size(results: Results) -> int:
    return int(np.clip(170 / np.sqrt(len(results.network.nodes.ids)), 4, 16))


def _at(xy: Floats, name: str, colour: str, size: int, **style: object) -> Spec:
    return dots(xy[:, 0].round(1), xy[:, 1].round(1), name, colour, size, **style)


def _along(results: Results, links: Sequence[int], name: str, colour: str, width: float) -> Spec:
    """These links as one line, with a gap after each."""
    (xy, vertices, _), ends, gap = results.drawing, results.network.links, np.full((1, 2), np.nan)
    vertices = vertices if len(links) <= _MOST_WITH_VERTICES else {}
    pieces = [gap]
    for k in links:
        pieces += [xy[ends.start[k], None], vertices.get(k, gap[:0]), xy[ends.end[k], None], gap]
    x, y = np.vstack(pieces).T.round(1)
    return line(x, y, name, colour, width)


def _thinned(xy: Floats, nodes: Ints) -> Ints:
    """The first of these nodes in each square of a grid that is just coarse enough."""
    side, kept = 400, nodes
    while len(kept) > _MOST_DOTS:
        _, first = np.unique((xy[nodes] * side // SIZE) @ [1, side + 1], return_index=True)
        side, kept = side * 4 // 5, nodes[np.sort(first)]
    return kept
