"""The resistance law (Berardi et al.)."""

from controllers.interface import (
    Controller,
    Feedback,
    HeadLoss,
    Measurements,
    Opening,
    RemoteSettings,
    Resistance,
)

_LEAST_FLOW = 0.01  # L/s


class ResistanceLaw(Controller[RemoteSettings]):
    """K = K(t) + e/Q², where the valve loses K·Q² and e is the remote error."""

    settings_model = RemoteSettings
    feedback = Feedback(Resistance, least_flow=_LEAST_FLOW)

    def update(self, m: Measurements) -> Resistance | HeadLoss | Opening:
        if not m.good:
            return Opening(m.opening)
        loss = m.head_loss + (m.remote_pressure - m.target)
        # With no flow K says nothing, and a shut valve would stay shut: ask for the loss itself.
        return Resistance(loss / (m.flow * m.flow)) if m.flow > _LEAST_FLOW else HeadLoss(loss)
