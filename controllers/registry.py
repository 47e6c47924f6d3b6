"""Finding a controller class by the `type` that a scenario gives."""

import sys
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from importlib import import_module, metadata, util
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any

from pydantic import BaseModel

from controllers.interface import Controller

ENTRY_POINT_GROUP = "prvtwin.controllers"


class UnknownController(ValueError):
    """The type names no controller that can be loaded."""


@cache
def installed() -> dict[str, metadata.EntryPoint]:
    """The controller types that installed packages offer, the built-in ones among them."""
    return {point.name: point for point in metadata.entry_points(group=ENTRY_POINT_GROUP)}


def split_file(kind: str) -> tuple[str, str] | None:
    """The path and class name (maybe empty) of a type such as `laws/mine.py:Mine`; None for other types."""
    if kind.endswith(".py"):
        return kind, ""
    path, _, name = kind.rpartition(":")
    return (path, name) if path.endswith(".py") else None


def find(kind: str, folder: Path) -> type[Controller[Any]]:
    """The class for an installed type, `module:Class`, `file.py:Class` or `file.py`.

    Files, and modules that are not installed, are looked for in `folder`.
    """
    try:
        if in_file := split_file(kind):
            return _class_in(_import_file(folder / in_file[0]), in_file[1])
        if ":" in kind:
            module, _, name = kind.partition(":")
            return _class_in(_import_module(module, folder), name)
        if kind in installed():
            return _class_in(import_module(installed()[kind].module), installed()[kind].attr)
    except UnknownController:
        raise
    except (Exception, SystemExit) as error:  # the user's own code may raise anything
        raise UnknownController(f"{kind!r} could not be loaded: {describe(error)}") from error
    raise UnknownController(
        f"there is no controller type {kind!r}. Use one of {', '.join(sorted(installed()))}, "
        "or give your own as module:Class or file.py:Class."
    )


@dataclass(frozen=True)
class Law:
    """A controller type. Its class is found once, so that editing its file leaves a running study alone."""

    kind: str
    folder: Path

    @cached_property
    def found(self) -> type[Controller[Any]]:
        return find(self.kind, self.folder)

    def build(self, settings: Any) -> Controller[Any]:
        """A new controller, with no state yet."""
        found = self.found
        try:
            law = found(settings)
        except Exception as error:
            raise UnknownController(f"{self.kind!r} could not be made: {describe(error)}") from error
        if not hasattr(law, "settings"):
            raise UnknownController(f"{self.kind!r} drops its settings. Call super().__init__(settings).")
        return law

    def __reduce__(self) -> Any:
        return Law, (self.kind, self.folder)  # another process has not imported a law from a file


def describe(error: BaseException) -> str:
    """An exception from a user's law in one line, with the place that raised it."""
    frames = [frame for frame in extract_tb(error.__traceback__) if not frame.filename.startswith("<")]
    own = frames and frames[-1].filename != __file__ and not isinstance(error, SyntaxError)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _import_module(name: str, folder: Path) -> ModuleType:
    sys.path.append(str(folder))
    try:
        return import_module(name)
    finally:
        sys.path.remove(str(folder))


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise UnknownController(f"there is no file {path}. Give its path from the scenario's folder.")
    source = path.read_bytes()
    name = f"prvtwin_law_{sha256(source).hexdigest()[:16]}"  # the same wherever the file lies
    if name not in sys.modules:
        spec = util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = util.module_from_spec(spec)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _class_in(module: ModuleType, name: str) -> type[Controller[Any]]:
    laws = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Controller) and not value.__abstractmethods__
    }
    own = [key for key, law in laws.items() if law.__module__ == module.__name__]
    if not name and len(own) == 1:
        name = own[0]
    if name not in laws:
        where = Path(module.__file__ or module.__name__).name
        raise UnknownController(
            f"{where} has no controller class {name!r}; it has {', '.join(own) or 'none'}. "
            "Name a subclass of controllers.Controller that has an `update` method, after a colon."
        )
    model: object = laws[name].settings_model
    if not (isinstance(model, type) and issubclass(model, BaseModel)):
        raise UnknownController(f"{name}.settings_model must be a subclass of controllers.Settings.")
    return laws[name]
