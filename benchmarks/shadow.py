"""How fast a shadow replays L-Town, and whether its memory stays flat.

`python -m benchmarks.shadow SEED...` judges its alarms instead, on feeds with EPANET as the plant.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

import twin
from benchmarks.harness import Figure
from tests.shadow.village import TAGS, follow, write_network, write_scenario
from tests.support.feeds import DAY, Leak, make_feed, pipe_distance
from tests.support.guides import twin as run_twin
from tests.support.paths import SHARED
from tests.support.served import Twin
from twin.shadow import state
from twin.shadow.follower import Follower

CASE, INP = SHARED / "cases/ltown-shadow.yaml", SHARED / "networks/L-TOWN.inp"
HOUR, LEARN = 3600, 7 * DAY


def replay(folder):
    started = time.perf_counter()
    run_twin("shadow", CASE, "--replay", SHARED / "cases/ltown-feed.csv", "--out", folder / "ltown")
    yield Figure("replay of 9 days of L-Town", time.perf_counter() - started, "s", limit=30)


def memory(folder):
    """The test village, at steps of 15 minutes, with a burst every ten days."""
    inp = write_network(folder / "village.inp")
    leaks = [Leak("a34", 3, day * DAY, until=(day + 0.5) * DAY) for day in range(5, 90, 10)]
    export = make_feed(inp, TAGS, 90, 1, leaks).part(slice(None, None, 3)).write(folder / "feed.csv")
    file, out = write_scenario(folder, inp, control_step=900), folder / "village"
    samples = []
    with Twin(file, out, "--replay", export, command="shadow") as running:
        process, series = psutil.Process(running.process.pid), out / "series.csv"
        while running.process.poll() is None:
            samples.append((series.stat().st_size if series.exists() else 0, process.memory_info().rss / 1e6))
            time.sleep(0.1)
        assert running.wait() == 0, running.output
    written, megabytes = np.array(samples).T
    early = megabytes[written <= written.max() / 10].max()
    yield Figure(
        "shadow's memory, growth from day 9 to day 90", float(megabytes.max() - early), "MB", limit=5
    )


def measure():
    with tempfile.TemporaryDirectory() as folder:
        yield from memory(Path(folder))
        if CASE.is_file():
            yield from replay(Path(folder))


class Trial:
    """One perturbed L-Town. It is learned once, and each case goes on from there."""

    def __init__(self, seed, folder):
        self.seed, self.scenario, self._file = seed, twin.load(CASE), folder / "state.npz"
        self.tags = [sensor.tag for sensor in self.scenario.shadow.sensors]
        self.random, network = np.random.default_rng([seed, 1]), self.scenario.model
        self.junctions = np.array(network.nodes.ids)[network.is_junction].tolist()
        self.quiet = self.feed(17)
        follower = Follower(self.scenario)
        follow(follower, self.in_units(self.quiet, follower), LEARN)
        self._file.write_bytes(state.to_bytes(follower, {}))

    def feed(self, days, leaks=()):
        return make_feed(INP, self.tags, days, self.seed, leaks)

    def in_units(self, feed, follower):
        return replace(feed, readings=feed.readings / follower.estimator.sensors.scale)

    def run(self, feed, *stops):
        """The pressures' errors, and the alarms as they are at each stop."""
        follower, errors, found = Follower(self.scenario), [], []
        state.load(self._file).restore(follower)
        feed = self.in_units(feed, follower)
        for stop in stops:
            errors += follow(follower, feed, stop)
            found.append([dict(alarm) for alarm in follower.alarms.records])
        return np.array(errors), found

    def placed(self, leak, alarms, flow):
        """Minutes to the alarm, metres from the burst, and the error of its size."""
        burst = next((a for a in alarms if a["kind"] == "burst" and a["time"] >= leak.at), None)
        if burst is None:
            return np.inf, np.inf, np.inf
        away = pipe_distance(self.scenario.model, leak.node, burst["links"][0])
        return (burst["time"] - leak.at) / 60, away, abs(burst["flow"] / flow - 1)

    def bursts(self, flow, count=10):
        """One after another, 13 hours apart, and each mended after 6."""
        times = [LEARN + HOUR + 13 * HOUR * n for n in range(count)]
        leaks = [Leak(self.random.choice(self.junctions), flow, at, until=at + 6 * HOUR + 1) for at in times]
        _, found = self.run(self.feed(times[-1] / DAY + 0.3, leaks), *(at + 6 * HOUR for at in times))
        rows = [self.placed(leak, alarms, flow) for leak, alarms in zip(leaks, found, strict=True)]
        return rows, len(found[-1]) - sum(np.isfinite(row[0]) for row in rows)

    def growing(self):
        """To 5 L/s in five days, judged after four."""
        leak = Leak(self.random.choice(self.junctions), 5, LEARN + HOUR, over=5 * DAY)
        _, (alarms,) = self.run(self.feed(11.1, [leak]), leak.at + 4 * DAY)
        return [self.placed(leak, alarms, 4)], max(len(alarms) - 1, 0)

    def gauges(self):
        """Whether each fault gave its sensor's alarm and no other, and after how many minutes."""
        at = LEARN + HOUR
        for change in (lambda v, _: v + 2, lambda v, _: v - 2, lambda v, _: 0 * v + v[0]):
            for tag in self.random.choice([tag for tag in self.tags if "pressure" in tag], 3, replace=False):
                _, (alarms,) = self.run(self.quiet.changed(tag, at, change), at + 5 * HOUR)
                yield (
                    [a.get("tag") for a in alarms] == [tag],
                    (alarms[0]["time"] - at) / 60 if alarms else np.inf,
                )


def judge(seeds):
    cases, gauges, false, errors = {"5 L/s": [], "2 L/s": [], "growing": []}, [], 0, []
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            trial = Trial(seed, Path(folder))
            missed, (alarms,) = trial.run(trial.quiet, np.inf)
            unmetered = [f"node.{name}.pressure" not in trial.tags for name in trial.scenario.model.nodes.ids]
            errors.append(100 * np.sqrt(np.mean(missed[:, unmetered] ** 2)))
            false += len(alarms)
            gauges += trial.gauges()
            for name, found in zip(cases, (trial.bursts(5), trial.bursts(2), trial.growing()), strict=True):
                cases[name].append(found)
                print(f"seed {seed}, {name}:", np.round(found[0], 2).tolist(), found[1], flush=True)
    print(f"{10 * len(seeds)} quiet days: {false} alarms; {np.round(errors, 2)} cm RMS at unmetered nodes")
    right, minutes = np.array(gauges).T
    print(f"gauge faults: {right.sum():.0f} of {len(right)} right, after at most {minutes.max():.0f} min")
    for name, found in cases.items():
        minutes, metres, size = np.concatenate([rows for rows, _ in found]).T
        print(
            f"{name}: of {len(minutes)}, {(minutes <= 15).sum()} within 15 min",
            f"(median {np.median(minutes):.0f}, most {minutes.max():.0f}),",
            f"{(metres <= 300).sum()} within 300 m (median {np.median(metres):.0f}),",
            f"{(size <= 0.3).sum()} sized within 30 %; {sum(extra for _, extra in found)} other alarms",
        )


if __name__ == "__main__":
    judge([int(seed) for seed in sys.argv[1:]])
