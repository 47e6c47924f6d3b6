"""The main job, from a wheel and from a git URL, in an environment that holds only what prvtwin asks for."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from asyncua.sync import Client

from tests.support.clients import MqttProbe
from tests.support.paths import ROOT
from tests.support.processes import child
from tests.support.services import free_port, is_open, wait_for

CLEAN = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "VIRTUAL_ENV"))}


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=CLEAN, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def uv(*arguments):
    return run(sys.executable, "-m", "uv", *arguments)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the files that the Dockerfile builds from."""
    folder = tmp_path_factory.mktemp("source")
    allowed = re.findall(r"(?m)^!(.*)", (ROOT / "deploy/Dockerfile.dockerignore").read_text())
    for line in re.findall(r"(?m)^COPY ([^-].*) \S+$", (ROOT / "deploy/Dockerfile").read_text()):
        for name in line.split():
            assert name in allowed
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run(*git, "init")
    run(*git, "add", ".", ":!*.pyc")
    run(*git, "-c", "commit.gpgsign=false", "commit", "-m", "Source")
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    uv("build", "--out-dir", folder, source)  # by way of the source archive
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    uv("venv", "--python", sys.executable, folder)
    return folder


def test_the_wheel_holds_every_file_of_the_three_packages_and_no_other_package(wheel, source):
    names = set(zipfile.ZipFile(wheel).namelist())
    packages = {"twin", "controllers", "adapters"}
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == packages | {
        "twin_launcher.py"
    }
    assert set(run("git", "-C", source, "ls-files", *packages).splitlines()) <= names
    assert {f"{package}/py.typed" for package in packages} <= names


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_serves_the_demo(route, wheel, source, environment, tmp_path):
    what = wheel if route == "wheel" else f"prvtwin @ git+{source.as_uri()}"
    uv("pip", "install", "--python", environment, "--reinstall-package", "prvtwin", what)
    twin = environment / ("Scripts" if os.name == "nt" else "bin") / "twin"
    run(twin, "init", "demo", cwd=tmp_path)
    opcua, mqtt = f"opc.tcp://127.0.0.1:{free_port()}", free_port()
    settings = [f"--set=opcua.endpoint={opcua}", f"--set=mqtt.port={mqtt}", f"--set=web.port={free_port()}"]
    command = [twin, "serve", "demo/scenario.yaml", "--lockstep", *settings]
    with child(command, cwd=tmp_path, env=CLEAN) as served:
        try:
            wait_for(lambda: served.poll() is not None or is_open(mqtt), "the twin", timeout=400)
            with MqttProbe(mqtt) as probe:
                wait_for(lambda: probe.next("status") == "online", "the twin to be online")
                with Client(opcua, timeout=30) as client:
                    client.get_node("ns=2;s=valve.PRV.target").write_value(25.0)
                probe.set({"sim.advance": 24})
                assert probe.state(24)["tags"]["node.10.pressure"] == pytest.approx(25, abs=0.05)
        finally:
            served.terminate()
            served.wait(60)
    assert served.returncode == 0
    assert (tmp_path / "out/demo/summary.json").is_file()
