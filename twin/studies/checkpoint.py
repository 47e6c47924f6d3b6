"""The trials of a tuning on disk, a line of JSON each, so that it can go on after an interruption.

The search is seeded, so it asks for the same candidates again, and finds their scores here.
"""

import json
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

from twin.errors import InputError, Problem
from twin.scenario.dumping import data_files
from twin.scenario.model import Scenario
from twin.studies.jobs import Failure

FORMAT = 1
NAME = "tune.checkpoint"

Values = tuple[float, ...]
Trial = dict[str, float] | Failure  # its scores


class Checkpoint:
    """Holds the trials so far of this very scenario, unless `restart`. Nothing is written before `begin`."""

    def __init__(self, folder: Path, scenario: Scenario, restart: bool) -> None:
        self._file, self._study = folder / NAME, _fingerprint(scenario)
        self.trials = {} if restart else _read(self._file, self._study)

    def begin(self) -> None:
        if not self.trials:
            self._file.write_text(json.dumps({"format": FORMAT, "study": self._study}), "utf-8")

    def add(self, values: Values, trial: Trial) -> None:
        self.trials[values] = trial
        with self._file.open("a", encoding="utf-8") as stream:  # the break first: a crash may have cut a line
            stream.write("\n" + json.dumps([values, trial.reason if isinstance(trial, Failure) else trial]))

    def discard(self) -> None:
        self._file.unlink()


def _fingerprint(scenario: Scenario) -> str:
    """Changes with anything that the scores depend on."""
    digest = sha256(json.dumps([version("prvtwin"), scenario.origin.document], default=str).encode())
    for file in filter(Path.is_file, data_files(scenario)):
        digest.update(sha256(file.read_bytes()).digest())
    return digest.hexdigest()


def _read(file: Path, study: str) -> dict[Values, Trial]:
    """The trials so far of the study with this fingerprint. Lines that a crash cut short are passed over."""
    trials: dict[Values, Trial] = {}
    first, *lines = (file.read_bytes() if file.is_file() else b"").split(b"\n")
    try:
        heading = json.loads(first)
        newer, same = heading["format"] > FORMAT, heading.get("study") == study
    except (ValueError, KeyError, TypeError):
        return trials
    if newer:
        cause = f"checkpoint format {heading['format']} is newer than this release reads ({FORMAT})"
        raise InputError(Problem(cause, "Upgrade prvtwin, or start again with --restart.", str(file)))
    for line in lines if same else ():
        try:
            values, trial = json.loads(line)
            trials[tuple(values)] = Failure(trial) if isinstance(trial, str) else dict(trial)
        except (ValueError, TypeError):
            continue
    return trials
