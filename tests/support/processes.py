"""Child processes that heed signals, and that end with their test."""

import ctypes
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil

_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def give_children_default_signals():
    """A background job ignores SIGINT, and `nohup` SIGHUP. Children inherit that, but not a handler."""
    for number in _STOPPING:
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def kill(process):
    """End the process, and all that it has started."""
    if process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            for one in [*psutil.Process(process.pid).children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    one.kill()
    process.wait()


@contextmanager
def child(command, **options):
    """A process that is killed on leaving, where a plain `Popen` would wait for it for ever."""
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            kill(process)


def heeding_permissions():
    """For `preexec_fn`: a child of root gives up its right to write where the permissions forbid it."""
    drop_from_bounding_set, override_permissions = 24, 1
    if sys.platform == "linux" and os.geteuid() == 0:
        assert ctypes.CDLL(None).prctl(drop_from_bounding_set, override_permissions, 0, 0, 0) == 0
