"""Reads snapshots of format 1, which pickled the attributes of every law and extension.

The class paths and attribute names in here are those that the stored files hold. They never follow a rename.
"""

import io
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from controllers import Controller
from twin.files.archives import Arrays
from twin.simulation.snapshot.laws import OWN, OwnState, attributes_of, memory_key, saved_command

OBJECTS = "objects"

Attributes = dict[str, Any]


def members(pickled: Attributes) -> Arrays:
    """The archive's members, from the attributes of a snapshot that was itself pickled."""
    return {"format": np.array(1), OBJECTS: np.frombuffer(pickled["objects"], np.uint8), **pickled["arrays"]}


def parts(objects: bytes, laws: Mapping[str, Controller[Any]], extensions: Sequence[str]) -> Attributes:
    """The pickle as format 2 has it. It lists the laws and extensions in the order of the scenario's."""
    old = _Unpickler(io.BytesIO(objects)).load()
    return {
        "bad_quality": sorted(old["bad_quality"]),
        "laws": {
            valve: _law(law, attributes)
            for (valve, law), attributes in zip(laws.items(), old["laws"], strict=True)
        },
        "extensions": {
            name: _EXTENSIONS[name.partition(".")[0]](attributes)
            for name, attributes in zip(extensions, old["extensions"], strict=True)
        },
    }


class _Bare:
    """Stands in for a class of `twin.bench`, and only holds its attributes."""

    def __class_getitem__(cls, _: object) -> type:
        return cls


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return _Bare if module.startswith("twin.bench.") else super().find_class(module, name)


def _law(law: Controller[Any], old: Attributes) -> Attributes:
    key = memory_key(law)
    if key == "pid":
        return {key: {"readings": old.get("_past")}}
    if key == "adaptive":
        names = ("a", "b", "aa", "ab", "bb", "lately", "overall")
        filters = old["_bank"] and {name: getattr(old["_bank"], name) for name in names}
        return {
            key: {"filters": filters, "past": old["_past"], "usual": old["_usual"], "steps": old["_steps"]}
        }
    return {OWN: OwnState(old)} if key == OWN else {}


def _line(old: Any, saved: Callable[[Any], Any]) -> list[Any]:
    return [[due, saved(message)] for due, message in old._coming]


def _sensors(old: Attributes) -> Attributes:
    return {
        name: {
            "reading": one.reading,
            "good": one.good,
            "random": one._random.bit_generator.state,
            "under_way": _line(one._line, float),
            "time": one._time,
            "drift": one._drift,
            "drifted": one._drifted,
        }
        for name, one in old["instruments"].items()
    }


def _comms(old: Attributes) -> Attributes:
    def readings(m: Any) -> Any:
        return m and m._asdict()

    def command(message: Any) -> Any:
        return message if isinstance(message, str) else saved_command(message)

    return {
        "random": old["random"].bit_generator.state,
        "good": old["good"],
        "delay": old["delay"],
        "readings": {
            valve: {
                "under_way": _line(link._line, readings),
                "last": readings(link._last),
                "good": link._good,
            }
            for valve, link in old["readings"].items()
        },
        "commands": {valve: _line(line, command) for valve, line in old["commands"].items()},
    }


def _watchdog(old: Attributes) -> Attributes:
    local = old["local"]
    return {
        "heard_at": old["heard_at"],
        "tripped": old["tripped"],
        "last": saved_command(old["last"]),
        "fail_safe": None if local is None else _law(local, attributes_of(local)),
    }


def _supply(old: Attributes) -> Attributes:
    def named(names: str, values: Iterable[Any]) -> Attributes:
        return dict(zip(names.split(), values, strict=True))

    return {
        "last": named("time pressure wet received used demanded", old["last"]),
        **named("first_wet lowest highest pressure_seconds unsupplied_seconds", old["by_node"]),
        "series": np.array(old["series"], float),
        "latest": old["latest"],
        **named("samples stride", old["counts"]),
    }


_EXTENSIONS: dict[str, Callable[[Attributes], Attributes]] = {
    "sensors": _sensors,
    "comms": _comms,
    "watchdog": _watchdog,
    "actuator": lambda old: {"last": saved_command(old["last"])},
    "sharing": lambda old: {"openings": old["openings"]},
    "supply": _supply,
}
