"""The set-point of a hydraulic pilot. The valve's own dynamics are the plant's."""

from pydantic import Field, PositiveFloat

from controllers.interface import Controller, Measurements, PilotSetting, Pressure, Settings
from controllers.times import Seconds

_STANDARD = PilotSetting(0.0)
_WIDE_OPEN = 0.999


class PilotSettings(Settings):
    target: Pressure
    """The pressure to hold at the outlet, or at `node`, in m."""
    node: str | None = None
    """A remote gauge from which the set-point is trimmed every control step."""
    delay: Seconds = Field(0.0, le=60)
    """How late the pilot senses its outlet. It acts in the transient engine only."""
    alpha_open: PositiveFloat = _STANDARD.alpha_open
    """The opening speed, in m³/s into the control space for each m of error."""
    alpha_close: PositiveFloat = _STANDARD.alpha_close
    """The closing speed, in the same unit."""
    trim: float = Field(1.0, gt=0, le=1)
    """The share of the remote error that each control step takes off the set-point."""


class Pilot(Controller[PilotSettings]):
    """Holds its outlet, or with `node` is trimmed from a remote gauge."""

    settings_model = PilotSettings

    def start(self, m: Measurements) -> PilotSetting:
        remote_error = m.remote_pressure - m.target
        return self._set_to(m.target if self.settings.node is None else m.outlet_pressure - remote_error)

    def update(self, m: Measurements) -> PilotSetting | None:
        if self.settings.node is None:
            return self._set_to(m.target)
        if not m.good:
            return None
        # At an end stop, trim from what the valve did, so that the set-point cannot wind up.
        base = m.command if 0 < m.opening < _WIDE_OPEN else m.outlet_pressure
        return self._set_to(base - self.settings.trim * (m.remote_pressure - m.target))

    def _set_to(self, pressure: float) -> PilotSetting:
        return PilotSetting(
            pressure, self.settings.alpha_open, self.settings.alpha_close, self.settings.delay
        )
