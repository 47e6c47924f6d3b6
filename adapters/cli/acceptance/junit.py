"""JUnit XML: a suite for each run, and a case for each expectation."""

import socket
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from adapters.cli.acceptance.outcome import Line, Outcome
from adapters.cli.terminal import printable
from adapters.outputs.files import write_text

_ELEMENTS = {"failed": "failure", "error": "error"}


def write_junit(path: Path, outcomes: Sequence[Outcome]) -> None:
    every = [line for outcome in outcomes for line in outcome.lines()]
    root = Element(
        "testsuites", _totals(every, sum(outcome.seconds for outcome in outcomes)), name="twin test"
    )
    root.extend(map(_suite, outcomes))
    indent(root)
    write_text(path, f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, "unicode")}\n')


def _suite(outcome: Outcome) -> Element:
    lines, name, met = list(outcome.lines()), _text(outcome.name), Counter[str]()
    suite = Element("testsuite", _totals(lines, outcome.seconds), name=name, skipped="0")
    suite.set("timestamp", datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S"))
    suite.set("hostname", socket.gethostname())
    for line in lines:
        met[line.title] += 1  # CI servers merge cases of one name
        title = _text(line.title) + (f" ({met[line.title]})" if met[line.title] > 1 else "")
        case = SubElement(
            suite, "testcase", classname=name, name=title, time=f"{outcome.seconds / len(lines):.3f}"
        )
        if line.place and line.place.line:
            case.attrib |= {"file": _text(line.place.file), "line": str(line.place.line)}
        if line.result in _ELEMENTS:
            case = SubElement(case, _ELEMENTS[line.result], message=_text(line.text), type=line.result)
        else:
            case = SubElement(case, "system-out")
        case.text = _text(line.text)
    SubElement(suite, "system-out").text = _text(outcome.output)
    SubElement(suite, "system-err").text = _text("\n".join(outcome.warnings))
    return suite


def _totals(lines: Sequence[Line], seconds: float) -> dict[str, str]:
    count = Counter(line.result for line in lines)
    totals = {
        "tests": len(lines),
        "failures": count["failed"],
        "errors": count["error"],
        "time": f"{seconds:.3f}",
    }
    return {key: str(value) for key, value in totals.items()}


def _text(text: object) -> str:
    """XML 1.0 has no way to write control characters, or these two."""
    return printable(text).replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd")
