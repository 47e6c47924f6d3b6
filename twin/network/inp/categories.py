"""Pairs a network's demands with the rows of the user's [DEMANDS], whose comments name their categories."""

from collections.abc import Callable
from math import isclose

from twin.network.inp.numbers import number_value
from twin.network.inp.options import is_multiplier
from twin.network.inp.original import NEW, Entry, Original
from twin.network.model import NONE, Network

_Demand = tuple[float, str]  # in the file's unit, and the ID of its pattern or ""


def demand_categories(network: Network, original: Original) -> dict[int, list[tuple[_Demand, Entry]]]:
    """Each junction's demands, with the rows of [DEMANDS] that they come from."""
    context = original.context
    demands, ids = network.demands, network.pattern_ids
    new: dict[int, list[_Demand]] = {}
    for node, base, pattern in zip(demands.node.tolist(), demands.base, demands.pattern, strict=True):
        new.setdefault(node, []).append((base / original.units.flow, "" if pattern == NONE else ids[pattern]))
    old: dict[int, list[tuple[_Demand, Entry]]] = {}
    for entry in original.entries("DEMANDS"):
        if entry.fields[0] in network.node_index and not is_multiplier(entry.fields):
            pattern_id = next((word for word in entry.fields[2:3] if word not in ("", "*")), None)
            if pattern_id is None and context.default_pattern != NONE:
                pattern_id = context.pattern_names.ids[context.default_pattern]
            demand = number_value(entry.fields[1]), pattern_id if pattern_id in ids else ""
            old.setdefault(network.node_index[entry.fields[0]], []).append((demand, entry))
    junction = network.is_junction
    return {n: _matched(new.get(n, []), old.get(n, [])) for n in sorted({*new, *old}) if junction[n]}


def _matched(new: list[_Demand], old: list[tuple[_Demand, Entry]]) -> list[tuple[_Demand, Entry]]:
    """Finds the old row, and so the category name, of each of a junction's demands.

    It is the one with the same pattern and base, or else with either, or else the one in the same place among
    as many that are left. Named rows of no demand, which the network does not hold, are kept.
    """
    found: dict[int, Entry] = {}
    left = [pair for pair in old if pair[0][0]]
    tests: tuple[Callable[[_Demand, _Demand], bool], ...] = (
        lambda a, b: a[1] == b[1] and isclose(a[0], b[0]),
        lambda a, b: a[1] == b[1],
        lambda a, b: isclose(a[0], b[0]),
        lambda a, b: len(left) == len(new) - len(found),
    )
    for same in tests if left else ():
        for i, demand in enumerate(new):
            if i not in found and (pair := next((p for p in left if same(demand, p[0])), None)):
                found[i] = pair[1]
                left.remove(pair)
    empty = [(demand, entry) for demand, entry in old if not demand[0] and entry.comment]
    return [(demand, found.get(i, NEW)) for i, demand in enumerate(new)] + empty
