"""Control laws and their commands as named data."""

from dataclasses import dataclass
from typing import Any, get_args

from controllers import Command, Controller
from controllers.memory import Remembering

OWN = "own"
_COMMANDS = {kind.__name__: kind for kind in get_args(Command)}


@dataclass(frozen=True)
class OwnState:
    """The attributes of a user's own law, which may be anything that can be pickled."""

    attributes: dict[str, Any]


def memory_key(law: Controller[Any]) -> str | None:
    """What the law's state is stored under. None for a built-in law that has no state."""
    if not type(law).__module__.startswith("controllers."):
        return OWN
    return law.memory_key if isinstance(law, Remembering) else None


def attributes_of(law: Controller[Any]) -> dict[str, Any]:
    return {name: value for name, value in vars(law).items() if name != "settings"}


def saved_law(law: Controller[Any]) -> dict[str, Any]:
    if memory_key(law) == OWN:
        return {OWN: OwnState(attributes_of(law))}
    return {law.memory_key: law.memory()} if isinstance(law, Remembering) else {}


def resumed_law(law: Controller[Any], saved: dict[str, Any]) -> Controller[Any]:
    """The law with its stored state. After a law of another kind, it is a new one."""
    key = memory_key(law)
    if key not in saved:
        return type(law)(law.settings)
    if key == OWN:
        law.__dict__ = {"settings": law.settings, **saved[OWN].attributes}
    elif isinstance(law, Remembering):
        law.recall(saved[law.memory_key])
    return law


def saved_command(command: Command | None) -> dict[str, Any] | None:
    if command is None:
        return None
    return {"type": type(command).__name__} | {key: float(value) for key, value in command._asdict().items()}


def resumed_command(saved: dict[str, Any] | None) -> Command | None:
    if saved is None:
        return None
    command: Command = _COMMANDS[saved["type"]](**{key: saved[key] for key in saved.keys() - {"type"}})
    return command
