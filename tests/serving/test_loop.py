"""The served loop in this process: its numbers, and going on from or repeating a run."""

import json
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import twin
from adapters.cli import execute
from adapters.live.history import FILE_NAME, HistoryReader
from adapters.live.served import serving
from tests.support.served import DISTRICT, write_scenario
from tests.support.services import wait_for

TARGET = "valve.PRV.target"
WRITES = {3: {TARGET: 26.0}, 7: {"node.7.extra_demand": 4.0, TARGET: 24.0}, 15: {"node.3.burst": 0.5}}
STATEFUL = {
    "demand": {"noise": 0.1},
    "valves": {"PRV": {"stroke_time": 10_000, "controller": {"type": "pid", "node": "10", "target": 22.45}}},
}
SURGING = STATEFUL | {"engine": "transient", "control_step": 0.1, "record_step": 0.02}


def drive(file, out, until, resume=False):
    """Serve in lock-step up to a step, with WRITES on the way."""
    stop = threading.Event()

    def client(hub):
        try:
            for step in range(hub.latest.step, until):
                hub.write(WRITES.get(step, {}) | {"sim.advance": step + 1}, "test")
                wait_for(lambda step=step: hub.latest.step > step)
        finally:
            stop.set()

    with serving(twin.load(file), out, {}, speed=None, resume=resume) as served, ThreadPoolExecutor() as pool:
        done = pool.submit(client, served.hub)
        served.run(stop)
        done.result()
    return served


def series(folder):
    return (folder / "series.csv").read_text()


def twin_says(capsys, *arguments):
    return execute(list(map(str, arguments))), capsys.readouterr().err


def test_writes_give_the_numbers_of_the_same_events_offline(tmp_path):
    drive(write_scenario(tmp_path, **STATEFUL), tmp_path / "out", 20)
    sim = twin.Simulation(twin.load(tmp_path / "scenario.yaml"))
    history = HistoryReader(tmp_path / "out")
    for frame in history.frames(-1, 100):
        assert frame.values[history.names.index("node.10.pressure")] == sim.read("node.10.pressure")
        for name, value in WRITES.get(frame.step, {}).items():
            sim.write(name, value)
        sim.step()
    assert sim.steps == 21
    assert f"3,{TARGET},26,test," in (tmp_path / "out/journal.csv").read_text()


def test_a_paced_run_writes_what_twin_run_does_also_with_a_short_last_step(tmp_path, capsys):
    file = write_scenario(tmp_path, duration=3100, record_step=100)
    assert twin_says(capsys, "serve", file, "--out", tmp_path / "served", "--speed", 1e9)[0] == 0
    assert twin_says(capsys, "run", file, "--out", tmp_path / "run")[0] == 0
    assert twin_says(capsys, "replay", tmp_path / "served", "--out", tmp_path / "again")[0] == 0
    assert series(tmp_path / "served") == series(tmp_path / "run") == series(tmp_path / "again")
    frames = HistoryReader(tmp_path / "served").frames(-1, 100)
    assert [frame[:2] for frame in frames[-2:]] == [(10, 3000), (11, 3100)]
    assert json.loads((tmp_path / "served/summary.json").read_text())["pacing"]["overruns"] == 11
    status, said = twin_says(
        capsys, "serve", file, "--out", tmp_path / "served", "--resume", "--set", "duration=2h"
    )
    assert (status, "inside a control step" in said) == (2, True)


@pytest.mark.parametrize("duration", [1.005, 1.055])
def test_a_transient_ends_at_its_last_step_before_the_duration(tmp_path, capsys, duration):
    file = write_scenario(tmp_path, duration=duration, **SURGING)
    assert twin_says(capsys, "serve", file, "--out", tmp_path / "served", "--speed", 1e9)[0] == 0
    assert twin_says(capsys, "run", file, "--out", tmp_path / "run")[0] == 0
    assert twin_says(capsys, "replay", tmp_path / "served", "--out", tmp_path / "again")[0] == 0
    assert HistoryReader(tmp_path / "served").last_frame().time == pytest.approx(duration - 0.005)
    for name in ("series.csv", "envelope.csv"):
        assert len({(tmp_path / out / name).read_text() for out in ("served", "run", "again")}) == 1


@pytest.mark.parametrize("keys", [STATEFUL, SURGING], ids=["steady", "transient"])
@pytest.mark.parametrize("loss", ["nothing", "checkpoint", "series"])
def test_a_resumed_run_is_the_unbroken_one(tmp_path, loss, keys):
    whole = drive(write_scenario(tmp_path, **keys), tmp_path / "whole", 20)
    drive(write_scenario(tmp_path, duration="2h", **keys), tmp_path / "parts", 9, resume=True)
    assert HistoryReader(tmp_path / "parts").checkpoint()
    if loss == "series":
        (tmp_path / "parts/series.csv").unlink()
    with closing(sqlite3.connect(tmp_path / "parts" / FILE_NAME)) as db, db:
        if loss == "checkpoint":
            db.execute("UPDATE checkpoint SET snapshot = x'00'")
    parts = drive(write_scenario(tmp_path, **keys), tmp_path / "parts", 20, resume=True)
    assert series(tmp_path / "parts") == series(tmp_path / "whole")
    assert parts.summary == whole.summary


def test_the_folder_is_enough_once_the_inputs_have_changed(tmp_path, capsys):
    network, out = tmp_path / "own.inp", tmp_path / "out"
    shutil.copy(DISTRICT["network"], network)
    drive(write_scenario(tmp_path, network="own.inp"), out, 10)
    before = series(out)
    file = write_scenario(tmp_path, network="own.inp", seed=1)
    network.write_text(network.read_text() + "\n; edited\n")

    status, said = twin_says(capsys, "serve", file, "--out", out, "--resume")
    assert (status, "`seed`, own.inp changed" in said, series(out)) == (2, True, before)
    network.unlink()
    assert twin_says(capsys, "replay", out, "--out", tmp_path / "again")[0] == 0
    assert series(tmp_path / "again") == before
    assert (
        twin_says(capsys, "serve", "--out", out, "--resume", "--speed", 1e9, "--set", "duration=1h")[0] == 0
    )
    assert series(out).startswith(before)
    assert HistoryReader(out).last_frame().step == 12


def test_a_law_whose_state_cannot_be_saved_is_resumed_from_the_journal(tmp_path, caplog):
    (tmp_path / "law.py").write_text(
        "from controllers.sd import ShutterDegreeLaw\n"
        "class Law(ShutterDegreeLaw):\n"
        "    def update(self, m):\n"
        "        self.helper = lambda: None\n"
        "        return super().update(m)\n"
    )
    law = {"type": "law.py:Law", "node": "10", "target": 22.45, "gain": 0.001}
    file = write_scenario(tmp_path, valves={"PRV": {"controller": law}})
    drive(file, tmp_path / "whole", 10)
    for until in (5, 10):
        drive(file, tmp_path / "parts", until, resume=True)
    assert "no checkpoints" in caplog.text
    assert series(tmp_path / "parts") == series(tmp_path / "whole")


def test_steps_that_do_not_converge_raise_one_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(twin.Simulation, "unconverged", property(lambda sim: min(max(sim.steps - 2, 0), 2)))
    drive(write_scenario(tmp_path), tmp_path / "out", 6)
    (alarm,) = HistoryReader(tmp_path / "out").alarms()
    assert (alarm.kind, alarm.time, alarm.details) == ("solver", 1200, {"count": 2})


def test_a_replay_that_departs_says_where(tmp_path, capsys):
    drive(write_scenario(tmp_path), tmp_path / "out", 10)
    with closing(sqlite3.connect(tmp_path / "out" / FILE_NAME)) as db, db:
        db.execute("DELETE FROM journal WHERE value = 26")
    status, said = twin_says(capsys, "replay", tmp_path / "out", "--out", tmp_path / "again")
    assert (status, "departs from the served run at step 4" in said) == (3, True)
    assert twin_says(capsys, "replay", tmp_path / "out", "--out", tmp_path / "out")[0] == 2
    assert twin_says(capsys, "replay", tmp_path, "--out", tmp_path / "again")[0] == 2
