"""The keys that `twin test` reads: what to expect, in which cases, and of which controller."""

import os
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, WithJsonSchema, model_validator

from controllers.times import PositiveSeconds, Seconds
from twin.scenario.base import InputProblem, Section
from twin.scenario.events import Event
from twin.scenario.instruments import valve_readings

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

FASTEST = 1e9  # times the wall clock

CRITERIA = ("min", "max", "settle", "overshoot", "travel", "reversals")


class Expectation(Section):
    """What must hold of a tag, at every row from `from` to `to`. The tag need not be in `record`."""

    tag: str
    """The tag to judge, or a glob: then each tag that matches."""
    name: str | None = None
    """What reports call it. Default: what it asks."""
    start: Seconds = Field(0.0, alias="from")
    """The first time that counts."""
    to: Seconds | None = None
    """The last time that counts. Default: the end of the run."""
    min: float | None = None
    """The lowest value allowed."""
    max: float | None = None
    """The highest value allowed."""
    settle: Seconds | None = None
    """This long after `from` at the latest, the value is within `band` of `target`, and stays there."""
    overshoot: NonNegativeFloat | None = None
    """How far the value may swing past `target`, away from the side on which it first lay."""
    target: float | None = None
    """What `settle` and `overshoot` measure from. Default: that of the valve that holds this pressure."""
    band: NonNegativeFloat | None = None
    """How near `target` is near enough. For `reversals`, the largest move back to ignore: 0.0001."""
    travel: NonNegativeFloat | None = None
    """The most that the value may move in all, up and down."""
    reversals: NonNegativeInt | None = None
    """How often it may change direction."""

    @property
    def criteria(self) -> list[str]:
        return [key for key in CRITERIA if getattr(self, key) is not None]

    @property
    def needs_target(self) -> bool:
        return self.settle is not None or self.overshoot is not None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if not self.criteria:
            raise ValueError(f"this expects nothing. Add one of {', '.join(CRITERIA)}.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`. Swap them.")
        if self.to is not None and self.to < self.start:
            raise ValueError("`to` is before `from`. Both count from the start of the run.")
        if self.settle is not None and self.band is None:
            raise ValueError("`settle` needs to know how near is near enough. Add `band`.")
        if not self.needs_target and (
            self.target is not None or (self.band is not None and self.reversals is None)
        ):
            raise ValueError(
                "nothing here uses `target` or `band`. Add `settle`; 0 holds it from the first row."
            )
        return self

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        tags = scenario.tags.match([self.tag])
        if not tags:
            cure = scenario.tags.explain_no_match(self.tag) or "`twin tags` lists the tags."
            yield InputProblem(("tag",), f"{self.tag!r} matches no tag", cure)
        if self.needs_target and self.target is None:
            for tag in tags:
                if not target_tag(scenario, tag.name):
                    yield InputProblem((), f"no valve has a target for {tag.name}", "Add `target`.")
                    return


def target_tag(scenario: "Scenario", tag: str) -> str | None:
    """The target of the valve that holds this pressure."""
    for valve in scenario.valves:
        if tag in (f"valve.{valve}.remote_pressure", valve_readings(scenario, valve).get("remote_pressure")):
            return f"valve.{valve}.target"
    return None


class Case(Section):
    """One run of a suite: the scenario, with more events and expectations."""

    duration: Seconds | None = None
    """How long this case runs. Default: the scenario's."""
    events: list[Event] = Field(default_factory=list)
    """Added to the scenario's own."""
    expect: list[Expectation] = Field(default_factory=list)
    """Added to the scenario's own."""


def _words(command: Any) -> Any:
    if isinstance(command, str):
        return shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
    return command


_LINE_OR_WORDS = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}


class UnderTest(Section):
    """The controller that `twin test` starts once its ports are open, and stops after each run."""

    command: Annotated[list[str] | str | None, BeforeValidator(_words), WithJsonSchema(_LINE_OR_WORDS)] = None
    """A command line, run in the scenario's folder with no shell. A .py file gets the twin's Python."""
    pace: Literal["lockstep"] | Annotated[float, Field(ge=1 / FASTEST, le=FASTEST)] | None = None
    """`lockstep`, or a multiple of the wall clock. --lockstep and --speed override it."""
    timeout: PositiveSeconds = Field(60.0, le=86_400)
    """The wall-clock time to wait for the controller's first write, and in lock-step for each step."""

    @model_validator(mode="after")
    def _names_a_program(self) -> Self:
        if self.command is not None and (not self.command or any("\0" in word for word in self.command)):
            raise ValueError("the command names no program. Write it as in ./controller --port 4840.")
        return self
