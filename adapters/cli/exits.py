"""The one place where an error becomes a message and an exit status."""

import errno
import os
import sys
import traceback
from collections.abc import Callable

from adapters.cli.terminal import showing_logs, warn
from twin.errors import InputError, Problem, RunError, WriteRefused

DONE, EXPECTATION_FAILED, BAD_INPUT, UNFINISHED = range(4)
TRACEBACKS = "TWIN_TRACEBACK"

_USERS_TO_MEND = {
    errno.ENOENT: "Check the name.",
    errno.EACCES: "Check its permissions, and close any program that has it open.",
    errno.EPERM: "Check its permissions.",
    errno.EROFS: "Choose a folder that can be written.",
    errno.EISDIR: "Name a file.",
    errno.ENOTDIR: "A part of this path is a file. Choose another.",
    errno.EEXIST: "Choose another name.",
    errno.ELOOP: "Check its links.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
    errno.EADDRINUSE: "Stop the program that has the port, or choose another.",
    errno.EADDRNOTAVAIL: "Use an address of this machine.",
}


def exit_status(command: Callable[[], None]) -> int:
    """Run the command, and say what went wrong, if anything."""
    try:
        with showing_logs():
            try:
                command()
            finally:
                sys.stdout.flush()
    except SystemExit as leaving:
        if isinstance(leaving.__context__, BrokenPipeError):
            return _report(leaving.__context__)
        if leaving.code == 130:  # Typer's answer to Ctrl-C
            return _report(KeyboardInterrupt())
        return leaving.code if isinstance(leaving.code, int) else DONE
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get(TRACEBACKS):
            traceback.print_exc()
        return _report(error)
    return DONE


def _report(error: BaseException) -> int:
    match error:
        case BaseExceptionGroup():
            return max(map(_report, error.exceptions))
        case InputError():
            for problem in error.problems:
                warn(problem, "error")
            return BAD_INPUT
        case BrokenPipeError():  # as in `twin tags FILE | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return DONE
        case OSError():
            cure = _USERS_TO_MEND.get(error.errno or 0)
            file = str(error.filename) if error.filename else None
            warn(Problem(error.strerror or str(error), cure or "", file), "error")
            return BAD_INPUT if cure else UNFINISHED
        case WriteRefused() | RunError():
            warn(error, "error")
            return BAD_INPUT if isinstance(error, WriteRefused) else UNFINISHED
        case KeyboardInterrupt():
            warn("before the work was done.", "stopped")
        case MemoryError():
            warn("the machine ran out of memory. Record fewer tags, or shorten the run.", "error")
        case _:
            cure = f"This is a fault in prvtwin; set {TRACEBACKS}=1 to see where."
            warn(Problem(f"{type(error).__name__}: {error}", cure), "error")
    return UNFINISHED
