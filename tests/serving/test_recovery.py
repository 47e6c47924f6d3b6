"""A served run that was stopped, killed or tampered with loses nothing, and misstates nothing."""

import csv
import json
import re
import shutil
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from adapters.cli import execute
from adapters.live.history import FILE_NAME, HistoryReader
from tests.support.paths import ROOT
from tests.support.served import write_scenario
from tests.support.services import wait_for

STATEFUL = {
    "demand": {"noise": 0.1},
    "valves": {"PRV": {"stroke_time": 10_000, "controller": {"type": "pid", "node": "10", "target": 22.45}}},
}


@pytest.fixture
def until(tmp_path, capsys):
    """`until(duration, *settings)` serves flat out, or goes on, in tmp_path/out. Gives what it said."""

    def go(duration, *settings, out="out", **keys):
        file = write_scenario(tmp_path, **STATEFUL | keys)
        flags = [f"--set={setting}" for setting in (f"duration={duration}", *settings)]
        assert (
            execute(["serve", str(file), f"--out={tmp_path / out}", "--speed=1e9", "--resume", *flags]) == 0
        )
        return "".join(capsys.readouterr())

    return go


def series(folder):
    return (folder / "series.csv").read_bytes()


def change(folder, statement, *arguments):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db, db:
        db.execute(statement, arguments)


def report(folder):
    assert execute(["report", str(folder)]) == 0
    return re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", (folder / "report.html").read_text("utf-8"))


def test_a_run_that_went_on_and_was_killed_does_not_show_its_old_summary(tmp_path, until, serve):
    until("2h")
    error = json.loads((tmp_path / "out/summary.json").read_text())["valves"]["PRV"]["mean_abs_error_m"]
    assert f"{error:.3f}" in report(tmp_path / "out")
    twin = serve(tmp_path / "scenario.yaml", "--resume", "--speed", 3000)
    wait_for(lambda: twin.step > 30)
    twin.kill()
    assert not (twin.out / "summary.json").exists()
    page = report(twin.out)
    assert ("was killed" in page, f"{error:.3f}" in page) == (True, False)


def test_an_old_summary_that_an_earlier_release_left_is_not_shown(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/0.1.0/served", tmp_path / "out")
    error = json.loads((folder / "summary.json").read_text())["valves"]["A"]["mean_abs_error_m"]
    page = report(folder)
    assert ("was killed" in page, f"{error:.3f}" in page, "Customers got" in page) == (True, False, False)


SAVED_AGAIN = {
    "CRLF": lambda text: text.replace(b"\n", b"\r\n"),
    "byte order mark": lambda text: b"\xef\xbb\xbf" + text,
    "semicolons": lambda text: text.replace(b",", b";").replace(b".", b","),
    "UTF-16": lambda text: text.decode().encode("utf-16"),
    "more digits": lambda text: re.sub(rb"(\.\d+)", rb"\g<1>00", text),
    "fewer digits": lambda text: re.sub(rb"(\.\d\d)\d+", rb"\1", text),
    "newest first": lambda text: b"".join([(rows := text.splitlines(True))[0], *rows[:0:-1]]),
    "emptied": lambda text: b"",
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_a_series_that_was_saved_again_is_written_anew_from_the_history(tmp_path, until, way):
    until("6h", out="whole", record_step=600)
    until("3h", record_step=600)
    (tmp_path / "out/series.csv").write_bytes(theirs := SAVED_AGAIN[way](series(tmp_path / "out")))
    said = until("6h", record_step=600)
    assert series(tmp_path / "out") == series(tmp_path / "whole")
    assert series(tmp_path / "out/earlier/001") == theirs
    assert ("from the history" in said, "journal" in said) == (True, False)


@pytest.mark.parametrize("keys", [{"record_step": 100}, {"history": {"retention": 600}}])
def test_rows_that_the_history_lacks_come_from_the_journal(tmp_path, until, keys):
    until("6h", out="whole", **keys)
    until("3h", **keys)
    change(tmp_path / "out", "DELETE FROM steps WHERE step < ?", 30 * ("history" in keys))
    (tmp_path / "out/series.csv").write_bytes(SAVED_AGAIN["CRLF"](series(tmp_path / "out")))
    assert "with the writes in its journal" in until("6h", **keys)
    assert series(tmp_path / "out") == series(tmp_path / "whole")


def without(name):
    def damage(stored, tmp_path):
        (tmp_path / "s.npz").write_bytes(stored)
        members = dict(np.load(tmp_path / "s.npz"))
        np.savez(tmp_path / "s.npz", **{key: value for key, value in members.items() if key != name})
        return (tmp_path / "s.npz").read_bytes()

    return damage


@pytest.mark.parametrize(
    "damage",
    [lambda stored, _: stored[:-100], without("system.nodes.head"), without("parts")],
    ids=["cut short", "no heads", "no laws"],
)
def test_a_checkpoint_that_cannot_be_used_falls_back_to_the_journal(tmp_path, until, damage):
    until("6h", out="whole")
    until("3h")
    stored = HistoryReader(tmp_path / "out").checkpoint()[1]
    change(tmp_path / "out", "UPDATE checkpoint SET snapshot = ?", damage(stored, tmp_path))
    assert re.search("warning: The checkpoint cannot be used.*journal", until("6h"))
    assert series(tmp_path / "out") == series(tmp_path / "whole")


def times(folder):
    with (folder / "series.csv").open() as file:
        return [float(row["time"]) for row in csv.DictReader(file)]


def test_the_series_is_bounded_on_request_and_the_run_still_resumes_and_replays(tmp_path, until):
    bounded = "history.series_retention=10h"
    until("48h", out="whole")
    for hours in (12, 20, 21, 48):
        said = until(f"{hours}h", bounded)
        found = times(tmp_path / "out")
        assert found == list(range(int(found[0]), hours * 3600 + 1, 300))
        assert 10 * 3600 <= found[-1] - found[0] <= 12.5 * 3600
        assert "written anew" not in said
    header, _, rows = series(tmp_path / "out").partition(b"\n")
    assert series(tmp_path / "whole").startswith(header)
    assert series(tmp_path / "whole").endswith(rows)
    assert "Older rows were dropped" in report(tmp_path / "out")
    assert execute(["replay", str(tmp_path / "out"), "--out", str(tmp_path / "again")]) == 0
    assert series(tmp_path / "again") == series(tmp_path / "whole")


def test_it_says_how_fast_the_folder_will_grow(tmp_path, until):
    said = until("10d", record=["node.*.pressure", "link.*.flow"])
    foretold = 1e6 * float(re.search(r"grows by about .* a day, to ([\d.]+) MB at the end", said)[1])
    found = sum((tmp_path / "out" / name).stat().st_size for name in ("series.csv", FILE_NAME))
    assert found == pytest.approx(foretold, rel=0.25)


@pytest.mark.parametrize("catches_up", [False, True])
def test_after_an_outage_it_catches_up_on_request_and_says_which(tmp_path, until, serve, catches_up):
    start = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=300)
    until(10, control_step=1, start=start.isoformat())
    twin = serve(tmp_path / "scenario.yaml", "--resume", *["--catch-up"] * catches_up)
    wait_for(lambda: twin.step > (302 if catches_up else 11))
    assert twin.stop() == 0
    frames = HistoryReader(twin.out).frames(-1, 10_000)
    assert [frame.step for frame in frames] == list(range(len(frames)))
    lag = time.time() - frames[-1].stamp.timestamp()
    assert 0 < lag < 30 if catches_up else lag > 280
    assert ("It catches up" if catches_up else "behind the wall clock, and stay so") in twin.output
    assert twin.summary["pacing"]["overruns"] < 10


def test_only_a_run_in_real_time_catches_up(tmp_path, capsys):
    file = write_scenario(tmp_path, duration=600)
    assert execute(["serve", str(file), f"--out={tmp_path / 'out'}", "--catch-up", "--speed=1e6"]) == 0
    assert "--catch-up has no effect" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("release", "tag", "by", "flags", "status"),
    [
        ("0.0.1", "node.10.pressure", 0.004, [], 0),
        ("0.0.1", "node.10.pressure", 0.04, [], 3),
        ("0.0.1", "node.10.pressure", 0.04, ["--tolerance=0.05"], 0),
        ("0.0.1", "valve.PRV.flow", 0.004, [], 0),
        ("0.0.1", "valve.PRV.flow", 0.4, [], 3),
        ("0.0.1", "valve.PRV.opening", 0.004, [], 3),
        (None, "node.10.pressure", 0.004, [], 3),
    ],
)
def test_a_replay_gives_the_size_of_a_difference(tmp_path, until, capsys, release, tag, by, flags, status):
    until("2h")
    out = tmp_path / "out"
    history = HistoryReader(out)
    for step, share in ((3, 0.01), (7, 1.0)):
        values = history.frames(step - 1, 1)[0].values.copy()
        values[history.names.index(tag)] += by * share
        change(out, "UPDATE steps SET tags = ? WHERE step = ?", values.tobytes(), step)
    if release:
        change(out, "UPDATE facts SET json = ? WHERE name = 'served_by'", json.dumps(release))
    assert execute(["replay", str(out), "--out", str(tmp_path / "again"), *flags]) == status
    assert re.search(rf"differs by {by} (m |L/s |)in {tag} at step 7", "".join(capsys.readouterr()))
    (largest,) = json.loads((tmp_path / "again/summary.json").read_text())["replay"]["largest"]
    assert largest["difference"] == pytest.approx(by)
