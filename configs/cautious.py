"""An example of a law of your own. Name it in a scenario as `type: "cautious.py:Cautious"`."""

from pydantic import Field

from controllers import Controller, HeadLoss, Measurements, RemoteSettings


class CautiousSettings(RemoteSettings):
    """The law's keys in the scenario. `node` and `target` come from RemoteSettings."""

    share: float = Field(0.3, gt=0, le=1)
    """How much of an excess of pressure is taken off in one step."""


class Cautious(Controller[CautiousSettings]):
    """Makes up for a lack of pressure at once, but takes an excess off little by little."""

    settings_model = CautiousSettings

    def update(self, m: Measurements) -> HeadLoss | None:
        if not m.good:
            return None  # no reading from the gauge: leave the valve as it is
        excess = m.remote_pressure - m.target
        return HeadLoss(m.head_loss + (self.settings.share * excess if excess > 0 else excess))
