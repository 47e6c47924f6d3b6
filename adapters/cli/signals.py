"""Stopping cleanly on Ctrl-C and SIGTERM."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOPS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)]


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that Ctrl-C, SIGTERM or a closed terminal sets. A second Ctrl-C raises KeyboardInterrupt."""
    stop, asked = threading.Event(), False

    def handle(number: int, _: object) -> None:
        nonlocal asked
        if asked and number == signal.SIGINT:
            raise KeyboardInterrupt
        asked = True
        # The handler may interrupt `stop.wait` while that holds the event's lock, so another thread sets it.
        threading.Thread(target=stop.set).start()

    on_main = threading.current_thread() is threading.main_thread()
    spared = [n for n in _STOPS if n.name == "SIGHUP" and signal.getsignal(n) == signal.SIG_IGN]  # by nohup
    before = {number: signal.signal(number, handle) for number in _STOPS if on_main and number not in spared}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
