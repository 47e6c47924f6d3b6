"""Numbers and lists as a report prints them."""

import math
from collections.abc import Sequence

NONE = "–"
_SPANS = ((2 * 86_400, 86_400, "days"), (2 * 3600, 3600, "h"), (120, 60, "min"), (0, 1, "s"))


def number(value: float | None, decimals: int = 2) -> str:
    """With spaces between thousands, which no locale takes for a decimal mark."""
    if value is None or not math.isfinite(value):
        return NONE
    text = f"{value:z,.{decimals}f}" if abs(value) >= 10_000 else f"{value:z.{decimals}f}"
    return text.replace(",", "\u202f").replace("-", "−")


def rounded(value: float | None, digits: int = 3) -> str:
    """To about this many significant digits, and never with an exponent."""
    if not value or not math.isfinite(value):
        return number(value, 0)
    return number(value, min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 9))


def plain(value: float, digits: int = 6) -> str:
    """A number that a user chose, with no trailing zeros."""
    return f"{float(f'{value:.{digits}g}'):z.10g}".replace("-", "−")


def percent(share: float | None, decimals: int = 0) -> str:
    return NONE if share is None or not math.isfinite(share) else f"{number(100 * share, decimals)} %"


def unit_for(seconds: float) -> tuple[int, str]:
    """The size and name of the unit in which a time of this length reads best."""
    return next((size, unit) for least, size, unit in _SPANS if abs(seconds) >= least)


def span(seconds: float | None) -> str:
    if seconds is None or not math.isfinite(seconds):
        return NONE
    size, unit = unit_for(seconds)
    return f"{plain(seconds / size, 3)} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{number(count, 0) if count else 'no'} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def few(items: Sequence[str], most: int = 6) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
