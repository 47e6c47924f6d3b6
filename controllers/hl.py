"""The head-loss law (Berardi et al.)."""

from controllers.interface import Controller, Feedback, HeadLoss, Measurements, Opening, RemoteSettings


class HeadLossLaw(Controller[RemoteSettings]):
    """The valve's next head loss is its present one plus the remote error."""

    settings_model = RemoteSettings
    feedback = Feedback(HeadLoss)

    def update(self, m: Measurements) -> HeadLoss | Opening:
        return HeadLoss(m.head_loss + (m.remote_pressure - m.target)) if m.good else Opening(m.opening)
