"""The numbers of an INP file. A decimal comma is read right or refused, never misread."""

import math
import re
from enum import Enum

import numpy as np

from twin.arrays import Floats
from twin.network.inp.source import HYDRAULIC, Rows, Source, shown

_LARGEST = 1e30  # far above any real value, and low enough that no conversion overflows
_NUMBER = re.compile(r"[+−-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+−-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Bound(Enum):
    ANY = ""
    NOT_NEGATIVE = "0 or more"
    POSITIVE = "more than 0"


def is_number(text: str) -> bool:
    return len(text) < 400 and _NUMBER.fullmatch(text) is not None


class Numbers:
    """Reads fields as numbers. A bad one is refused and given as NaN, which fails no later check."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._decimal_comma = _uses_decimal_comma(source)
        self._warned = False

    def one(self, line: int, text: str, what: str, bound: Bound = Bound.ANY) -> float:
        value = self._parse(line, text, what)
        if (bound is Bound.POSITIVE and value <= 0) or (bound is Bound.NOT_NEGATIVE and value < 0):
            self._source.refuse(line, f"The {what} is {text}", f"It must be {bound.value}.")
            return math.nan
        return value

    def column(self, rows: Rows, index: int, what: str, bound: Bound = Bound.ANY) -> Floats:
        """A field of every row, 0 where a row stops short of it."""
        texts = rows.column(index, "0")
        values = None if self._decimal_comma else _plain(texts)
        if values is not None:
            least = values.min(initial=1.0)
            if bound is Bound.ANY or least > 0 or (least == 0 and bound is Bound.NOT_NEGATIVE):
                return values
        slowly = zip(rows, texts, strict=True)
        return np.array([self.one(n, text, f"{what} of {shown(row[0])}", bound) for (n, row), text in slowly])

    def column_or_nan(self, rows: Rows, index: int) -> Floats:
        """A field of every row, NaN where it is missing or unclear. Nothing is refused."""
        texts = rows.column(index)
        values = None if self._decimal_comma else _plain(texts)
        if values is None:
            values = np.array(
                [number_value(t) if is_number(t) and not self._is_unclear(t) else math.nan for t in texts]
            )
        return np.where(np.abs(values) <= _LARGEST, values, math.nan)

    def _is_unclear(self, text: str) -> bool:
        """Whether the number has a mark that is not the file's decimal one, and may mark thousands."""
        return ("." if self._decimal_comma else ",") in text and _MAYBE_THOUSANDS.fullmatch(text) is not None

    def _parse(self, line: int, text: str, what: str) -> float:
        if not is_number(text):
            cure = "Write it like 1234.5, with no unit or thousands mark."
            self._source.refuse(line, f"The {what} is {shown(text)}, which is not a number", cure)
            return math.nan
        if self._is_unclear(text):
            stranger, usual = (".", ",") if self._decimal_comma else (",", ".")
            decimal = text.replace(stranger, usual)
            cause = f"The {what} is {text}, where {stranger!r} may mark either decimals or thousands"
            self._source.refuse(line, cause, f"Write {decimal} or {text.replace(stranger, '')}.")
            return math.nan
        if "," in text and not self._warned:
            self._warned = True
            cause = f"Commas in numbers, as in {text}, were read as decimal marks"
            self._source.warn(line, cause, "EPANET itself needs decimal points.")
        value = number_value(text)
        if abs(value) > _LARGEST:
            self._source.refuse(line, f"The {what} is {text}, which is too large", "Check the value.")
            return math.nan
        return value


def number_value(text: str) -> float:
    return float(text.replace(",", ".").replace("−", "-"))


def _plain(texts: list[str]) -> Floats | None:
    """The values if all are ordinary numbers, which is nearly always."""
    try:
        values = np.fromiter(map(float, texts), np.float64, len(texts))
    except ValueError:
        return None
    return values if (np.abs(values) <= _LARGEST).all() and "_" not in "".join(texts) else None


def _uses_decimal_comma(source: Source) -> bool:
    """Whether, among the numbers whose mark cannot be one of thousands, more have a comma than a point."""
    texts = [text for section in HYDRAULIC if section != "TITLE" for text in source.texts(section)]
    data = [re.sub(";.*", "", text) if "," in text else text for text in texts]
    if not any(re.search(",[0-9]", text) for text in data):
        return False
    marked = (word for text in data for word in text.split() if "," in word or "." in word)
    clear = [word for word in marked if is_number(word) and not _MAYBE_THOUSANDS.fullmatch(word)]
    return 2 * sum("," in word for word in clear) > len(clear)
