"""A PID law on the valve's opening."""

from typing import Any

from pydantic import NonNegativeFloat

from controllers.interface import Controller, Measurements, Opening, RemoteSettings
from controllers.memory import Remembering


class PidSettings(RemoteSettings):
    kp: NonNegativeFloat = 0.0002
    """Opening for each m of error."""
    ki: NonNegativeFloat = 3e-6
    """Opening a second for each m of error. Times Tc, it is the gain of `sd`."""
    kd: NonNegativeFloat = 0.0
    """Opening for each m/s at which the remote pressure changes."""
    dead_band: NonNegativeFloat = 0.0
    """The valve rests while the error is within this many m."""


class Pid(Controller[PidSettings], Remembering):
    """PID in velocity form: it adds to where the valve is, so it cannot wind up.

    The proportional and derivative terms act on the pressure, so that a new target gives no kick.
    """

    settings_model = PidSettings
    memory_key = "pid"
    _past: tuple[float, float] | None = None  # the last two readings, newest first

    def update(self, m: Measurements) -> Opening:
        if not m.good:
            self._past = None
            return Opening(m.opening)
        s, now = self.settings, m.remote_pressure
        last, before = self._past or (now, now)
        self._past = (now, last)
        error = now - m.target
        if abs(error) <= s.dead_band:
            return Opening(m.opening)
        change = s.kp * (now - last) + s.ki * m.step * error + s.kd * (now - 2 * last + before) / m.step
        return Opening(m.opening - change)

    def memory(self) -> dict[str, Any]:
        return {"readings": self._past}

    def recall(self, memory: dict[str, Any]) -> None:
        self._past = memory["readings"] and tuple(memory["readings"])
