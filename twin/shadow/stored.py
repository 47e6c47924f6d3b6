"""The keys of a shadow's stored state, and what each must hold. docs/formats.md lists them too.

A key is the name of its part's attribute. A change to this table is a new format, and needs a migration.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.shadow.causes import WINDOWS
from twin.shadow.follower import Follower

# A type of JSON, or an array's axes. `_sizes` has their lengths; any other axis need only agree with itself.
Keys = Mapping[str, type | str]


def _all(kind: type | str, names: str) -> dict[str, type | str]:
    return dict.fromkeys(names.split(), kind)


PARTS: dict[str, Keys] = {
    "estimator": {
        **_all(float, "time learned read_at forgot_at doubted_at"),
        **_all("nodes", "scattered seeping"),
        "unconverged": int,
        "solved": bool,
        "inflows": "tanks",
        "expected": "sensors",
        "doubt": "elements",
        "swing": "groups",
    },
    "kalman": {
        **_all(float, "scatter age"),
        **_all("quick", "wander trend"),
        **_all("sensors", "caution taught"),
        "values": "unknowns",
        "covariance": "unknowns unknowns",
        "inflows": "tanks unknowns",
    },
    "observer": {
        "by_unknown": "outputs corrections",
        "by_outflow": "outputs nodes",
        "demands": "nodes",
        "swings": "links samples",
        "bends": "sensors samples",
        "states": "links",
    },
    "health": {
        **_all("sensors", "out last heard changed interval changes longest anchor moved usual_move"),
        **_all("sensors", "strikes struck shift miss agreed agreed_since repeats"),
    },
    "diagnosis": {**_all(float, "misfit fitted_at misfitted_at"), "inflows": "tanks causes"},
    "scan": {
        **_all("windows causes", "pull weight spread squares"),
        "absorbed": "quick causes",
        "count": float,
    },
    "habits": {
        "swing": "groups",
        "by_hour": "hours",
        "taught": int,
        "daily": "groups hours",
        "days": "moments groups hours",
        **_all("groups week", "weekly gathered"),
        "weeks": "pair groups week",
        "counted": "week",
        "read": "pair sensors hours",
        "drawn": "moments nodes hours",
    },
    "quality": {
        **_all(str, "why first_why"),
        **_all(float, "first_at since"),
        **_all(int, "fallen_back in_a_row"),
        "wrong_in_file": "nodes",
    },
    "zones": {
        **_all(int, "day days"),
        "rows": "days trends",
        "hours": "pair",
        "sums": "pair flows zones",
        "background": "zones",
    },
    "means": {
        **_all(int, "last begun steps"),
        **_all("parts", "counts days"),
        "residuals": "quarters outputs",
        "values": "quarters unknowns",
        "outflows": "quarters pair nodes",
        "summed": "sums",
        "slopes": "parts outputs unknowns",
        "by_outflow": "parts outputs nodes",
        "demands": "parts nodes",
        "noise": "parts outputs",
    },
    "register": {"entries": list},
    "conditions": {"since": dict},
    "alarms": {"records": list, "standing": dict},
    "steps": {**_all(int, "next late"), **_all(list, "newest standing")},
    "operation": {
        **_all("links", "status setting"),
        **_all("nodes", "extra offset metered"),
        "at_limit": "tanks",
    },
    "incident": {
        **_all(float, "began applied misfit signal peak small_since"),
        **_all(int, "window steps best entry"),
        **_all("candidates", "columns evidence first_evidence size variance"),
        **_all("unknowns candidates", "absorbed offsets"),
        "inflows": "tanks candidates",
        "null_offsets": "unknowns",
        "doubtful": bool,
        "alarm": str,
    },
}
LOOSE: Keys = {"matrix": "elements corrections", "spreading": "nodes diffuse", "readings": "sensors"}


class Damaged(ValueError):
    """A stored state lacks something, or has it in another form."""


def checked(part: str, keys: Keys, found: Mapping[str, Any], follower: Follower) -> dict[str, Any]:
    """The values of these keys. Raises Damaged unless each is there, and fits this shadow."""
    sizes = _sizes(follower)
    for key, kind in keys.items():
        name = f"{part}.{key}".lstrip(".")
        if key not in found:
            raise Damaged(f"it lacks {name}")
        if not _fits(found[key], kind, sizes):
            raise Damaged(f"its {name} does not have the right form")
    return {key: found[key].copy() if isinstance(kind, str) else found[key] for key, kind in keys.items()}


def parts_of(follower: Follower) -> dict[str, object]:
    estimator = follower.estimator
    return {
        "estimator": estimator,
        "kalman": estimator.kalman,
        "observer": estimator.observer,
        "health": estimator.health,
        "diagnosis": estimator.diagnosis,
        "scan": estimator.diagnosis.scan,
        "habits": estimator.habits,
        "quality": estimator.quality,
        "zones": estimator.zones,
        "means": estimator.register.means,
        "register": estimator.register,
        "conditions": follower.conditions,
        "alarms": follower.alarms,
        "steps": follower.steps,
        **{f"incident{n}": incident for n, incident in enumerate(estimator.diagnosis.incidents())},
    }


def _fits(value: Any, kind: type | str, sizes: dict[str, int]) -> bool:
    if isinstance(kind, type):
        return isinstance(value, int | float if kind is float else kind)
    axes = kind.split()
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "bif" and value.ndim == len(axes)):
        return False
    return all(sizes.setdefault(axis, size) == size for axis, size in zip(axes, value.shape, strict=True))


def _sizes(follower: Follower) -> dict[str, int]:
    estimator = follower.estimator
    model, unknowns, sensors = estimator.model, estimator.unknowns, estimator.sensors.count
    return {
        "nodes": model.size,
        "links": len(model.settings),
        "elements": model.size + len(model.settings),
        "tanks": len(model.tanks),
        "sensors": sensors,
        "outputs": sensors + len(model.tanks),
        "unknowns": len(unknowns.labels),
        "quick": unknowns.quick,
        "corrections": unknowns.matrix.shape[1],
        "causes": len(estimator.causes.kind),
        "windows": len(WINDOWS),
        "groups": unknowns.drifts.stop,
        "diffuse": unknowns.spreading.shape[1],
        "zones": len(unknowns.zones),
        "trends": estimator.zones.rows.shape[1],
        "sums": len(estimator.register.means.summed),
        "pair": 2,
        "moments": 3,
        "parts": 4,
        "flows": 6,
        "hours": 24,
        "week": 168,
    }
