"""The answer is the same on one worker, on several, and on a Dask cluster that loses one."""

import socket

import pytest
from distributed import Client, LocalCluster

from adapters import cluster as remote

SHORT = ("duration=12h", "warm_up=4h", "control_step=15min")
LAW = """
import os
from pathlib import Path
from controllers import Controller, HeadLoss, RemoteSettings

class Keys(RemoteSettings):
    share: float = 1.0

class Law(Controller[Keys]):
    settings_model = Keys

    def update(self, m):
        if self.settings.share < 0:
            os._exit(1)
        try:  # the first run to find the trap has its worker killed
            Path(FOLDER, "trap").unlink()
            os.kill(os.getpid(), 9)
        except FileNotFoundError:
            return HeadLoss(m.head_loss + self.settings.share * (m.remote_pressure - m.target))
"""
TUNE = "tune={controller: {type: law.py}, parameters: {share: [0.2, 1.5]}, trials: 12, ensemble: {seeds: 2}}"


@pytest.fixture
def law(tmp_path):
    (tmp_path / "law.py").write_text(f"FOLDER = {str(tmp_path)!r}{LAW}")


def with_a_worker_killed(folder, work):
    (folder / "trap").touch()
    answer = work()
    assert not (folder / "trap").exists()
    return answer


@pytest.mark.usefixtures("law")
def test_workers_and_their_deaths_leave_the_answer_alone(study, district, tmp_path):
    def tune(*options):
        return study("tune", district, *SHORT, TUNE, options=options)

    alone = tune("--workers", "1")
    assert alone["failed"] == 0
    assert with_a_worker_killed(tmp_path, lambda: tune("--workers", "3")) == alone
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path,
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        assert with_a_worker_killed(tmp_path, lambda: tune("--scheduler", cluster.scheduler_address)) == alone
        with Client(cluster) as client:  # the workers ran from copies of the files, not from this folder
            assert any(client.run(lambda: remote._unpacked.cache_info().currsize).values())


@pytest.mark.usefixtures("law")
def test_a_law_that_kills_its_process_fails_alone(study, district):
    keys = "compare.strategies={a: {type: law.py}, b: {type: law.py, share: -1}, c: {type: hl}}"
    rows = {row.pop("name"): row for row in study("compare", district, *SHORT, keys)["rows"]}
    assert "killed the process" in rows["b"]["failure"]
    assert "b failed" in study.said
    assert rows["c"] == rows["scenario"]
    assert rows["a"]["travel"] == pytest.approx(rows["c"]["travel"])


def test_a_scheduler_that_does_not_answer(study, district, monkeypatch):
    monkeypatch.setattr(remote, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "no Dask scheduler answers" in study(
            "compare", district, status=2, options=("--scheduler", address)
        )
