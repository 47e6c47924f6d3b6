"""The long way to a shadow's state: following again the readings that sensors.csv holds."""

import csv
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from adapters.shadow.results import READINGS
from twin.arrays import Floats
from twin.errors import InputError, Problem
from twin.scenario.model import Scenario
from twin.shadow import state
from twin.shadow.follower import Follower

log = logging.getLogger(__name__)


def relearned(scenario: Scenario, damaged: state.Saved, why: str) -> state.Saved:
    """The state at the same step. Raises InputError unless every reading up to there is stored."""
    follower, file = Follower(scenario), damaged.file.with_name(READINGS)
    cause = f"this state is damaged: {why}"
    try:
        if round(scenario.row_step / scenario.tc) > 1:
            raise ValueError("`record_step` left steps out")
        log.warning("%s is damaged: %s. It is learned again from %s.", damaged.file, why, READINGS)
        for step, readings in _rows(file, follower, damaged):
            list(follower.follow(step, follower.estimator.sensors.as_read(readings)))
        if follower.step != damaged.step:
            raise ValueError("its last rows are missing")
    except (OSError, ValueError, csv.Error) as error:
        cause += f". {READINGS} cannot stand in for it: {getattr(error, 'strerror', None) or error}"
        raise InputError(Problem(cause, state.AFRESH, str(damaged.file))) from None
    follower.steps.next = follower.step + 1
    follower.steps.wait_again(damaged.header["waiting"])
    return state.from_bytes(state.to_bytes(follower, damaged.notes), damaged.file)


def _rows(file: Path, follower: Follower, saved: state.Saved) -> Iterator[tuple[int, Floats]]:
    """Each step that had readings, and the last one, in the twin's units."""
    tc, columns = follower.scenario.tc, [f"{name}.reading" for name in follower.estimator.sensors.names]
    with file.open(encoding="utf-8-sig", newline="") as stream:
        rows = csv.DictReader(stream)
        if lacking := [name for name in ("time", *columns) if name not in (rows.fieldnames or ())]:
            raise ValueError(f"it has no column {lacking[0]}")
        for row in rows:
            step = round(float(row["time"]) / tc)
            if follower.step < 0 and step * tc > saved.first_read + tc / 2:
                raise ValueError("its first rows are gone")
            readings = np.array([row[name] or "nan" for name in columns], float)
            if step == saved.step or (step < saved.step and not np.isnan(readings).all()):
                yield step, readings
            if step >= saved.step:
                return
