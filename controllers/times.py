"""Durations and times of day, as people write them in settings."""

import math
import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

INSTANT = 1e-7  # s. Times this near are the same time
HOUR, DAY = 3600.0, 86_400.0

# Seconds in each unit of time, for every reader.
UNITS = {
    **dict.fromkeys(("ms", "msec"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR),
    **dict.fromkeys(("d", "day", "days"), DAY),
    **dict.fromkeys(("w", "week", "weeks"), 7 * DAY),
}
_TERM = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z]+)\s*")
_CLOCK = re.compile(r"(\d+)(?::([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)?\s*([ap]m)?")


def hour_of_day(hours: float, half: str | None) -> float:
    """By the 24-hour clock. `half` is AM or PM in any spelling, if there is one. NaN if they disagree."""
    if not half:
        return hours
    after_noon = half[0] in "pP"
    if hours >= 13:
        return hours if after_noon and hours < 24 else math.nan
    return hours % 12 + 12 * after_noon


def on_clock(hours: str | None, minutes: str | None, rest: str | None, half: str | None) -> float:
    """The seconds in a clock's digits, as in 6:30 PM. NaN if no clock shows them."""
    minute, second = int(minutes or 0), float((rest or "0").replace(",", "."))
    if minute > 59 or second >= 61:  # a minute may have a leap second
        return math.nan
    return hour_of_day(int(hours or 0), half) * HOUR + minute * 60 + second


def _from_text(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        pass
    if len(text) > 60:
        return None
    if clock := _CLOCK.fullmatch(text):
        return on_clock(*clock.groups())
    terms = _TERM.findall(text)
    if not terms or _TERM.sub("", text) or any(unit not in UNITS for _, unit in terms):
        return None
    return sum(float(number) * UNITS[unit] for number, unit in terms)


def seconds(value: object) -> float:
    """Seconds in a number, or in text such as `90s`, `5min`, `1h 30min`, `7d`, `6:30` or `6:30 PM`."""
    found = None if isinstance(value, bool) else _from_text(str(value).strip().lower())
    if found is None or not 0 <= found < math.inf:
        raise ValueError(f"{value!r} is not a time. Write seconds, or a unit as in 90s, 5min, 48h or 7d.")
    return found


def _above_zero(value: float) -> float:
    if value <= 0:
        raise ValueError("this time must be above 0. Write, for example, 5min.")
    return value


Seconds = Annotated[float, BeforeValidator(seconds), WithJsonSchema({"type": ["number", "string"]})]
PositiveSeconds = Annotated[Seconds, AfterValidator(_above_zero)]
