"""Loading and running large networks: NJ1, and generated towns of its size and of ten times that."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, best_of
from configs.town.streets import street_plan
from tests.support.paths import ROOT, SHARED

NEEDS_SHARED = True
NJ1 = SHARED / "networks/NJ1.inp"
NODES, LINKS_A_NODE = 15_000, 1.072  # as in NJ1
DISTRICT = 30  # corners along the side of the area that one waterworks and one tank serve


def measure():
    from epanet import toolkit

    from tests.support.epanet import opened

    def epanet_loads():
        with opened(NJ1) as project:
            toolkit.openH(project)
            toolkit.closeH(project)

    with tempfile.TemporaryDirectory() as scratch:
        towns = [Path(scratch, f"{nodes}.inp") for nodes in (100, NODES, 10 * NODES)]
        for path in towns:
            path.write_text(town_inp(int(path.stem)))
        idle, small, large, nj1 = map(_in_a_new_process, [*towns, NJ1])
    epanet = best_of(2, epanet_loads, time.process_time)
    yield Figure("NJ1, loaded and solved at second 0", nj1["load"], "s", epanet, "EPANET opens it", limit=2)
    yield Figure("NJ1, peak memory of a day's run", nj1["peak"], "MB", limit=500)
    yield Figure("a town of 150,000 nodes, loaded and solved at second 0", large["load"], "s")
    yield Figure("the same, a day's run", large["run"], "s")
    yield Figure("the same, peak memory", large["peak"], "MB")
    growth = (large["load"] + large["run"]) / (small["load"] + small["run"])
    yield Figure("time to load and run, 150,000 nodes over 15,000", growth, "times", limit=20)
    yield Figure("time to run alone, 150,000 nodes over 15,000", large["run"] / small["run"], "times")
    growth = (large["peak"] - idle["peak"]) / (small["peak"] - idle["peak"])
    yield Figure("memory above a tiny model's, 150,000 nodes over 15,000", growth, "times", limit=20)


def town_inp(nodes, seed=0):
    """About this many nodes, on looped streets with a main along every fifth, fed district by district."""
    random, side = np.random.default_rng(seed), round(nodes**0.5)
    rows, columns = np.indices((side, side))
    district = rows // DISTRICT * side + columns // DISTRICT
    streets = street_plan(random, np.ones((side, side), np.bool_), district, int(LINKS_A_NODE * side**2))
    row, column = rows.ravel(), columns.ravel()
    ground = 15 + 10 * np.sin(row / 17) * np.cos(column / 23)
    on_main = ((row % 5 == 0)[streets].all(axis=1)) | ((column % 5 == 0)[streets].all(axis=1))
    sizes = zip(random.uniform(40, 160, len(streets)), np.where(on_main, 250, 150), strict=True)
    demands = random.uniform(0, 0.1, side**2)
    sections = {
        "JUNCTIONS": [f"n{i} {z:.2f} {demands[i]:.4f}" for i, z in enumerate(ground)],
        "RESERVOIRS": [],
        "TANKS": [],
        "PIPES": [
            f"p{k} n{a} n{b} {length:.1f} {bore} 120"
            for k, ((a, b), (length, bore)) in enumerate(zip(streets.tolist(), sizes, strict=True))
        ],
        "PUMPS": [],
        "CONTROLS": [],
        "CURVES": ["lift 70 70"],
        "PATTERNS": ["1 " + " ".join(f"{1 - 0.5 * np.cos(hour * np.pi / 12):.3f}" for hour in range(24))],
        "TIMES": ["Duration 24"],
        "OPTIONS": ["Units LPS"],
        "COORDINATES": [
            f"n{i} {100 * x} {100 * y}" for i, (x, y) in enumerate(zip(column, row, strict=True))
        ],
    }
    for name in np.unique(district):
        works, tower = random.choice(np.flatnonzero(district == name), 2, replace=False)
        sections["RESERVOIRS"].append(f"r{name} 0")
        sections["PUMPS"].append(f"pump{name} r{name} n{works} HEAD lift")
        sections["TANKS"].append(f"t{name} 60 5 0 12 40")
        sections["PIPES"].append(f"riser{name} t{name} n{tower} 100 300 120")
        sections["CONTROLS"].append(f"LINK pump{name} CLOSED IF NODE t{name} ABOVE 11")
        sections["CONTROLS"].append(f"LINK pump{name} OPEN IF NODE t{name} BELOW 2")
    return "".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items())


def _in_a_new_process(path):
    command = [sys.executable, "-m", "benchmarks.scale", str(path)]
    return json.loads(subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)


def _load_and_run(path):
    """CPU seconds, and the peak memory in MB."""
    import psutil

    import twin

    twin.run(twin.load(ROOT / "configs/district.inp"))  # loads the kernels
    started = time.process_time()
    simulation = twin.Simulation(twin.load(path, record=[]))
    loaded = time.process_time()
    simulation.run_to(86_400)
    ran = time.process_time()
    assert simulation.summary()["unconverged_steps"] == 0
    if sys.platform == "win32":
        peak = psutil.Process().memory_info().peak_wset
    elif sys.platform == "linux":  # here getrusage starts from the parent's peak
        peak = 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    else:
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"load": loaded - started, "run": ran - loaded, "peak": peak / 1e6}


if __name__ == "__main__":
    print(json.dumps(_load_and_run(sys.argv[1])))
