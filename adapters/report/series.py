"""A series file of any length, read once and thinned so that each column keeps its peaks."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from adapters.plotting.thinning import peak_pairs
from adapters.report.tables import as_typed, checked
from twin.arrays import Floats
from twin.files.tables import read_table

SPREAD = ("lowest", "median", "highest")
Spread = Iterable[Mapping[str, float]]
_MOST_POINTS, _LEAST_POINTS = 4200, 100  # of one column
_MOST_VALUES = 8_000_000
_VALUES_AT_ONCE = 500_000
_EMPTY_CELL = re.compile(rb",(?=[,\r\n])")


class Series:
    """`series[name]` gives times and values. `values[i, column]` holds at `times[i, column]`.

    `spread` adds the columns in SPREAD, taken across some quantities in each row. Each quantity is given as
    the columns that it may be read from, with the offset to take off each.
    """

    def __init__(self, path: Path | None, spread: Spread = (), growing: bool = False) -> None:
        if path is None:
            self._read(["time"], 0, [], ())
            return
        try:
            self._read(*_as_written(path, growing), spread)
        except (ValueError, csv.Error):
            self._read(*_as_saved_again(path), spread)

    def __contains__(self, name: str) -> bool:
        return name in self.columns and len(self.values) > 0

    def __getitem__(self, name: str) -> tuple[Floats, Floats]:
        return self.times[:, self.columns[name]], self.values[:, self.columns[name]]

    def _read(self, header: list[str], rows: int, blocks: Iterable[Floats], spread: Spread) -> None:
        self.names, self.rows, self.end = [as_typed(name) for name in header[1:]], rows, 0.0
        self.start = 0.0
        self.columns = {name: i for i, name in enumerate(self.names)}
        found = ([(name, ways[name]) for name in ways if name in self.columns] for ways in spread)
        self.spread_over = dict(ways[0] for ways in found if ways)
        among, offsets = [self.columns[name] for name in self.spread_over], list(self.spread_over.values())
        self.columns |= {name: len(self.names) + i for i, name in enumerate(SPREAD) if among}
        width = len(self.names) + len(SPREAD) * bool(among)
        times, values, length = [np.empty((0, width))], [np.empty((0, width))], _run_length(rows, header)
        self.first, self.last = dict[str, float](), dict[str, float]()  # rows, by name
        for block in blocks:
            if not self.first:
                self.start, self.first = (
                    block.item(0, 0),
                    dict(zip(self.names, block[0, 1:].tolist(), strict=True)),
                )
            self.last = dict(zip(self.names, block[-1, 1:].tolist(), strict=True))
            time, block, self.end = block[:, :1], block[:, 1:], block.item(-1, 0)
            if among:
                block = np.hstack([block, _spread(block[:, among] - offsets)])
            kept = peak_pairs(block, length)
            times.append(time[kept, 0])
            values.append(np.take_along_axis(block, kept, 0))
        self.times, self.values = np.vstack(times), np.vstack(values)


def _run_length(rows: int, header: list[str]) -> int:
    """How many rows give one pair of points."""
    points = min(_MOST_POINTS, max(_LEAST_POINTS, _MOST_VALUES // len(header)))
    return max(1, -(-2 * rows // points))


def _spread(values: Floats) -> Floats:
    ordered, known = np.sort(values, axis=1), np.isfinite(values).sum(1, keepdims=True)
    return np.take_along_axis(ordered, np.hstack([0 * known, known // 2, known - 1]), 1)


def _as_written(path: Path, growing: bool) -> tuple[list[str], int, Iterator[Floats]]:
    """Streams the file, or raises ValueError. If it is `growing`, a last row with no end is left out."""
    with path.open("rb") as file:
        header = next(csv.reader([file.readline().decode()]), [])
        rows = sum(chunk.count(b"\n") for chunk in iter(lambda: file.read(1 << 22), b""))
        file.seek(max(file.tell() - 1, 0))
        whole = growing or file.read() == b"\n"
    if not whole or header[:1] != ["time"] or any(not name or name != name.strip() for name in header):
        raise ValueError
    length = _run_length(rows, header)
    fitting = _VALUES_AT_ONCE // len(header) + 1
    at_once = min(length * max(1, fitting // length), 20 * fitting)

    def blocks() -> Iterator[Floats]:
        with path.open("rb") as file:
            lines = islice(file, 1, rows + 1)
            while text := b"".join(islice(lines, at_once)):
                if b",," in text or b",\n" in text or b",\r" in text:
                    text = _EMPTY_CELL.sub(b",nan", text)
                block = (
                    np.loadtxt(text.decode().splitlines(), delimiter=",", ndmin=2) if text.strip() else None
                )
                if block is None or block.shape[1] != len(header):
                    raise ValueError
                yield block

    return header, rows, blocks()


def _as_saved_again(path: Path) -> tuple[list[str], int, list[Floats]]:
    """The slower way, for a file that has been through a spreadsheet. It names the line of a fault."""
    table = read_table(path, ["time"])
    (time,) = table.require("time")
    order = [time, *(i for i in range(len(table.header)) if i != time)]
    block = np.column_stack(list(checked(table.read(order)).numbers.values()))
    block = block[np.isfinite(block[:, 0])]
    return [table.header[i] for i in order], len(block), [block] if len(block) else []
