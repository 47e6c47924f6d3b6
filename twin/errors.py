"""What can go wrong, said so that a user can mend it."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum
from itertools import islice

_MOST_COMPARED = 20_000


@dataclass(frozen=True)
class Problem:
    """One mistake or warning in a user's input: where it is, its cause and its cure."""

    cause: str
    cure: str = ""
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = "".join(f"{part}:" for part in (self.file, self.line) if part is not None)
        cause = self.cause if self.cause.endswith("?") else self.cause.rstrip(".") + "."
        return " ".join(filter(None, (place, cause, self.cure)))


class InputError(ValueError):
    """Bad input, with every problem found in it. The command line exits with 2."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class RunError(RuntimeError):
    """A run that could not finish. The command line exits with 3."""


class Refusal(Enum):
    """Why a write was refused, for protocols that have a code for each reason."""

    UNKNOWN_TAG = "unknown tag"
    READ_ONLY = "read-only"
    NOT_A_NUMBER = "not a number"
    OUT_OF_RANGE = "out of range"


class WriteRefused(ValueError):
    """A tag write that was refused, and changed nothing."""

    def __init__(self, tag: str, reason: Refusal, message: str) -> None:
        super().__init__(tag, reason, message)
        self.tag, self.reason, self.message = tag, reason, message

    def __str__(self) -> str:
        return self.message


def did_you_mean(word: str, valid: Iterable[str]) -> str:
    """A cure that names the valid word nearest to `word`, or "" if none is near."""
    by_case = {option.casefold(): option for option in islice(valid, _MOST_COMPARED)}
    near = get_close_matches(word[:200].casefold(), by_case, n=1, cutoff=0.5)
    return f"Did you mean {by_case[near[0]]!r}?" if near else ""
