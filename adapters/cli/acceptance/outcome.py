"""What came of one run, in the words that the terminal and the JUnit file share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from adapters.cli.exits import BAD_INPUT, DONE, EXPECTATION_FAILED, UNFINISHED
from adapters.durations import clock
from twin.acceptance.criteria import BY_KEY
from twin.acceptance.judge import Verdict
from twin.errors import InputError, Problem, RunError

Result = Literal["passed", "failed", "error"]


class Line(NamedTuple):
    """One expectation's result, or the error that ended the run."""

    result: Result
    title: str
    text: str
    place: Problem | None = None


@dataclass(frozen=True)
class Outcome:
    name: str
    verdicts: list[Verdict] = field(default_factory=list)
    places: list[Problem] = field(default_factory=list)
    error: InputError | RunError | None = None
    warnings: list[str] = field(default_factory=list)
    output: str = ""  # the controller's
    seconds: float = 0.0

    @property
    def status(self) -> int:
        if self.error:
            return BAD_INPUT if isinstance(self.error, InputError) else UNFINISHED
        return EXPECTATION_FAILED if any(verdict.breach for verdict in self.verdicts) else DONE

    def lines(self) -> Iterator[Line]:
        for verdict, place in zip(self.verdicts, self.places, strict=True):
            if result := self._result(verdict):
                yield Line(result, _title(verdict), _text(verdict), place)
        if self.error:
            yield Line("error", "runs to its end", str(self.error))

    def summary(self) -> dict[str, Any]:
        """The `test` key of summary.json."""
        return {
            "name": self.name,
            "result": "error" if self.error else "failed" if self.status else "passed",
            "error": self.error and str(self.error),
            "expectations": [
                {
                    **verdict.expectation.model_dump(by_alias=True, exclude_none=True),
                    "name": _title(verdict),
                    "unit": verdict.unit,
                    "result": self._result(verdict) or "unfinished",
                    "text": _text(verdict),
                    "figures": verdict.figures,
                    "breach": verdict.breach and verdict.breach._asdict() | {"tag": verdict.breach.tag.name},
                }
                for verdict in self.verdicts
            ],
        }

    def _result(self, verdict: Verdict) -> Result | None:
        """Nothing passes in a run that went wrong, but a breach before that still stands."""
        return "failed" if verdict.breach else None if self.error else "passed"


def _text(verdict: Verdict) -> str:
    return f"{_breach(verdict)} ({_figures(verdict)})" if verdict.breach else _figures(verdict)


def _amount(verdict: Verdict, key: str, number: float) -> str:
    if key == "settle":
        return clock(number) if math.isfinite(number) else "beyond the window"
    digits = f"{number:z.6f}".rstrip("0").removesuffix(".")
    return digits if key == "reversals" else f"{digits} {verdict.unit}".strip()


def _title(verdict: Verdict) -> str:
    keys = verdict.expectation
    asks = [BY_KEY[key].asks.format(_amount(verdict, key, getattr(keys, key))) for key in keys.criteria]
    start = f" from {clock(keys.start)}" if keys.start else ""
    end = "" if keys.to is None else f" to {clock(keys.to)}"
    return keys.name or f"{keys.tag} {', '.join(asks)}{start}{end}"


def _figures(verdict: Verdict) -> str:
    return ", ".join(
        f"{BY_KEY[key].figure} {_amount(verdict, key, figure if key == 'settle' else round(figure, 3))}"
        for key, figure in verdict.figures.items()
    )


def _breach(verdict: Verdict) -> str:
    assert verdict.breach
    time, tag, value, key = verdict.breach
    when = f"{time:.10g} s" + (f" ({clock(time)})" if time >= 60 else "")
    if not key:
        return f"at {when} {tag.name} had no value"
    limit = _amount(verdict, key, getattr(verdict.expectation, key))
    return f"at {when} {tag.name} was {_amount(verdict, '', value)}, {BY_KEY[key].breach.format(limit)}"
