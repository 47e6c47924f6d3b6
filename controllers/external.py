"""A valve steered from outside, through its `command` tag."""

from typing import Literal

from controllers.interface import (
    HIGHEST_PRESSURE,
    Controller,
    Measurements,
    Opening,
    OutletPressure,
    Pressure,
    Settings,
)


class ExternalSettings(Settings):
    command: Literal["opening", "outlet_pressure"] = "opening"
    """What the `command` tag means."""
    node: str | None = None
    """The node that `remote_pressure` shows, and that the valve is scored on."""
    target: Pressure | None = None
    """The set-point shown to the PLC, and scored against, in m. Default: the INP's setting."""


class External(Controller[ExternalSettings]):
    """Passes on what a PLC wrote to `valve.<id>.command`."""

    settings_model = ExternalSettings
    passes_on = True

    @property
    def command_range(self) -> tuple[float, float]:
        return (0.0, 1.0 if self.settings.command == "opening" else HIGHEST_PRESSURE)

    def start(self, m: Measurements) -> Opening | OutletPressure:
        if self.settings.command == "opening":
            return Opening(m.opening)
        aims_at_outlet = self.settings.node is None and self.settings.target is not None
        return OutletPressure(m.target if aims_at_outlet else max(m.outlet_pressure, 0.0))

    def update(self, m: Measurements) -> Opening | OutletPressure:
        return Opening(m.command) if self.settings.command == "opening" else OutletPressure(m.command)
