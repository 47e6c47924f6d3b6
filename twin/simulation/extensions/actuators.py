"""A valve that is stuck, slowed, or has a dead band or backlash."""

from typing import Any

from controllers import Command, HeadLoss, Measurements, NodePressure, Opening, PilotSetting, Resistance
from twin.simulation.drive import Drive
from twin.simulation.extension import Extension, Running
from twin.simulation.snapshot.laws import resumed_command, saved_command


class FaultyActuator(Extension):
    def __init__(self, valve: str) -> None:
        self.name, self._valve = f"actuator.{valve}", valve
        self.last: Command | None = None  # the command in force, before the faults

    def saved(self) -> dict[str, Any]:
        return {"last": saved_command(self.last)}

    def resume(self, saved: dict[str, Any]) -> None:
        self.last = resumed_command(saved["last"])

    def actuate(self, sim: Running, drive: Drive, m: Measurements, order: Command | None) -> Command | None:
        if drive.name != self._valve:
            return order
        stem = f"actuator.{self._valve}"
        speed = sim.read(f"{stem}.speed") if f"{stem}.speed" in sim.scenario.tags.held else 1.0
        dead_band, play = sim.read(f"{stem}.dead_band"), sim.read(f"{stem}.backlash") / 2
        self.last = order = order or self.last
        if order is not None and (dead_band or play):
            drive.intercept()
            wanted = _opening_asked(drive, m, order)
            move = wanted - m.opening
            if 0 < wanted < 1:  # a command to an end stop drives the valve home
                if abs(move) <= max(dead_band, play):
                    speed = 0.0
                elif play and not isinstance(order, PilotSetting):
                    order = Opening(wanted - play if move > 0 else wanted + play)
        if isinstance(order, PilotSetting) and speed:
            order = order._replace(alpha_open=order.alpha_open * speed, alpha_close=order.alpha_close * speed)
        drive.set_speed(0.0 if sim.read(f"{stem}.stuck") else speed)
        return order


def _opening_asked(drive: Drive, m: Measurements, order: Command) -> float:
    """The opening that would meet the command at the present flow."""
    if isinstance(order, Opening):
        return order.value
    if isinstance(order, Resistance):
        return drive.opening_for(1.0, order.value)
    if isinstance(order, HeadLoss):
        return drive.opening_for(m.flow, order.value)
    pressure = m.remote_pressure if isinstance(order, NodePressure) else m.outlet_pressure
    aim = order.value + getattr(order, "rise", 0.0) * m.flow**2
    return drive.opening_for(m.flow, m.head_loss + pressure - aim)
