"""The shutter-degree law (Berardi et al.)."""

from pydantic import PositiveFloat

from controllers.interface import Controller, Feedback, Measurements, Opening, RemoteSettings


class ShutterDegreeSettings(RemoteSettings):
    gain: PositiveFloat
    """k_c: the change of opening in one step, for each m of error."""


class ShutterDegreeLaw(Controller[ShutterDegreeSettings]):
    """α = α(t) − k_c·e. Stable while k_c·c2·loss/α < 2, so night flow limits the gain."""

    settings_model = ShutterDegreeSettings

    @property
    def feedback(self) -> Feedback:
        return Feedback(Opening, self.settings.gain)

    def update(self, m: Measurements) -> Opening:
        error = m.remote_pressure - m.target if m.good else 0.0
        return Opening(m.opening - self.settings.gain * error)
