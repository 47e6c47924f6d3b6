"""`python -m tests.stored.make VENV` stores a sample of each format with the release that is installed there.

Run it when a format gets a new version. The samples of a release never change once it is out.
"""

import json
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import httpx

from tests.support.processes import child
from tests.support.services import Mosquitto, free_port, is_open, run_tool, wait_for

HERE = Path(__file__).parent
PROGRAM = """
import pickle, pathlib, twin
for name, time in (("steady", 18000), ("surge", 5)):
    sim = twin.Simulation(twin.load(f"{name}.yaml"))
    sim.run_to(time)
    pathlib.Path(f"out/{name}.npz").write_bytes(sim.snapshot().to_bytes())
    if name == "steady":
        pathlib.Path("out/steady.pickle").write_bytes(pickle.dumps(sim.snapshot()))
pathlib.Path("out/result.pickle").write_bytes(pickle.dumps(twin.run(twin.load("tune.yaml", duration=600))))
"""


class Release:
    def __init__(self, programs, work):
        self.programs, self.work, self.out = programs, work, work / "out"

    def run(self, program, *arguments):
        command = [self.programs / program, *arguments]
        return subprocess.run(command, cwd=self.work, check=True, stdout=subprocess.PIPE, text=True).stdout

    def killed(self, *arguments):
        return child([self.programs / "twin", *arguments], cwd=self.work)

    @contextmanager
    def serving(self, out):
        """Gives the process, and a function that writes tags and then waits for a step."""
        port = free_port()
        flags = ("--out", out, "--lockstep", "--resume", "--set", f"web.port={port}")
        with self.killed("serve", "steady.yaml", *flags) as process, httpx.Client(trust_env=False) as client:
            wait_for(lambda: is_open(port), timeout=400)
            url = f"http://127.0.0.1:{port}/api/tags"

            def write(step, values):
                client.post(url, json=values | {"sim.advance": step}).raise_for_status()
                wait_for(lambda: client.get(f"{url}/sim.step").json()["value"] == step)

            yield process, write


def serve(release):
    """Stopped at step 20, resumed, and killed at step 24 with a write waiting. `whole` had no break."""
    writes = [(8, {}), (20, {"valve.A.target": 25}), (24, {"node.9.extra_demand": 1})]
    writes.append((24, {"node.6.extra_demand": 2}))
    for out, part, killed in (
        ("out/served", writes[:2], False),
        ("out/served", writes[2:], True),
        ("whole", [*writes, (39, {})], False),
    ):
        with release.serving(out) as (process, write):
            for step, values in part:
                write(step, values)
            if not killed:
                process.terminate()
                process.wait()
    shutil.copy(release.work / "whole/series.csv", release.out / "served.csv")
    with closing(sqlite3.connect(release.out / "served/history.sqlite")) as db:
        db.executescript("PRAGMA journal_mode = DELETE; VACUUM;")


def shadow(release):
    """It has followed 60 h of feed.csv, and was killed with half of the next step's readings in its inbox."""
    release.run("twin", "run", "plant.yaml", "--out", "plant")
    feed = shutil.copy(release.work / "plant/series.csv", release.out / "feed.csv")
    flags = ("shadow", "shadow.yaml", "--out", "out/shadow")
    lines = feed.read_text().splitlines()
    (release.work / "first.csv").write_text("\n".join(lines[:122]))
    release.run("twin", *flags, "--replay", "first.csv")
    header, *rows = (line.split(",") for line in lines)
    message = json.dumps(dict(zip(header[:4], map(float, rows[121]), strict=False)))
    with Mosquitto(release.work / "broker") as broker:
        inbox = release.out / "shadow/inbox.jsonl"

        def arrived():
            run_tool("mosquitto_pub", "-p", broker.port, "-t", "works/state", "-m", message, check=True)
            return inbox.is_file()

        with release.killed(*flags, "--set", f"shadow.mqtt.port={broker.port}"):
            wait_for(arrived)


def tune(release):
    file = release.out / "tune/tune.checkpoint"
    with release.killed("tune", "tune.yaml", "--out", "out/tune", "--workers", "1"):
        wait_for(lambda: file.is_file() and file.read_text().count("\n") > 8)
    file.write_text("\n".join(file.read_text().split("\n")[:9]))


def main(environment):
    with tempfile.TemporaryDirectory() as scratch:
        release = Release(environment / "bin", shutil.copytree(HERE / "inputs", Path(scratch, "work")))
        for name in ("steady", "surge"):
            release.run("twin", "run", f"{name}.yaml", "--out", f"out/{name}")
        release.run("python", "-c", PROGRAM)
        for store in (serve, shadow, tune):
            store(release)
        number = release.run("twin", "--version").split()[-1]
        shutil.copytree(release.out, HERE / number, ignore=shutil.ignore_patterns(".lock", "__pycache__"))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
