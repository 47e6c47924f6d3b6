"""Perfect remote control: the bound that real laws are measured against."""

from controllers.interface import Controller, Measurements, NodePressure, RemoteSettings


class Ideal(Controller[RemoteSettings]):
    """Holds the remote node exactly at its target, whenever the valve can."""

    settings_model = RemoteSettings

    def start(self, m: Measurements) -> NodePressure:
        return self.update(m)

    def update(self, m: Measurements) -> NodePressure:
        return NodePressure(m.target)
