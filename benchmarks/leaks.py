"""`python -m benchmarks.leaks SEED...` judges the shadow on a year of BattLeDIM's leaks in L-Town.

With `--crowded`, fourteen more leaks are never mended, and four of them run from before the learning.
"""

import argparse
import time
from collections import Counter

import numpy as np

import twin
from tests.support.feeds import DAY
from tests.support.leak_years import Hole, judged, make_year, published_holes
from tests.support.paths import SHARED
from twin.network.topology import pressure_zones
from twin.shadow.follower import Follower

LEARN, DAYS = 7 * DAY, 120
INP = SHARED / "networks/L-TOWN.inp"


def scenario():
    return twin.load(SHARED / "cases/ltown-shadow.yaml", control_step="15min", record=[])


def holes_of(seed, crowded, network):
    holes = published_holes(SHARED / "cases/battledim-2018/leaks.csv", LEARN, DAYS)
    random, taken = np.random.default_rng([seed, 2]), {hole.pipe for hole in holes}
    zone = pressure_zones(network)
    fed = zone[network.links.start] != zone[network.tanks[0].node]  # more leaks there would empty the tank
    pipes = [
        name for name in np.array(network.links.ids)[network.is_pipe & fed].tolist() if name not in taken
    ]
    for n, pipe in enumerate(random.choice(pipes, 14 * crowded, replace=False).tolist()):
        start = 0.0 if n < 4 else LEARN + random.uniform(0, 80) * DAY
        grows = random.uniform(5, 25) * DAY * (n >= 4 and n % 2)
        holes.append(Hole(pipe, random.uniform(0.008, 0.014), start, start + grows))
    return holes


def report(follower, holes, leaks):
    alarms = follower.alarms.records
    rows = list(judged(follower.scenario.model, holes, alarms))
    verdicts, radii = Counter(verdict for _, verdict, _, _ in rows), [alarm["radius"] for alarm, *_ in rows]
    found = {pipe for _, verdict, pipe, _ in rows if verdict == "true"}
    published = len(found & {hole.pipe for hole in holes[:14]})
    standing = sum(alarm["flow"] for alarm, *_ in rows if "cleared" not in alarm)
    print(
        f"  {verdicts['true']} true ({published} of the 14 published), {verdicts['repeat']} repeats,",
        f"{verdicts['false']} false, of {len(holes)} leaks,",
        f"at most {(leaks > 0.1).sum(axis=1).max()} at once;",
        f"{len(alarms) - len(rows)} other alarms\n  radius holds",
        f"{sum(distance <= alarm['radius'] for alarm, _, _, distance in rows)} of {len(rows)},",
        f"median {np.median(radii or [0]):.0f} m; at the end {standing:.1f} L/s stand and",
        f"{follower.summary()['shadow']['background_lps']:.1f} are background, of {leaks[-2].sum():.1f}",
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.leaks")
    parser.add_argument("seed", type=int, nargs="+")
    parser.add_argument("--crowded", action="store_true")
    given = parser.parse_args()
    for seed in given.seed:
        follower = Follower(scenario())
        sensors = follower.estimator.sensors
        holes = holes_of(seed, given.crowded, follower.scenario.model)
        feed, leaks = make_year(INP, sensors.names, LEARN // DAY + DAYS - 0.02, seed, holes)
        started = time.process_time()
        for step, readings in enumerate(feed.readings):
            list(follower.follow(step, sensors.as_read(readings)))
        print(f"seed {seed}: {time.process_time() - started:.0f} s")
        report(follower, holes, leaks)


if __name__ == "__main__":
    main()
