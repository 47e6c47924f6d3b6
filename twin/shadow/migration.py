"""From version 1 of a shadow's state, which had no habits, diffuse leakage or register of leaks."""

from typing import Any

import numpy as np

from twin.shadow.follower import Follower
from twin.shadow.model import Model
from twin.shadow.stored import PARTS, parts_of

_NEW_PARTS = ("habits", "quality", "zones", "means", "register")
_SWING = 0.03  # of a plant that version 1 could follow
_REPEATS = 0.15  # for each change, of a gauge that rounds to 1 cm


def from_version_1(values: dict[str, dict[str, Any]], follower: Follower) -> None:
    """Add what is new to each part's values. What was learned stays as it is."""
    fresh = Follower(follower.scenario)
    u, blank = fresh.estimator.unknowns, parts_of(fresh)
    u.choose_blends(Model(follower.scenario), fresh.estimator.sensors)
    values[""]["spreading"] = u.spreading
    values["estimator"]["swing"] = fresh.estimator.swing
    values["health"]["repeats"] = _REPEATS * np.asarray(values["health"].get("changes", 0.0))
    for name, found in values.items():
        if name.startswith("incident"):
            found["entry"] = -1
        for key, kind in PARTS.get(name.rstrip("0123456789"), {}).items():
            array, axes = found.get(key), str(kind).split()
            if "unknowns" in axes and isinstance(array, np.ndarray) and array.ndim == len(axes):
                found[key] = np.pad(
                    array, [(0, u.spreading.shape[1] * (axis == "unknowns")) for axis in axes]
                )
    covariance = np.asarray(values["kalman"].get("covariance"))
    if covariance.shape == (len(u.labels),) * 2:
        covariance[u.diffuse, u.diffuse] = np.diag((u.spread[u.diffuse] / 3) ** 2)
    for name in _NEW_PARTS:
        values[name] = {key: getattr(blank[name], key) for key in PARTS[name]}
    values["habits"]["swing"][:] = _SWING
