"""The hub and its history, with no plant and no adapter."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from adapters.live.history import FILE_NAME, History, HistoryReader
from adapters.live.messages import Busy, Frame
from tests.support.served import advance, frame_of, open_hub
from twin.errors import InputError, WriteRefused

TARGET = "valve.PRV.target"


def test_a_write_during_a_step_counts_for_the_next_and_waits_through_a_restart(tmp_path):
    with open_hub(tmp_path) as hub:
        hub.write({TARGET: 24}, "test")
        hub.write({TARGET: 25}, "test")
        assert hub.take_writes() == {TARGET: 25}
        hub.write({TARGET: 26, "sim.advance": 5}, "test", "someone")
        hub.publish(frame_of(hub, 1))
    with pytest.raises(Busy):
        hub.write({TARGET: 27}, "test")
    with open_hub(tmp_path) as hub:
        assert hub.advance == 5
        assert advance(hub) == {TARGET: 26, "sim.advance": 5}
        assert [write[:4] for write in hub.history.journal()][1:3] == [
            (0, TARGET, 25, "test"),
            (1, TARGET, 26, "test someone"),
        ]


def test_a_paced_run_refuses_sim_advance(tmp_path):
    with open_hub(tmp_path, speed=1) as hub, pytest.raises(WriteRefused, match="--lockstep"):
        hub.write({"sim.advance": 1}, "test")


def test_in_lock_step_each_step_renews_the_write_allowance(tmp_path):
    with open_hub(tmp_path, limits={"write_rate": 1}) as hub:
        for step in range(1, 20):
            hub.write({TARGET: 25, "node.7.extra_demand": 1, "sim.advance": step}, "test")
            with pytest.raises(Busy, match=r"limits\.write_rate"):
                hub.write({TARGET: 26}, "test")
            assert advance(hub)[TARGET] == 25


def test_a_trend_is_thinned_evenly_and_ends_at_the_last_step(tmp_path):
    with open_hub(tmp_path) as hub:
        for step in range(1, 101):
            advance(hub, bad=[TARGET] if step == 60 else [])
    times, values = HistoryReader(tmp_path).trend(["sim.step", TARGET], since=5900, most=5)
    assert times.tolist() == [6000, 12_000, 18_000, 24_000, 30_000]
    assert values[:, 0].tolist() == [20, 40, 60, 80, 100]
    assert np.isnan(values[:, 1]).tolist() == [False, False, True, False, False]
    assert HistoryReader(tmp_path).trend([TARGET], since=1e9)[1].shape == (0, 1)


def test_retention_drops_old_steps_and_keeps_the_journal(tmp_path, monkeypatch):
    monkeypatch.setattr("adapters.live.hub._PRUNE_EVERY_S", 0)
    with open_hub(tmp_path, history={"retention": "1h"}) as hub:
        hub.write({TARGET: 25}, "test")
        for _ in range(30):
            advance(hub)
        assert [frame.step for frame in hub.history.frames(-1, 100)] == list(range(18, 31))
        assert len(list(hub.history.journal())) == 1


def test_a_newer_or_damaged_history_is_refused(tmp_path):
    with open_hub(tmp_path):
        pass
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="format 99 is newer"):
        HistoryReader(tmp_path)
    (tmp_path / FILE_NAME).write_bytes(b"something else" * 100)
    with pytest.raises(InputError, match="not a readable history"):
        HistoryReader(tmp_path)


def test_a_history_that_grows_keeps_its_steps_under_a_further_tag(tmp_path):
    start = datetime(2026, 1, 5, tzinfo=UTC)
    with closing(History(tmp_path, ["a"])) as history:
        history.add_frame(Frame(0, 0.0, start, np.array([1.0])))
    for names, grows in ((["a", "b"], False), (["b", "a"], True)):
        with pytest.raises(InputError, match="other tags"):
            History(tmp_path, names, grows)
    with closing(History(tmp_path, ["a", "b"], grows=True)) as history:
        history.add_frame(Frame(1, 1.0, start, np.array([2.0, 3.0])))
    np.testing.assert_array_equal(HistoryReader(tmp_path).trend(["a", "b"])[1], [[1, np.nan], [2, 3]])
