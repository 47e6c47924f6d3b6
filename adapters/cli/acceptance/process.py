"""The controller under test, as a process that is stopped with all that it started."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from twin.errors import InputError
from twin.scenario.model import Scenario

LOG = "controller.log"
_KEY = ("under_test", "command")
_GRACE_S = 3.0
_MOST_SHOWN_BYTES = 20_000


def command_line(scenario: Scenario) -> list[str]:
    """The command with its program found; empty if there is none. Raises InputError."""
    if not scenario.under_test.command:
        return []
    name, *arguments = list(scenario.under_test.command)
    file = scenario.origin.locate(name)
    if file.suffix.lower() == ".py" and file.is_file():
        return [sys.executable, str(file), *arguments]
    beside = shutil.which(str(file))
    if program := beside if os.path.dirname(name) else shutil.which(name) or beside:
        return [os.path.abspath(program), *arguments]
    if file.is_file():
        cause, cure = f"{name} is not executable", "Put its interpreter first, as in node control.js."
    else:
        cause, cure = f"there is no program {name!r}", "It is looked for on the PATH and beside the scenario."
    raise InputError(scenario.origin.problem(_KEY, cause, cure))


class ControllerProcess:
    """What it prints goes to controller.log in `folder`."""

    def __init__(self, scenario: Scenario, folder: Path, lockstep: bool) -> None:
        words, self._stopped = command_line(scenario), False
        with (folder / LOG).open("wb") as log:
            try:
                self._process = subprocess.Popen(
                    words,
                    cwd=scenario.origin.folder,
                    env=os.environ | {"TWIN_LOCKSTEP": str(int(lockstep)), "PYTHONUNBUFFERED": "1"},
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            except OSError as error:
                cause = f"{words[0]} could not be started: {error.strerror}"
                raise InputError(
                    scenario.origin.problem(_KEY, cause, "Check that it runs by hand.")
                ) from None

    @property
    def status(self) -> int | None:
        """The exit status, once it has ended."""
        return self._process.poll()

    def stop(self) -> None:
        if self._stopped:
            return
        self._stopped, process = True, self._process
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/T", "/F", "/PID", str(process.pid)], capture_output=True)
        else:
            with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGTERM)
                process.wait(_GRACE_S)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def last_output(folder: Path) -> str:
    """The end of what the controller printed."""
    with suppress(OSError), (folder / LOG).open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - _MOST_SHOWN_BYTES, 0))
        return log.read().decode("utf-8", "replace").replace("\r\n", "\n")
    return ""
