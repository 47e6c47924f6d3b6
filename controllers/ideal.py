"""Perfect remote control: the bound that real laws are measured against."""

from controllers.interface import Controller, Measurements, NodePressure, Opening, RemoteSettings


class Ideal(Controller[RemoteSettings]):
    """Holds the remote node exactly at its target, whenever the valve can."""

    settings_model = RemoteSettings

    def start(self, m: Measurements) -> NodePressure:
        return NodePressure(m.target)

    def update(self, m: Measurements) -> NodePressure | Opening:
        return NodePressure(m.target) if m.good else Opening(m.opening)
