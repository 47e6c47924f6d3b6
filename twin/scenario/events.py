"""The `events` key: tag writes at set times."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from controllers.times import Seconds
from twin.errors import WriteRefused
from twin.scenario.base import InputProblem, Section
from twin.scenario.valves import Share

if TYPE_CHECKING:
    from twin.scenario.model import Scenario


class Event(Section):
    """Tag writes at a time. One at 0 is part of the initial state."""

    at: Seconds
    """When the write happens, or its ramp starts."""
    set: dict[str, float] = Field(min_length=1)
    """The tags and their new values."""
    over: Seconds = 0.0
    """The length of a ramp from the present value. A later write to the tag ends the ramp."""
    exponent: float = Field(1.0, gt=0, le=10)
    """Bends the ramp: the share still to go is (1 − t/over)^exponent."""
    curve: list[tuple[Share, Share]] | None = None
    """Shapes the ramp by pairs of (share of the time, share of the change), as in a closure curve."""

    @model_validator(mode="after")
    def _shape_fits(self) -> Self:
        if not self.over and (self.curve or self.exponent != 1):
            raise ValueError("only a ramp has a shape. Add `over`.")
        if self.curve and (self.exponent != 1 or any(a[0] >= b[0] for a, b in pairwise(self.curve))):
            raise ValueError("a curve's shares of the time must rise, and it takes no `exponent`.")
        return self

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        for name, value in self.set.items():
            try:
                tag, _ = scenario.tags.check_write(name, value)
            except WriteRefused as refusal:
                yield InputProblem(("set", name), refusal.message)
                continue
            if tag.kind == "sim":
                yield InputProblem(
                    ("set", name), f"{name} is for a lock-step client", "Remove it from the event."
                )
            elif tag.whole and self.over:
                yield InputProblem(("over",), f"{name} takes whole numbers and cannot ramp", "Remove `over`.")
