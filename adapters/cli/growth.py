"""How fast a live run's folder will grow, in a sentence."""

from adapters.live import history
from adapters.outputs import series
from controllers.times import DAY
from twin.scenario.model import Scenario

_LOCKSTEPS = 1000
_UNITS = ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB"))


def growth(scenario: Scenario, speed: float | None, recorded: float, published: int) -> str:
    """`recorded` counts the values in a row of all its series. Only `published` tags have a history."""
    keys, per_step = scenario.history, history.BYTES_A_STEP + history.BYTES_A_VALUE * published
    files = {
        # Bytes for each simulated second, the key that bounds them, and the seconds that it keeps.
        "series.csv": (
            series.BYTES_A_VALUE * (recorded + 1) / scenario.row_step,
            "series_retention",
            keys.series_retention and (1 + series.SLACK) * keys.series_retention,
        ),
        history.FILE_NAME: (per_step / scenario.tc if published else 0.0, "retention", keys.retention),
    }
    period, seconds = (
        ("a day", speed * DAY) if speed else (f"in {_LOCKSTEPS:,} steps", _LOCKSTEPS * scenario.tc)
    )
    rate = sum(rate for rate, _, _ in files.values())
    said = f"The folder grows by about {_size(rate * seconds)} {period}"
    if scenario.stop is not None:
        most = sum(rate * min(kept or scenario.stop, scenario.stop) for rate, _, kept in files.values())
        return f"{said}, to {_size(most)} at the end."
    parts = [
        f"{name} stops at {_size(rate * kept)}" if kept else f"`history.{key}` bounds {name}"
        for name, (rate, key, kept) in files.items()
        if rate
    ]
    return f"{said}; {', and '.join(parts)}."


def _size(count: float) -> str:
    size, unit = next((size, unit) for size, unit in _UNITS if count >= size or size == 1e3)
    return f"{float(f'{count / size:.2g}'):,g} {unit}"
