"""The `sources` key: reservoirs that are limited in flow or volume, or that supply only at some hours."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field

from controllers.times import DAY, Seconds
from twin.scenario.base import InputProblem, Section

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

_SHORTEST_REPEAT = 1.0


def _as_list_of_windows(value: Any) -> Any:
    one = isinstance(value, list | tuple) and len(value) == 2 and not isinstance(value[0], list | tuple)
    return [value] if one else value


class RationedSource(Section):
    """Limits on what a reservoir gives. With any of them it takes no water back."""

    max_flow: float | None = Field(None, ge=0, le=1e7)
    """The most that it gives, in L/s."""
    daily_volume: float | None = Field(None, ge=0, le=1e10)
    """The most that it gives from one midnight to the next, in m³."""
    supply: Annotated[list[tuple[Seconds, Seconds]] | None, BeforeValidator(_as_list_of_windows)] = None
    """The [from, to] windows in which it is on, counted from the first day's midnight. Default: always."""
    repeat: Seconds = DAY
    """The time after which the windows repeat, such as 3d."""

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        if self.repeat < _SHORTEST_REPEAT:
            yield InputProblem(("repeat",), "this time is too short", "Write, for example, 1d.")
            return
        for i, (start, end) in enumerate(self.supply or ()):
            if max(start, end) > self.repeat:
                cure = "For a schedule of several days, set `repeat`, as in 3d."
                yield InputProblem(
                    ("supply", i), "the window runs past the time at which the schedule repeats", cure
                )
            elif start == end:
                yield InputProblem(
                    ("supply", i), "the window ends when it starts", "Write [from, to], as in [6h, 14h]."
                )
