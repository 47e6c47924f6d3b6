"""Live runs for tests: `twin serve` as a process, and a hub that the test feeds by hand.

Import a fixture into the test module or its conftest.py to use it.
"""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import yaml

import twin
from adapters.cli.protocols import protocols_of
from adapters.live.history import History, HistoryReader
from adapters.live.hub import Hub
from adapters.live.messages import Frame
from adapters.live.pacing import Pacer
from tests.support.paths import ROOT
from tests.support.processes import kill
from tests.support.services import wait_for

START = datetime(2026, 1, 5, tzinfo=UTC)
DISTRICT = {
    "network": str(ROOT / "configs" / "district.inp"),
    "start": "2026-01-05 00:00",
    "control_step": 300,
    "valves": {
        "PRV": {
            "stroke_time": 10_000,
            "opening": 1.0,
            "controller": {"type": "sd", "node": "10", "target": 22.45, "gain": 0.001},
        }
    },
    "record": ["node.10.pressure", "node.7.extra_demand", "valve.PRV.*"],
}


def write_scenario(folder, **keys):
    """The built-in district with these top-level keys, as a file in `folder`."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    file = Path(folder, "scenario.yaml")
    file.write_text(yaml.safe_dump(DISTRICT | keys, allow_unicode=True), "utf-8")
    return file


class Twin:
    """A `twin serve` process, or that of another `command`. What it prints is in `output`."""

    def __init__(self, file, out, *flags, env=None, command="serve", **options):
        self.out, self._log = Path(out), Path(f"{out}.log")
        command = [sys.executable, "-m", "twin_launcher", command, *map(str, [file, "--out", out, *flags])]
        with self._log.open("wb") as log:
            env = os.environ | {"PYTHONPATH": str(ROOT)} | (env or {})
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=env, **options)

    @property
    def output(self):
        return self._log.read_text("utf-8")

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text("utf-8"))

    @property
    def step(self):
        """The last step in the history."""
        return HistoryReader(self.out).last_frame().step

    def ready(self):
        """Wait until every port is open. The first run of all compiles the solver."""
        wait_for(lambda: self.process.poll() is not None or "Serving" in self.output, "the twin", timeout=400)
        assert "Serving" in self.output, self.output
        return self

    def wait(self):
        """The exit status, once it has ended by itself."""
        status = self.process.wait(400)
        assert "Traceback" not in self.output, self.output
        return status

    def stop(self):
        self.process.terminate()
        return self.wait()

    def kill(self):
        kill(self.process)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


@pytest.fixture
def serve(tmp_path):
    """`serve(file, *flags)` starts `twin serve` into tmp_path/out, and gives the Twin once it is ready."""
    with ExitStack() as stack:

        def start(file, *flags, out="out", **options):
            return stack.enter_context(Twin(file, tmp_path / out, *flags, **options)).ready()

        yield start


def frame_of(hub, step, bad=()):
    """A frame in which the tag at place i has the value i + step / 8, but for the `sim` tags."""
    values = np.arange(len(hub.names)) + step / 8
    for name, value in {"sim.time": 300 * step, "sim.step": step, "sim.advance": 0}.items():
        values[hub.index[name]] = value
    return Frame(step, 300.0 * step, START, values, frozenset(bad))


def advance(hub, bad=()):
    """Publish the next frame, and give the writes that counted for its step."""
    writes = hub.take_writes()
    hub.publish(frame_of(hub, hub.latest.step + 1, bad))
    return writes


@contextmanager
def open_hub(folder, speed=None, **keys):
    """A hub on the district with its adapters open, and no plant behind it."""
    scenario = twin.load(write_scenario(folder, **keys))
    hub = Hub(scenario, scenario.tags.published, protocols_of(scenario), Pacer(speed))
    with closing(History(folder, hub.names)) as history, hub:
        hub.start(history, history.last_frame() or frame_of(hub, 0))
        yield hub
