"""What can be checked of deploy/ with no container engine."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support import services
from tests.support.clients import MqttProbe
from tests.support.guides import environment, twin
from tests.support.paths import ROOT

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


@pytest.fixture
def secrets(tmp_path):
    for name in ("make_env.py", "compose.yaml"):
        shutil.copy(DEPLOY / name, tmp_path)
    (tmp_path / ".env").touch(0o600)
    (tmp_path / ".env").write_text("MQTT_PASSWORD=chosen")
    subprocess.run([sys.executable, tmp_path / "make_env.py"], check=True)
    return dict(line.split("=") for line in (tmp_path / ".env").read_text().split())


def test_the_compose_file_fits_the_compose_specification():
    command = ["check_jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml"]
    subprocess.run([sys.executable, "-m", *command], check=True)


def test_compose_publishes_on_loopback_and_mounts_files_that_exist():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        mounts = [volume.split(":") for volume in service["volumes"] if volume.startswith(".")]
        assert all((DEPLOY / source).exists() and mode == "ro" for source, _, mode in mounts)


def test_every_secret_is_made_anew_and_a_chosen_one_stays(secrets):
    for service in SERVICES.values():
        for name, value in service["environment"].items():
            if re.search("PASSWORD|TOKEN|SECRET", name):
                assert re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1] in secrets
    assert secrets.pop("MQTT_PASSWORD") == "chosen"
    assert len({value for value in secrets.values() if len(value) >= 32}) == len(secrets)


def test_the_stack_runs_outside_containers_and_feeds_every_panel(tmp_path, secrets, monkeypatch):
    broker = services.Service(tmp_path / "mosquitto")
    broker.command = ["sh", DEPLOY / "mosquitto/start.sh"]
    folders = [Path(services.tool(name)).parent for name in ("mosquitto", "mosquitto_passwd")]
    monkeypatch.setenv("PATH", os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    monkeypatch.setenv("MQTT_PASSWORD", secrets["MQTT_PASSWORD"])
    monkeypatch.setenv("MQTT_LISTENER", f"{broker.port} 127.0.0.1")
    command = [re.sub("^/project", str(ROOT), word) for word in SERVICES["twin"]["command"]]
    command = [re.sub("^/data", str(tmp_path), word) for word in command]
    with (
        broker,
        services.InfluxDB(tmp_path / "influx") as influx,
        MqttProbe(broker.port, login=("twin", secrets["MQTT_PASSWORD"])) as probe,
    ):
        keys = {
            "opcua.endpoint": f"opc.tcp://127.0.0.1:{services.free_port()}",
            "web.host": "127.0.0.1",
            "web.port": services.free_port(),
            "mqtt.host": "127.0.0.1",
            "mqtt.port": broker.port,
            "influx.url": influx.url,
            "start": "2026-01-05 00:00",
            "duration": "5min",
        }
        given = {name: secrets[name] for name in SERVICES["twin"]["environment"]}
        twin(*command, "--speed=300", *(f"--set={k}={v}" for k, v in keys.items()), env=environment(**given))
        assert probe.state(30)["time"] == 300
        assert services.run_tool("mosquitto_pub", "-p", broker.port, "-t", "a", "-n").returncode != 0

        dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
        (run,) = influx.query(dashboard["templating"]["list"][0]["query"])
        window = "time >= '2026-01-05T00:00:00Z' AND time < '2026-01-05T00:05:00Z'"
        for panel in dashboard["panels"]:
            query = panel["targets"][0]["query"].replace("$run", run["value"]).replace("$timeFilter", window)
            rows = influx.query(query.replace("$__interval", "1m"))
            assert len(rows) == 5, panel["title"]
            assert all(value > 0 for row in rows for value in row.values()), panel["title"]


def _unit_command():
    return shlex.split(re.search("ExecStart=(.*)", (DEPLOY / "prvtwin.service").read_text())[1])[1:]


def _image_command():
    return json.loads(re.search("CMD (.*)", (DEPLOY / "Dockerfile").read_text())[1])


@pytest.mark.parametrize("command", [_unit_command(), _image_command()], ids=["systemd", "image"])
def test_the_start_command_works_on_an_empty_folder(tmp_path, command):
    scenario = tmp_path / command[1].lstrip("/")
    scenario.parent.mkdir(parents=True)
    scenario.write_text(f"network: {ROOT / 'configs/district.inp'}\nduration: 0")
    twin(*(word.lstrip("/") for word in command), folder=tmp_path)
    assert list(tmp_path.rglob("summary.json"))
