"""How far steps that are computed again lie from those that were published."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adapters.live.messages import Frame
from twin.scenario.model import Scenario

# What another release may differ by, in m. A surge's front that comes a step sooner moves a head far more.
TOLERANCES = {"steady": 0.01, "transient": 0.5}
_SHARE_A_METRE = 0.1  # tags in other units may differ by this share of their size, for each m of tolerance
_SIZED = ("L/s", "m³")  # the size of these is the largest of the run; of any other unit, 1


class Departure:
    """With no `tolerance`, only what another processor's rounding would give is allowed."""

    def __init__(self, scenario: Scenario, names: Sequence[str], tolerance: float | None) -> None:
        self._names, self._tolerance = names, tolerance
        self._units = np.array([scenario.tags.get(name).unit for name in names])
        self._most, self._sizes = np.zeros((2, len(names)))
        self._steps = np.zeros(len(names), np.int64)
        self.first = ""  # the first difference that is more than rounding

    def add(self, ours: Frame, theirs: Frame) -> None:
        same = np.isclose(ours.values, theirs.values, rtol=1e-9, atol=1e-7, equal_nan=True)
        np.fmax(self._sizes, np.abs(theirs.values), out=self._sizes)
        if same.all():
            return
        apart = np.where(same, 0.0, np.nan_to_num(np.abs(ours.values - theirs.values), nan=np.inf))
        self._steps[apart > self._most] = ours.step
        np.maximum(self._most, apart, out=self._most)
        place = int(same.argmin())
        self.first = self.first or (
            f"at step {ours.step}: {self._names[place]} is {ours.values[place]:.10g}, "
            f"and was {theirs.values[place]:.10g}"
        )

    @property
    def allowed(self) -> bool:
        return not self.first if self._tolerance is None else bool((self._most <= self._limits()).all())

    def largest(self) -> list[dict[str, Any]]:
        """The largest difference in each unit that has one, that in m first."""
        found = []
        for unit in sorted(set(self._units[self._most > 0].tolist()), key=lambda unit: (unit != "m", unit)):
            i = int(np.where(self._units == unit, self._most, 0.0).argmax())
            place = {"tag": self._names[i], "step": int(self._steps[i]), "unit": unit}
            limit = None if self._tolerance is None else float(self._limits()[i])
            found.append(place | {"difference": float(self._most[i]), "tolerance": limit})
        return found

    def __str__(self) -> str:
        def size(value: float, unit: str) -> str:
            return f"{value:.3g} {unit}".strip()

        return "; ".join(
            f"{size(one['difference'], one['unit'])} in {one['tag']} at step {one['step']}"
            + ("" if one["tolerance"] is None else f" (tolerance {size(one['tolerance'], one['unit'])})")
            for one in self.largest()
        )

    def _limits(self) -> np.ndarray[Any, Any]:
        assert self._tolerance is not None
        limits = np.where(self._units == "m", 1.0, _SHARE_A_METRE)
        for unit in _SIZED:
            limits[self._units == unit] *= self._sizes[self._units == unit].max(initial=1.0)
        return self._tolerance * limits
