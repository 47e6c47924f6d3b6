"""Control laws for pressure reducing valves: measurements in, a command out.

The names in `__all__` are the interface that users' own laws are written against.
"""

from controllers.interface import (
    Command,
    Controller,
    HeadLoss,
    Measurements,
    NodePressure,
    Opening,
    OutletPressure,
    PilotSetting,
    RemoteSettings,
    Resistance,
    Settings,
)
from controllers.times import Seconds

__all__ = [
    "Command",
    "Controller",
    "HeadLoss",
    "Measurements",
    "NodePressure",
    "Opening",
    "OutletPressure",
    "PilotSetting",
    "RemoteSettings",
    "Resistance",
    "Seconds",
    "Settings",
]
