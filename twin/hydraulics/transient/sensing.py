"""What valves sense when waves take time: a pilot's delay, and an outlet in place of a remote node."""

import math

import numpy as np

from twin.arrays import Floats, Ints
from twin.hydraulics.compiled.blocks import Block, State
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.elements.motor import BY_PILOT, TO_REMOTE
from twin.hydraulics.elements.valves import GAUGE_HEAD
from twin.hydraulics.solver.system import System

TRIM_TIME = 120.0  # s. No valve holds a remote node through a wave, so its outlet follows this slowly
_KEPT = 2.0  # s of the past, at least, for a law that lengthens its delay later


class Echoes(Block):
    valve: Ints  # those that the twin drives
    length: int
    heads: State[Floats]  # `length` past outlet heads for each, in a ring


def build_echoes(s: System, dt: float) -> Echoes:
    valve = np.flatnonzero(s.valves.driven)
    length = math.ceil(max(s.motors.pilots.delay.max(initial=0), min(_KEPT, 1e4 * dt)) / dt) + 2
    return Echoes(
        valve=valve, length=length, heads=np.repeat(s.nodes.head[s.links.end[s.valves.link[valve]]], length)
    )


@kernel
def sense(echoes: Echoes, s: System, step: int, dt: float) -> None:
    """Before the solve of this step, once the valves have their goals."""
    valves, pilots, length = s.valves, s.motors.pilots, echoes.length
    for n in range(echoes.valve.size):
        v, ring = echoes.valve[n], echoes.heads[n * length :]
        outlet = s.links.end[valves.link[v]]
        ring[(step - 1) % length] = s.nodes.head[outlet]
        if s.motors.mode[v] == BY_PILOT:
            back = min(pilots.delay[v] / dt, length - 2.0)
            whole = int(back)
            newer = 1 - (back - whole)
            pilots.weight[v] = 0.0 if whole else newer
            pilots.echo[v] = (1 - newer) * ring[(step - whole - 1) % length]
            pilots.echo[v] += newer * ring[(step - whole) % length] if whole else 0.0
        elif s.motors.mode[v] == TO_REMOTE and valves.goal[v] == GAUGE_HEAD:
            error = valves.aim[v] - s.nodes.head[valves.gauge[v]]
            valves.gauge[v], valves.aim[v] = outlet, s.nodes.head[outlet] + error * dt / TRIM_TIME
