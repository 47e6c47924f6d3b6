import errno
import subprocess
import sys
from importlib.metadata import version

import pytest

from adapters.cli import execute
from adapters.cli.exits import exit_status
from adapters.durations import clock
from controllers.times import seconds
from tests.support.guides import TWIN, environment
from tests.support.paths import ROOT
from twin.errors import InputError, Problem, RunError

COMMANDS = sorted(file.stem for file in (ROOT / "adapters/cli/commands").glob("[a-z]*.py"))


def test_help_lists_every_command_and_imports_nothing_heavy():
    code = "import sys, adapters.cli; adapters.cli.execute(['--help']); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", code], env=environment(), capture_output=True, text=True)
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)
    assert "typer" in done.stderr.split()
    assert not {"numpy", "numba", "pydantic", "yaml"} & set(done.stderr.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(capsys, name):
    assert execute([name, "--help"]) == 0
    assert f"twin {name}" in capsys.readouterr().out


def test_version(capsys):
    assert execute(["--version"]) == 0
    assert capsys.readouterr().out == f"prvtwin {version('prvtwin')}\n"


@pytest.mark.parametrize(("line", "words"), [("rnu", "'run'"), ("run", "FILE"), ("run a --ot b", "--out")])
def test_a_wrong_command_line_exits_with_2(capsys, line, words):
    assert execute(line.split()) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (InputError(Problem("one", "Mend it.", "a.yaml", 3), Problem("two")), 2, "a.yaml:3: one. Mend it.\n"),
        (InputError(Problem("[/red] \x1b[2J")), 2, "[/red] \\x1b[2J"),
        (RunError("It failed."), 3, "error: It failed."),
        (OSError(errno.EACCES, "Permission denied", "out"), 2, "out: Permission denied. Check"),
        (OSError(errno.ENOSPC, "No space left"), 3, "No space left"),
        (KeyboardInterrupt(), 3, "stopped"),
        (ExceptionGroup("", [InputError(Problem("inside"))]), 2, "inside"),
        (KeyError("x"), 3, "TWIN_TRACEBACK=1"),
    ],
)
@pytest.mark.parametrize("tracebacks", ["", "1"])
def test_an_error_becomes_a_message_and_a_status(capsys, monkeypatch, error, status, words, tracebacks):
    def fail():
        raise error

    monkeypatch.setenv("TWIN_TRACEBACK", tracebacks)
    assert exit_status(fail) == status
    said = capsys.readouterr().err
    assert words in said
    assert ("Traceback" in said) == bool(tracebacks)


@pytest.mark.parametrize("own", ["controllers.py", "adapters/__init__.py"])
def test_a_users_module_that_hides_ours_is_named(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).touch()
    done = subprocess.run([*TWIN, "--help"], cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert done.returncode == 2
    assert f"{tmp_path / own.partition('/')[0]} hides prvtwin's own" in done.stderr


def test_the_command_starts_no_threads_for_linear_algebra():
    script = """
import psutil, sys, twin_launcher
sys.argv = ["twin", "--version"]
try:
    twin_launcher.main()
except SystemExit:
    import numpy, scipy.linalg
    scipy.linalg.cholesky(numpy.eye(300) @ numpy.eye(300))
    print(psutil.Process().num_threads())
"""
    plain = {name: value for name, value in environment().items() if not name.endswith("_THREADS")}
    done = subprocess.run([sys.executable, "-c", script], env=plain, capture_output=True, text=True)
    assert done.stdout.split()[-1] == "1", done.stderr


@pytest.mark.parametrize("time", [0, 0.01, 90, 5400, 86_400, 7 * 86_400 + 61.5])
def test_a_time_is_shown_as_a_scenario_would_give_it(time):
    assert seconds(clock(time)) == time
