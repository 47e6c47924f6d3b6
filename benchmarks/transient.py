"""The transient engine beside RTHYM-MOC, on the same network, step and friction."""

import random
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import rthym_moc

import twin
from benchmarks.harness import Figure, best_of
from tests.support.paths import SHARED

NEEDS_SHARED = True
STEP, SPEED, ROUGHNESS = 0.01, 1219.2, 130  # RTHYM-MOC's wave speed for a pipe with no wall is 4,000 ft/s
Pipe = tuple[str, str, float, float]  # from, to, m, mm


def grid(reaches: int, side: int = 15, pipes: int = 400) -> list[Pipe]:
    """Streets on a square grid: all that run north, the first that runs east, and others at random."""
    length, draw = reaches * SPEED * STEP, random.Random(1)
    north = [(f"n{x}_{y}", f"n{x}_{y + 1}") for x in range(side) for y in range(side - 1)]
    east = [(f"n{x}_{y}", f"n{x + 1}_{y}") for y in range(side) for x in range(side - 1)]
    streets = north + east[: side - 1]
    streets += draw.sample(east[side - 1 :], pipes - 1 - len(streets))
    return [("R", "n0_0", length, 500), *((a, b, length, draw.choice([200, 250, 300])) for a, b in streets)]


def chain(reaches: int = 400) -> list[Pipe]:
    nodes = ["R", *(f"n{i}" for i in range(10))]
    return [(nodes[i], nodes[i + 1], reaches * SPEED * STEP, 400) for i in range(10)]


def _scenario(pipes: list[Pipe], friction: str, duration: float, record: list[str]) -> twin.Scenario:
    """Each junction draws 0.5 L/s, and the last stops doing so at once."""
    junctions = dict.fromkeys(b for _, b, _, _ in pipes)
    lines = ["[OPTIONS]", "UNITS LPS", "[RESERVOIRS]", "R 80", "[JUNCTIONS]"]
    lines += [f"{name} 0 0.5" for name in junctions] + ["[PIPES]"]
    lines += [f"p{k} {a} {b} {length} {d} {ROUGHNESS}" for k, (a, b, length, d) in enumerate(pipes)]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "net.inp")).write_text("\n".join(lines))
        return twin.load(
            path,
            engine="transient",
            transient={"step": STEP, "wave_speed": SPEED, "friction": friction},
            duration=duration,
            control_step=1,
            record_step=STEP if record else 1,
            record=record,
            events=[{"at": 0.1, "set": {f"node.{pipes[-1][1]}.extra_demand": -0.5}}],
        )


def _peer(pipes: list[Pipe], start: twin.Result) -> rthym_moc.MOCSolver:
    solver = rthym_moc.MOCSolver()
    solver.add_node(rthym_moc.node_si("R", "PressureBoundary", elevation_m=0, head_m=80))
    for name in dict.fromkeys(b for _, b, _, _ in pipes):
        head = start[f"node.{name}.head"][0]
        solver.add_node(rthym_moc.node_si(name, "Junction", elevation_m=0, head_m=head, demand_m3s=5e-4))
    for k, (a, b, length, d) in enumerate(pipes):
        flow = start[f"link.p{k}.flow"][0] / 1000
        solver.add_pipe(
            rthym_moc.pipe_si(
                f"p{k}", a, b, length_m=length, diameter_mm=d, roughness=ROUGHNESS, flow_m3s=flow
            )
        )
    rthym_moc.set_demand_schedule_si(solver, pipes[-1][1], [(0, 5e-4), (0.09, 5e-4), (0.1, 0.0)])
    return solver


def _race(name: str, pipes: list[Pipe], friction: str, floor: float) -> Figure:
    """Both record every head and flow at every step, as RTHYM-MOC always does. The time is the CPU's."""
    scenario = _scenario(pipes, friction, 60, ["node.*.head", "link.*.flow"])
    solver = _peer(pipes, twin.run(scenario))
    brunone = 0.0 if friction == "steady" else -1.0
    peer = best_of(2, lambda: solver.run(60, STEP, k_bru=brunone), time.process_time)
    own = best_of(3, lambda: twin.run(scenario), time.process_time)
    return Figure(f"{name}, {friction} friction, 60 s", own, "s", peer, "RTHYM-MOC", floor)


def _peak_bytes(scenario: twin.Scenario) -> int:
    tracemalloc.start()
    twin.Simulation(scenario).run_to(scenario.end)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure() -> Iterator[Figure]:
    for friction in ("steady", "unsteady"):
        yield _race("400 pipes of 10 reaches", grid(10), friction, 5)
        yield _race("10 pipes of 400 reaches", chain(), friction, 1)
    town = twin.load(SHARED / "networks/L-TOWN.inp", engine="transient", duration=120, control_step=1)
    yield Figure("L-Town at 10 ms", 120 / best_of(3, lambda: twin.run(town)), "× real time", floor=50)
    base, finer, longer = (_scenario(grid(n), "steady", s, []) for n, s in ((100, 10), (400, 10), (100, 40)))
    seconds = [best_of(2, lambda one=one: twin.run(one), time.process_time) for one in (base, finer, longer)]
    sizes = [_peak_bytes(one) for one in (base, finer, longer)]
    yield Figure("time for 4 times the reaches", seconds[1] / seconds[0], "×", limit=6)
    yield Figure("time for 4 times the steps", seconds[2] / seconds[0], "×", limit=5)
    yield Figure("memory for 4 times the reaches", sizes[1] / sizes[0], "×", limit=4.4)
    yield Figure("memory for 4 times the steps", sizes[2] / sizes[0], "×", limit=1.1)
