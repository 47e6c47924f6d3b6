"""Lengths of time, for people to read."""


def clock(seconds: float) -> str:
    """A time as a scenario would give it, such as `7d`, `1h 30min` or `0.01s`."""
    rest, parts = round(seconds, 6), []
    for unit, size in (("d", 86_400), ("h", 3600), ("min", 60)):
        if rest >= (2 * size if unit == "d" else size):
            count, rest = divmod(rest, size)
            parts.append(f"{count:.0f}{unit}")
    return " ".join([*parts, f"{round(rest, 6):g}s"] if rest or not parts else parts)
