"""A shadow's saved state: a NumPy .npz archive of named arrays and JSON, with no pickle in it."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twin.errors import InputError, Problem
from twin.files.archives import from_archive, json_member, to_archive
from twin.shadow.follower import Follower
from twin.shadow.incident import Incident
from twin.shadow.leaks.leak import Leak
from twin.shadow.migration import from_version_1
from twin.shadow.stored import LOOSE, PARTS, Damaged, Keys, checked, parts_of

FORMAT = 2
AFRESH = "Give --fresh to learn again, or choose another --out."
_HEADER: dict[str, type] = {"marks": dict, "notes": dict, "parts": dict, "waiting": list, "follower": list}
_HEADER |= {"incidents": int, "suspicion": bool}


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
    def step(self) -> int:
        return int(self.header["follower"][0])

    @property
    def first_read(self) -> float:
        return float(self.header["follower"][1])

    def difference(self, follower: Follower) -> Problem | None:
        """What keeps this shadow from going on from here."""
        changed = [what for what, mark in _marks(follower).items() if self.header["marks"].get(what) != mark]
        cause = f"this state was learned with another {' and '.join(changed)}"
        return Problem(cause, f"Put that back. Or else: {AFRESH}", str(self.file)) if changed else None

    def check(self, follower: Follower) -> None:
        """Raises Damaged unless every part is there, and fits this shadow."""
        self._values(follower)

    def restore(self, follower: Follower) -> None:
        """All of the state or, with Damaged, none of it."""
        estimator, header, model = follower.estimator, self.header, follower.estimator.model
        values = self._values(follower)
        incidents = [Incident.blank(estimator.causes) for _ in range(header["incidents"])]
        estimator.diagnosis.suspicion = incidents.pop() if header["suspicion"] else None
        estimator.diagnosis.bursts = incidents
        for name, part in parts_of(follower).items():
            for key, value in values[name].items():
                setattr(part, key, value)
        estimator.diagnosis.enter_all()
        estimator.unknowns.spreading = values[""]["spreading"]
        estimator.unknowns.matrix, follower.readings = values[""]["matrix"], values[""]["readings"]
        follower.steps.wait_again(header["waiting"])
        follower.step, follower.first_read, follower.volumes, follower.burst_volume = header["follower"]
        model.jump(estimator.time)
        model.operate(values["operation"])
        estimator.resume(follower.readings)
        follower.sample()

    def _values(self, follower: Follower) -> dict[str, dict[str, Any]]:
        names = [name for name in PARTS if name != "incident"]
        names += [f"incident{n}" for n in range(self.header["incidents"])]
        found = {name: dict(self.header["parts"].get(name, {})) for name in ("", *names)}
        for member, array in self.arrays.items():
            part, _, key = member.rpartition(".")
            found.get(part, {})[key] = array
        if self.header["format"] == 1:
            from_version_1(found, follower)
        values = {
            name: checked(name, _keys(name) if name else LOOSE, found[name], follower) for name in found
        }
        known = {f"{name}.{key}".lstrip(".") for name, keys in values.items() for key in keys}
        if unknown := self.arrays.keys() - known:
            raise Damaged(f"it has an array that it does not account for, {min(unknown)}")
        _check_leaks(values, follower)
        return values


def _check_leaks(values: dict[str, dict[str, Any]], follower: Follower) -> None:
    estimator, entries = follower.estimator, values["register"]["entries"]
    try:
        leaks = [Leak.from_entry(entry) for entry in entries]
    except (TypeError, KeyError, ValueError):
        raise Damaged("its register.entries does not have the right form") from None
    places = len(estimator.causes.nodes) + estimator.sensors.count
    fits = all(0 <= leak.place < places and 0 <= leak.node < estimator.model.size for leak in leaks)
    if not fits or any(part.get("entry", -1) >= len(leaks) for part in values.values()):
        raise Damaged("its register.entries does not fit this network")


def to_bytes(follower: Follower, notes: dict[str, Any]) -> bytes:
    estimator = follower.estimator
    arrays: dict[str, Any] = {"matrix": estimator.unknowns.matrix, "readings": follower.readings}
    arrays["spreading"] = estimator.unknowns.spreading
    arrays |= {f"operation.{name}": array for name, array in estimator.model.operation().items()}
    parts = {}
    estimator.diagnosis.number_entries()
    for name, part in parts_of(follower).items():
        keys = _keys(name).items()
        arrays |= {f"{name}.{key}": getattr(part, key) for key, kind in keys if isinstance(kind, str)}
        parts[name] = {key: getattr(part, key) for key, kind in keys if isinstance(kind, type)}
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
    return to_archive({"header": json_member(header), **arrays})


def load(file: Path) -> Saved:
    return from_bytes(file.read_bytes(), file)


def from_bytes(stored: bytes, file: Path) -> Saved:
    """Raises InputError unless its header says whose state this is, and how far it had come."""
    try:
        arrays = from_archive(stored)
        header = json.loads(arrays.pop("header").tobytes())
        version = int(header["format"])
        if version <= FORMAT:
            _check_header(header)
    except (ValueError, KeyError, TypeError):
        raise InputError(
            Problem("this is not a shadow's state, or it is damaged", AFRESH, str(file))
        ) from None
    if version > FORMAT:
        cause = f"state format {version} is newer than this release reads ({FORMAT})"
        raise InputError(Problem(cause, "Upgrade prvtwin.", str(file)))
    return Saved(file, header, arrays)


def _check_header(header: dict[str, Any]) -> None:
    if not all(isinstance(header[key], kind) for key, kind in _HEADER.items()):
        raise TypeError
    if len(header["follower"]) != 4 or header["suspicion"] > header["incidents"]:
        raise ValueError


def _keys(part: str) -> Keys:
    return PARTS[part.rstrip("0123456789")]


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
