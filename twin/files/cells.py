"""Numbers as spreadsheets write them in any locale.

Most say for themselves which mark is the decimal one: 1,5 and 1.234,5 and 0.125. In 1,234 it may be either,
so such a number is read as a decimal for now, and the column remembers that it has one.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from twin.arrays import Floats

_OTHER = {".": ",", ",": "."}
_NO_VALUE = frozenset(("", "-", "nan", "na", "n/a", "#n/a", "null", "none"))
_DIGITS = {zero + n: str(n) for zero in (0x660, 0x6F0, 0x966, 0xFF10) for n in range(10)}  # of other scripts
_SPELLINGS = str.maketrans("−–－٫．’\u00a0\u202f\u2009 ", "---..'''''") | _DIGITS
_UNCLEAR = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_IS_UNCLEAR = re.compile(_UNCLEAR).fullmatch
_ANY_UNCLEAR = re.compile(rf"\n{_UNCLEAR}(?=\n)").search
_ANY_CLEAR = re.compile(rf"\n(?!{_UNCLEAR}\n)[^\n.,]*[.,]").search
_THREE_PLACES = {
    mark: re.compile(rf"\{mark}[0-9]{{3}}\n").search for mark in _OTHER
}  # far quicker to rule out
_PLAIN = re.compile(r"[+-]?(?:[0-9]+([.,])?[0-9]*|([.,])[0-9]+)(?:[eE][+-]?[0-9]+)?").fullmatch
# Groups of three, or India's groups of two before the last.
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([.,'])(?:[0-9]{2,3}\1)*[0-9]{3}(?:(?!\1)([.,])[0-9]*)?"
).fullmatch


@dataclass
class NumberColumn:
    """Reads one column, a block of cells at a time. `thousands` is the mark known to group digits, if any."""

    percent: bool = False
    thousands: str = ""
    marks: set[str] = field(default_factory=set)  # the decimal marks that its clear numbers have
    unclear: dict[str, tuple[int, str]] = field(default_factory=dict)  # by mark, the first line and cell

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> tuple[Floats, list[int]]:
        """The values, NaN where there is none, and the places of the cells that hold something else."""
        values = None if self.thousands else self._read_plain(cells, lines)
        if values is not None:
            return values, []
        found = [self._read_one(cell, line) for cell, line in zip(cells, lines, strict=True)]
        return np.array(found, np.float64), [i for i, value in enumerate(found) if value is None]

    def _read_plain(self, cells: Sequence[str], lines: Sequence[int]) -> Floats | None:
        """The quick way, for a block of bare numbers with one kind of mark."""
        joined = "\n" + "\n".join(cells) + "\n"
        mark = "," if "," in joined else "."
        if _OTHER[mark] in joined or joined.encode().translate(None, b"0123456789eE.,+-\n"):
            return None
        pointed = joined[1:-1].replace(",", ".").split("\n")
        try:
            values = np.array(
                [cell or "nan" for cell in pointed] if "\n\n" in joined else pointed, np.float64
            )
        except ValueError:
            return None
        if len(values) != len(cells) or np.isinf(values).any():
            return None
        if mark not in self.marks and mark in joined and _ANY_CLEAR(joined):
            self.marks.add(mark)
        if mark not in self.unclear and _THREE_PLACES[mark](joined) and (match := _ANY_UNCLEAR(joined)):
            self.unclear[mark] = lines[joined.count("\n", 0, match.start())], match[0][1:]
        return values

    def _read_one(self, cell: str, line: int) -> float | None:
        text, scale = cell.strip(), 1
        if text.casefold() in _NO_VALUE:
            return math.nan
        if self.percent and text.endswith("%"):
            text, scale = text[:-1].rstrip(), 100
        text = text.translate(_SPELLINGS).removeprefix("'")
        if len(text) > 400:
            return None
        if _IS_UNCLEAR(text):
            self.unclear.setdefault(text[-4], (line, text))
            text = text.replace(self.thousands, "")
        elif plain := _PLAIN(text):
            self.marks.update(filter(None, plain.groups()))
        elif grouped := _GROUPED(text):
            self.marks.update(grouped[2] or _OTHER.get(grouped[1], ""))
            text = text.replace(grouped[1], "")
        else:
            return None
        value = float(text.replace(",", ".")) / scale
        return value if math.isfinite(value) else None
