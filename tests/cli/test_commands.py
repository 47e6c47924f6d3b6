import csv
import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import twin
from adapters.cli import execute
from tests.support.guides import TWIN, environment
from tests.support.paths import ROOT
from tests.support.processes import child
from tests.support.services import wait_for

DISTRICT = str(ROOT / "configs/district.yaml")


def series(folder):
    return np.loadtxt(folder / "series.csv", delimiter=",", skiprows=1, ndmin=2)


def summary(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


@pytest.mark.parametrize(
    "keys", [{}, {"duration": 0}, {"duration": "62min", "record_step": "2min"}, {"record": []}], ids=str
)
def test_run_writes_the_numbers_of_the_python_api(tmp_path, capsys, keys):
    assert (
        execute(["run", DISTRICT, "--out", str(tmp_path), *(f"--set={k}={v}" for k, v in keys.items())]) == 0
    )
    result = twin.run(twin.load(DISTRICT, **keys))
    names = (tmp_path / "series.csv").read_text().partition("\n")[0].split(",")
    expected = np.column_stack([result.time, *(result[name] for name in names[1:])])
    np.testing.assert_allclose(series(tmp_path), expected, rtol=0, atol=5.1e-7)
    assert summary(tmp_path)["volumes_m3"] == result.summary["volumes_m3"]
    assert summary(tmp_path)["complete"]
    assert str(tmp_path) in capsys.readouterr().out


def test_run_has_a_default_folder_and_says_where_earlier_results_went(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [execute(["run", DISTRICT, "--set", f"duration={n}h"]) for n in (1, 2)] == [0, 0]
    assert "earlier" in capsys.readouterr().err
    assert [series(tmp_path / "out/district" / run)[-1, 0] for run in ("earlier/001", "")] == [3600, 7200]


def test_bad_input_leaves_the_folder_alone(tmp_path):
    assert execute(["run", DISTRICT, "--out", str(tmp_path / "out"), "--set", "duraton=1h"]) == 2
    assert not (tmp_path / "out").exists()


def test_unconverged_steps_give_results_a_message_and_status_3(tmp_path, capsys, monkeypatch):
    whole = twin.Simulation._summary
    monkeypatch.setattr(twin.Simulation, "_summary", lambda *given: whole(*given) | {"unconverged_steps": 2})
    assert execute(["run", DISTRICT, "--out", str(tmp_path)]) == 3
    assert "2 of the steps did not converge" in capsys.readouterr().err
    assert len(series(tmp_path)) == 289


def test_a_law_that_fails_keeps_the_results_so_far(tmp_path, capsys):
    law = (ROOT / "configs/cautious.py").read_text().replace("if not m.good:", "if 1 / (3600 - m.time) < 0:")
    (tmp_path / "law.py").write_text(law)
    kind = f"valves.PRV.controller.type={tmp_path / 'law.py'}"
    assert execute(["run", DISTRICT, "--out", str(tmp_path), "--set", kind]) == 3
    assert "law.py, line" in capsys.readouterr().err
    assert (series(tmp_path)[-1, 0], summary(tmp_path)["complete"]) == (3600, False)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_the_run_and_keeps_its_results(tmp_path, number):
    long = ["--set", "duration=9000d", "--set", "record=[node.10.pressure]"]
    command, file = [*TWIN, "run", DISTRICT, "--out", tmp_path, *long], tmp_path / "series.csv"
    with child(command, env=environment(), stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: file.exists() and file.stat().st_size > 1000, "rows", timeout=300)
        process.send_signal(number)
        assert "results so far are kept" in process.communicate(timeout=60)[1]
    assert process.returncode == 3
    assert (np.diff(series(tmp_path)[:, 0]) == 300).all()
    assert not summary(tmp_path)["complete"]
    assert summary(tmp_path)["volumes_m3"]["supplied"] > 0


def test_run_imports_no_protocol(tmp_path):
    code = "import sys, adapters.cli; adapters.cli.execute(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, "run", DISTRICT, "--out", tmp_path]
    modules = set(subprocess.run(command, env=environment(), capture_output=True, text=True).stdout.split())
    assert "twin.simulation.loop" in modules
    assert not modules & {"amqtt", "asyncua", "influxdb_client", "paho", "pymodbus", "starlette"}
    assert not modules & {"scipy.linalg", "scipy.sparse"}  # a third of the time of a short run


def test_check_says_what_it_read_and_passed_over(tmp_path, capsys):
    text = (ROOT / "configs/district.inp").read_text().replace("[END]", "[QUALITY]\n 1 0.5\n")
    (tmp_path / "net.inp").write_bytes(text.replace("Ten-node", "x[bold]Måløy").encode("cp1252"))
    assert execute(["check", DISTRICT, "--set", f"network={tmp_path / 'net.inp'}"]) == 0
    said = capsys.readouterr()
    for words in (
        "[bold]Måløy",
        "9 junctions, 1 reservoir",
        "12 pipes, 1 PRV",
        "QUALITY",
        "22.45 m at node 10",
    ):
        assert words in said.out
    assert "cp1252" in said.err


def test_check_reports_the_grid_of_a_transient(capsys):
    assert execute(["check", DISTRICT, "--set", "engine=transient", "--set", "transient.step=0.05s"]) == 0
    said = capsys.readouterr().out
    assert ("a step of 0.05 s" in said, "reaches" in said) == (True, True)


def test_check_warns_of_the_secrets_and_certificates_that_serving_would_lack(capsys, monkeypatch):
    monkeypatch.setenv("GIVEN", "secret")
    monkeypatch.delenv("ABSENT", raising=False)
    keys = ["mqtt={tls: {ca: absent.pem}, username: a, password_env: GIVEN}", "influx.token_env=ABSENT"]
    assert execute(["check", DISTRICT, *(f"--set={key}" for key in keys)]) == 0
    said = capsys.readouterr()
    assert "2 warnings" in said.out
    assert ("absent.pem" in said.err, "ABSENT is not set" in said.err) == (True, True)


def test_check_lists_every_problem(capsys):
    assert execute(["check", DISTRICT, "--set", "sed=1", "--set", "valves.PRV.controller.node=99"]) == 2
    assert capsys.readouterr().err.count("error: ") == 2


def test_tags_gives_each_tag_its_access_and_addresses(capsys):
    assert execute(["tags", DISTRICT]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert list(rows[0]) == ["name", "unit", "access", "opcua", "register"]
    tags = {row["name"]: row for row in rows}
    assert (tags["valve.PRV.target"]["access"], tags["node.10.pressure"]["access"]) == ("rw", "r")
    assert tags["link.3.flow"]["unit"] == "L/s"
    assert tags["node.10.pressure"]["opcua"].endswith("s=node.10.pressure")
    assert min(np.diff(sorted(int(row["register"]) for row in rows))) >= 2
