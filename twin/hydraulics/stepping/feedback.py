"""The compiled form of the laws that only add the remote error to what their valve is doing."""

import numba
import numpy as np

from twin.arrays import Codes, Floats, Ints
from twin.hydraulics.compiled.blocks import Block
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.elements.motor import TO_LOSS, TO_OPENING, opening_for
from twin.hydraulics.plant import Plant

ON_OPENING, ON_LOSS, ON_RESISTANCE = range(3)


class Loops(Block):
    """A row for each valve that is steered inside the step."""

    valve: Ints
    on: Codes
    gain: Floats
    least_flow: Floats  # L/s, up to which a law on resistance asks for the loss itself


def build_loops(rows: list[tuple[int, int, float, float]]) -> Loops:
    valve, on, gain, least_flow = np.array(rows, np.float64).reshape(-1, 4).T
    return Loops(valve=valve.astype(np.int64), on=on.astype(np.int8), gain=gain, least_flow=least_flow)


def _command(p: Plant, loops: Loops, n: int) -> tuple[int, float]:
    nodes, links, motors, v = p.system.nodes, p.system.links, p.system.motors, loops.valve[n]
    k, i = p.system.valves.link[v], motors.remote[v]
    error = nodes.head[i] - nodes.elevation[i] - motors.target[v]
    if loops.on[n] == ON_OPENING:
        return ON_OPENING, motors.opening[v] - loops.gain[n] * error
    loss = nodes.head[links.start[k]] - nodes.head[links.end[k]] + loops.gain[n] * error
    flow = p.litres * links.flow[k]
    if loops.on[n] == ON_RESISTANCE and flow > loops.least_flow[n]:
        return ON_RESISTANCE, loss / (flow * flow)
    return ON_LOSS, loss


# Without fast math, so that it rounds as the law in Python does.
_exact_command = numba.njit(_command, fastmath=False, error_model="numpy", _nrt=False)


@kernel
def steer(p: Plant, loops: Loops) -> None:
    """At a control step: give each of these valves its next command."""
    motors = p.system.motors
    for n in range(loops.valve.size):
        v, (on, value) = loops.valve[n], _exact_command(p, loops, n)
        motors.mode[v], motors.command[v] = TO_LOSS if on == ON_LOSS else TO_OPENING, value
        if on == ON_RESISTANCE:
            value = opening_for(motors, v, 1 / p.litres, value)
        motors.order[v] = value if on == ON_LOSS else min(max(value, 0.0), 1.0)
