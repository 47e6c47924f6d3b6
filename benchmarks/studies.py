"""200 closed-loop days of L-Town on two cores, against the EPANET toolkit stepped from Python on one."""

import time

import numpy as np
from epanet import toolkit as en

import twin
from benchmarks.harness import Figure
from tests.support.epanet import opened
from tests.support.paths import SHARED
from twin.scenario.loading import vary
from twin.studies.jobs import Job
from twin.studies.pool import Pool
from twin.studies.scores import Scoring
from twin.studies.terms import terms_of

NEEDS_SHARED = True
LTOWN = SHARED / "networks/L-TOWN.inp"
DAY, STEP, DAYS = 86_400, 300, 5
TARGETS = np.linspace(25, 30, 40).tolist()  # a member for each
VALVE, NODE = "PRV-3", "n215"
BETA, NOISE = 4.9e-9, 0.1


def measure():
    valves = {VALVE: {"controller": {"type": "hl", "node": NODE, "target": TARGETS[0]}}}
    bare = twin.load(LTOWN, duration=DAYS * DAY, warm_up=DAY, control_step=STEP, valves=valves, record=[])
    leaky = vary(bare, {"leakage.beta": BETA, "demand.pressure_driven": {"minimum": 0, "required": 20}})
    twin.run(vary(bare, {"duration": DAY}))  # loads the kernels
    yield _figure("200 days: the INP as it is", bare, sampled=2)
    yield _figure("200 days: with leakage, demand by pressure", leaky, sampled=4)
    yield _figure("200 days: with 10 % demand noise too", vary(leaky, {"demand.noise": NOISE}), sampled=20)


def _figure(name, scenario, sampled):
    """EPANET runs one member in `sampled`, and its time is scaled up. Ours includes starting the workers."""
    scoring = Scoring(terms_of(scenario)[0], (VALVE,))
    key = f"valves.{VALVE}.controller.target"
    jobs = [Job(scenario, {key: target, "seed": seed}, scoring) for seed, target in enumerate(TARGETS)]
    spans = []
    for _ in range(3):
        started = time.perf_counter()
        with Pool(2) as pool:
            runs = list(pool(jobs))
        spans.append(time.perf_counter() - started)
    with opened(LTOWN) as project:
        _set_up(project, scenario)
        started = time.perf_counter()
        errors = [_stepped(project, target, scenario.demand.noise) for target in TARGETS[::sampled]]
        theirs = sampled * (time.perf_counter() - started)
    assert max(*errors, *(run.scores["mean_abs_error_m"] for run in runs)) < 0.1, "a loop is not closed"
    return Figure(name, min(spans), "s", theirs, "EPANET from Python", floor=6)


def _set_up(project, scenario):
    """At the INP's own accuracy, which is far looser than the twin's. Emitters stand in for the leakage."""
    for key, seconds in ((en.DURATION, scenario.end), (en.REPORTSTEP, STEP), (en.HYDSTEP, STEP)):
        en.settimeparam(project, key, int(seconds))
    if scenario.leakage:
        network, links = scenario.model, scenario.model.links
        metres = np.bincount(np.concatenate((links.start, links.end)), np.tile(links.length, 2)) / 2
        en.setdemandmodel(project, en.PDA, 0, 20, 0.5)
        en.setoption(project, en.EMITEXPON, 1.0)
        for i in np.flatnonzero(network.is_junction).tolist():
            en.setnodevalue(project, i + 1, en.EMITTER, 3600 * BETA * metres[i])
    en.openH(project)


def _stepped(project, target, noise):
    """The HL law on the valve's setting. Gives the mean error."""
    valve, node = en.getlinkindex(project, VALVE), en.getnodeindex(project, NODE)
    nodes = range(1, en.getcount(project, en.NODECOUNT) + 1) if noise else ()
    rows = [(i, k) for i in nodes for k in range(1, en.getnumdemands(project, i) + 1)]
    demands = [(i, k, base) for i, k in rows if (base := en.getbasedemand(project, i, k))]
    rng, errors = np.random.default_rng(0), []
    en.initH(project, en.INITFLOW)
    while True:
        factors = rng.normal(1, noise, len(nodes) + 1).clip(min=0).tolist() if noise else ()
        for i, k, base in demands:
            en.setbasedemand(project, i, k, base * factors[i])
        if en.runH(project) % STEP == 0:
            errors.append(en.getnodevalue(project, node, en.PRESSURE) - target)
            en.setlinkvalue(
                project, valve, en.SETTING, en.getlinkvalue(project, valve, en.SETTING) - errors[-1]
            )
        if en.nextH(project) == 0:
            break
    for i, k, base in demands:
        en.setbasedemand(project, i, k, base)
    return np.abs(errors[DAY // STEP :]).mean()
