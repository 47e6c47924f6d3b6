"""From a scenario to the runs that test it: one for each of its `cases`, ready to be judged."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from twin.acceptance.judge import MOST_VALUES, Judge, judged_tags, window_problems
from twin.errors import InputError, Problem
from twin.scenario.base import KeyPath
from twin.scenario.expectations import Case, Expectation
from twin.scenario.loading import vary
from twin.scenario.model import Scenario


class Trial(NamedTuple):
    """One run to judge."""

    case: str  # "" for a scenario with no cases
    scenario: Scenario  # it has a duration, and records what is judged
    places: list[Problem]  # where each expectation was written
    warnings: list[Problem]


def trials(scenario: Scenario) -> list[Trial]:
    """Raises InputError if one of them could pass with something unchecked."""
    found, problems = [], list[Problem]()
    for name, case in (scenario.cases or {"": Case()}).items():
        try:
            found.append(_trial(scenario, name, case))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return found


def _trial(base: Scenario, name: str, case: Case) -> Trial:
    blame, here = base.origin.problem, ("cases", name) if base.cases else ()
    expect: dict[KeyPath, Expectation] = {("expect", i): one for i, one in enumerate(base.expect)}
    expect |= {(*here, "expect", i): one for i, one in enumerate(case.expect)}
    if not expect:
        cure = "Add a list such as `expect: [{tag: node.10.pressure, min: 20}]`."
        raise InputError(blame(here, "there is no expectation to judge", cure))
    scenario = vary(base, dict(_changes(base, name, case)))
    problems = [
        blame(path, *why[1:]) for path, one in expect.items() for why in window_problems(scenario, one)
    ]
    if (size := Judge.size(scenario)) > MOST_VALUES:
        cause = f"{size:.2g} values would be judged, past the limit of {MOST_VALUES:.0g}"
        problems.append(blame((*here, "expect"), cause, "Judge fewer tags, or lengthen `record_step`."))
    if problems:
        raise InputError(*problems)
    cut_short = f"the run ends first, at {scenario.end:g} s, and is judged until then"
    warnings = [
        blame((*path, "to"), cut_short) for path, one in expect.items() if (one.to or 0) > scenario.end
    ]
    if scenario.engine == "transient" and not scenario.record_step and scenario.tc > scenario.transient.step:
        cause = f"a surge between two rows, which are {scenario.tc:g} s apart, is not judged"
        warnings.append(
            blame(("engine",), cause, "Give `record_step`, as short as `transient.step` if need be.")
        )
    return Trial(name, scenario, [blame(path, "") for path in expect], warnings)


def _changes(base: Scenario, name: str, case: Case) -> Iterator[tuple[str, Any]]:
    document = base.origin.document
    if case.duration is not None or base.duration is None:
        yield "duration", base.end if case.duration is None else case.duration
    if base.cases:
        yield "cases", None
        for key in ("events", "expect"):
            yield key, [*document.get(key, ()), *document["cases"][name].get(key, ())]
    recorded = {tag.name for tag in base.tags.recorded}
    faults = [name for name, tag in base.tags.held.items() if tag.kind != "sim"]
    judged = [tag for one in (*base.expect, *case.expect) for tag in judged_tags(base, one)]
    # In the order in which they are published, so that no tag's Modbus register moves.
    if missing := [tag for tag in dict.fromkeys([*faults, *judged]) if tag not in recorded]:
        yield "record", [*(pattern for pattern in base.record if base.tags.match([pattern])), *missing]
