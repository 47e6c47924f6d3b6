"""The steady engine against the EPANET toolkit, in CPU time. Both have read the file already."""

import math
import time
from functools import partial

import numpy as np
from epanet import toolkit as en

import twin
from benchmarks.harness import Figure, best_of
from tests.support.epanet import opened
from tests.support.paths import SHARED

NEEDS_SHARED = True
LTOWN, NET6 = SHARED / "networks/L-TOWN.inp", SHARED / "networks/Net6.inp"
DAY, STEP = 86_400, 300
VALVE, NODE, TARGET = "PRV-3", "n215", 25.0
ROUNDS = 7


def measure():
    for name, path, duration in (("L-Town, a week", LTOWN, 7 * DAY), ("Net6, a day", NET6, DAY)):
        scenario = twin.load(path, duration=duration, control_step=STEP, record=[])
        with opened(path) as project:
            _set_times(project, duration)
            ours, theirs = _in_turns(partial(twin.run, scenario), partial(_hydraulics, project))
        yield Figure(f"{name} at 5 minutes", ours, "ms", theirs, "EPANET", floor=3)
    yield _closed_loop()


def _closed_loop():
    """The HL law on both plants, with the remote pressure kept at each step."""
    valves = {VALVE: {"controller": {"type": "hl", "node": NODE, "target": TARGET}}}
    tag = f"node.{NODE}.pressure"
    scenario = twin.load(LTOWN, duration=7 * DAY, control_step=STEP, valves=valves, record=[tag])
    with opened(LTOWN) as project:
        _set_times(project, 7 * DAY)
        ours, theirs = _in_turns(partial(twin.run, scenario), partial(_stepped_from_python, project))
        apart = np.abs(twin.run(scenario)[tag] - _stepped_from_python(project))
    assert np.median(apart) < 0.05, "the two loops are not doing the same work"
    return Figure("L-Town, a week in closed loop", ours, "ms", theirs, "EPANET from Python", floor=2)


def _in_turns(*works):
    """The best time of each, in ms. They take turns, so that a busy spell slows all alike."""
    best = [math.inf] * len(works)
    for _ in range(ROUNDS):
        best = [min(old, best_of(1, work, time.process_time)) for old, work in zip(best, works, strict=True)]
    return [1000 * seconds for seconds in best]


def _set_times(project, duration):
    for key, seconds in ((en.DURATION, duration), (en.REPORTSTEP, STEP), (en.HYDSTEP, STEP)):
        en.settimeparam(project, key, seconds)
    en.openH(project)  # orders the matrix, which the twin too does once for a network


def _hydraulics(project):
    en.initH(project, en.INITFLOW)
    while True:
        en.runH(project)
        if en.nextH(project) == 0:
            return


def _stepped_from_python(project):
    valve, node = en.getlinkindex(project, VALVE), en.getnodeindex(project, NODE)
    pressures = []
    en.initH(project, en.INITFLOW)
    while True:
        if en.runH(project) % STEP == 0:
            pressures.append(en.getnodevalue(project, node, en.PRESSURE))
            setting = en.getlinkvalue(project, valve, en.SETTING)
            en.setlinkvalue(project, valve, en.SETTING, setting - (pressures[-1] - TARGET))
        if en.nextH(project) == 0:
            return pressures
