"""Readings that go straight into the model: of pumps and valves, and of the heads that feed the network."""

import numpy as np

from twin.arrays import Floats
from twin.network.model import NONE
from twin.shadow.model import Model
from twin.shadow.sensors import Sensors
from twin.shadow.unknowns import Unknowns


def drive(model: Model, sensors: Sensors, readings: Floats) -> None:
    """Take over the states, speeds, settings and metered demands."""
    given = ~np.isnan(readings)
    running = readings > np.maximum(5 * sensors.noise(0 * readings) * sensors.is_flow, sensors.least_running)
    for i in np.flatnonzero(given & (sensors.pump != NONE) & sensors.is_flow):
        model.switch(sensors.pump[i], bool(running[i]))
    for i in np.flatnonzero(given & ~sensors.observes):
        quantity, element = sensors.tags[i].quantity, sensors.element[i]
        if quantity == "status":
            model.switch(element, bool(readings[i] > 0.5))
        elif quantity in ("speed", "setting"):
            model.set(element, max(readings[i], 0.0))
        elif quantity == "demand":
            model.meter(element, readings[i])


def solve_uncorrected(model: Model, sensors: Sensors, u: Unknowns, time: float, readings: Floats) -> bool:
    """Solve the model as its file has it, but for the heads, levels and settings that gauges read directly.

    Gives whether that converged.
    """
    values, nothing = np.zeros(len(u.labels)), np.zeros(model.size)
    values[u.levels] = model.levels()
    model.correct(u.correction(values, time), nothing)
    model.solve()
    misses = (readings - sensors.read(model.state()))[u.gauges]
    values[: u.quick] += np.where(u.gauges != NONE, np.nan_to_num(misses), 0.0)
    model.correct(u.correction(values, time), nothing)
    return model.solve()
