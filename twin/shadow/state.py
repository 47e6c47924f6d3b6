"""A shadow's saved state: a NumPy .npz archive of each part's public attributes, with no pickle in it."""

import hashlib
import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from twin.errors import InputError, Problem
from twin.shadow.follower import Follower
from twin.shadow.incident import Incident

FORMAT = 1
_AFRESH = "Give --fresh to learn again, or choose another --out."


@dataclass(frozen=True, eq=False)
class Saved:
    file: Path
    header: dict[str, Any]
    arrays: dict[str, Any]

    @property
    def notes(self) -> dict[str, Any]:
        """What the caller of `to_bytes` added."""
        return dict(self.header["notes"])

    @property
    def first_read(self) -> float:
        return float(self.header["follower"][1])

    def difference(self, follower: Follower) -> Problem | None:
        """What keeps this shadow from going on from here."""
        changed = [what for what, mark in _marks(follower).items() if self.header["marks"][what] != mark]
        cause = f"this state was learned with another {' and '.join(changed)}"
        return Problem(cause, f"Put that back. Or else: {_AFRESH}", str(self.file)) if changed else None

    def restore(self, follower: Follower) -> None:
        estimator, header, model = follower.estimator, self.header, follower.estimator.model
        incidents = [Incident.blank(estimator.causes) for _ in range(header["incidents"])]
        estimator.diagnosis.suspicion = incidents.pop() if header["suspicion"] else None
        estimator.diagnosis.bursts = incidents
        for name, part in _parts(follower).items():
            vars(part).update(header["parts"][name])
            own = {key: array for key, array in self.arrays.items() if key.startswith(f"{name}.")}
            vars(part).update({key.partition(".")[2]: array.copy() for key, array in own.items()})
        estimator.unknowns.matrix = self.arrays["matrix"]
        follower.steps.wait_again(header["waiting"])
        follower.step, follower.first_read, follower.volumes, follower.burst_volume = header["follower"]
        follower.readings = self.arrays["readings"]
        model.jump(estimator.time)
        model.operate({name: self.arrays[f"operation.{name}"] for name in model.operation()})
        estimator.apply(model)
        model.solve()
        follower.sample()


def to_bytes(follower: Follower, notes: dict[str, Any]) -> bytes:
    estimator = follower.estimator
    arrays: dict[str, Any] = {"matrix": estimator.unknowns.matrix, "readings": follower.readings}
    arrays |= {f"operation.{name}": array for name, array in estimator.model.operation().items()}
    parts = {}
    for name, part in _parts(follower).items():
        public = {key: value for key, value in vars(part).items() if key[0] != "_" and key != "bursts"}
        arrays |= {f"{name}.{key}": value for key, value in public.items() if isinstance(value, np.ndarray)}
        parts[name] = {
            k: v for k, v in public.items() if isinstance(v, int | float | str | list | dict | np.generic)
        }
    header = {
        "format": FORMAT,
        "marks": _marks(follower),
        "notes": notes,
        "parts": parts,
        "incidents": len(estimator.diagnosis.incidents()),
        "suspicion": estimator.diagnosis.suspicion is not None,
        "waiting": follower.steps.waiting(),
        "follower": [follower.step, follower.first_read, follower.water(), follower.burst_volume],
    }
    text, file = json.dumps(header, default=lambda number: number.item()), io.BytesIO()
    np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    return file.getvalue()


def load(file: Path) -> Saved:
    try:
        arrays = dict(np.load(io.BytesIO(file.read_bytes())))
        header = json.loads(arrays.pop("header").tobytes())
        version = int(header["format"])
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            Problem("this is not a shadow's state, or it is damaged", _AFRESH, str(file))
        ) from None
    if version > FORMAT:
        cause = f"state format {version} is newer than this release reads ({FORMAT})"
        raise InputError(Problem(cause, "Upgrade prvtwin.", str(file)))
    return Saved(file, header, arrays)


def _parts(follower: Follower) -> dict[str, object]:
    estimator = follower.estimator
    return {
        "estimator": estimator,
        "kalman": estimator.kalman,
        "observer": estimator.observer,
        "health": estimator.health,
        "diagnosis": estimator.diagnosis,
        "scan": estimator.diagnosis.scan,
        "conditions": follower.conditions,
        "alarms": follower.alarms,
        "steps": follower.steps,
        **{f"incident{n}": incident for n, incident in enumerate(estimator.diagnosis.incidents())},
    }


def _marks(follower: Follower) -> dict[str, str]:
    """Digests of what the calibration rests on. Thresholds, sources and outputs may change freely."""
    network, estimator = follower.scenario.model, follower.estimator
    nodes, links = network.nodes, network.links
    shape = (
        links.start,
        links.end,
        links.kind,
        links.length,
        links.diameter,
        links.roughness,
        nodes.elevation,
    )
    texts = {
        "network": [
            nodes.ids,
            links.ids,
            [array.round(6).tolist() for array in (*shape, network.demands.base)],
        ],
        "list of sensors": estimator.sensors.names,
        "control_step": follower.scenario.tc,
    }
    return {what: hashlib.sha256(json.dumps(text).encode()).hexdigest() for what, text in texts.items()}
