"""Writes [CURVES]. A network holds each curve's points, and only the user's file its ID."""

from collections.abc import Iterator, Sequence

from twin.network.inp.lines import is_plain, number, unused_id
from twin.network.inp.numbers import number_value
from twin.network.inp.original import Original, rewritten_rows
from twin.network.model import Curve


class Curves:
    """The network's curves under the IDs that the file gave them, and its other curves as they were."""

    def __init__(self, original: Original) -> None:
        self._old = original.grouped("CURVES")
        self.ids: dict[str, str] = {}  # the written ID of each of the file's
        for name in self._old:
            self.ids[name] = name if is_plain(name) else unused_id("curve", {*self._old, *self.ids.values()})
        self._points: dict[str, list[tuple[str, str]]] = {}

    def add(self, curve: Curve, x_unit: float, y_unit: float, named: Sequence[str], owner: str) -> str:
        """The ID to refer to. `named` holds the one in the owner's old row, if that had any."""
        points = [(number(x / x_unit), number(y / y_unit)) for x, y in zip(curve.x, curve.y, strict=True)]
        name = self.ids.get(named[-1]) if named else None
        if name is None or self._points.get(name, points) != points:
            stem = f"{owner}_curve" if is_plain(f"{owner}_curve9999") else "curve"
            name = unused_id(stem, {*self.ids.values(), *self._points})
        self._points[name] = points
        return name

    def lines(self) -> Iterator[str]:
        old = {self.ids[name]: entries for name, entries in self._old.items()}
        for name in {**old, **self._points}:
            entries = old.get(name, [])
            given = sorted({tuple(map(number_value, entry.fields[1:3])) for entry in entries})
            yield from rewritten_rows([(name, *point) for point in self._points.get(name) or given], entries)
