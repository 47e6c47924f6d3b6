"""`twin serve` as a process, with real servers that are killed under it."""

import resource
import signal
import socket
import sqlite3
import struct
import subprocess
import sys
from contextlib import closing

import pytest
from asyncua.sync import Client
from asyncua.ua import QualifiedName

from adapters.addresses import opcua_node
from adapters.cli import execute
from adapters.live.history import FILE_NAME, HistoryReader
from tests.support.clients import MqttProbe
from tests.support.guides import environment, run_guide
from tests.support.paths import SHARED
from tests.support.served import write_scenario
from tests.support.services import InfluxDB, free_port, wait_for

TARGET = "valve.PRV.target"


@pytest.fixture
def influx(tmp_path):
    with InfluxDB(tmp_path / "influx") as server:
        yield server


def steps_pass(twin, count):
    goal = twin.step + count
    wait_for(lambda: twin.step >= goal, f"step {goal}")


def replays_exactly(twin):
    again = twin.out.with_name("again")
    status = execute(["replay", str(twin.out), "--out", str(again)])
    return status == 0 and (again / "series.csv").read_bytes() == (twin.out / "series.csv").read_bytes()


def test_the_broker_the_database_and_the_twin_are_each_killed_and_no_step_is_lost(
    tmp_path, serve, mosquitto, influx
):
    file = write_scenario(
        tmp_path, demand={"noise": 0.1}, mqtt={"port": mosquitto.port}, influx={"url": influx.url}
    )
    twin = serve(file, "--speed", 9000)
    with MqttProbe(mosquitto.port) as probe:
        assert probe.next("status") == "online"
        probe.set({TARGET: 26})
        wait_for(lambda: probe.next("state")["tags"][TARGET] == 26)

    mosquitto.kill()
    influx.kill()
    wait_for(lambda: "steps wait in the history" in twin.output)
    steps_pass(twin, 10)
    mosquitto.start()
    influx.start()
    with MqttProbe(mosquitto.port) as probe:
        assert probe.next("status") == "online"
        probe.set({TARGET: 24})
        wait_for(lambda: probe.next("state")["tags"][TARGET] == 24)
        wait_for(lambda: "InfluxDB: writing" in twin.output)

        twin.kill()
        assert probe.next("status") == "offline"
        last = twin.step
        twin = serve(file, "--speed", 9000, "--resume")
        assert probe.next("status") == "online"
        assert probe.state(last + 5)["tags"][TARGET] == 24
    assert twin.stop() == 0
    assert f"Resuming at step {last}." in twin.output

    history = HistoryReader(twin.out)
    place = history.names.index("node.10.pressure")
    logged = influx.query("SELECT pressure, run FROM node WHERE id = '10'")
    assert [row["pressure"] for row in logged] == [frame.values[place] for frame in history.frames(-1, 10**6)]
    assert (len(logged), len({row["run"] for row in logged})) == (twin.step + 1, 1)
    assert replays_exactly(twin)


def test_ctrl_c_keeps_the_results_and_a_client_that_never_reads_holds_nothing_up(tmp_path, serve):
    port = free_port()
    twin = serve(write_scenario(tmp_path, modbus={"port": port}), "--speed", 30_000)
    assert f"127.0.0.1:{port}" in twin.output
    with socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        deaf.connect(("127.0.0.1", port))
        deaf.setblocking(False)
        assert deaf.send(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 0, 24) * 100_000) > 10_000
        steps_pass(twin, 100)
        twin.process.send_signal(signal.SIGINT)
        assert twin.wait() == 0
    assert len((twin.out / "series.csv").read_text().splitlines()) == twin.step + 2
    assert twin.summary["duration_s"] == 300 * twin.step
    assert {"late_p99_ms", "overruns"} <= twin.summary["pacing"].keys()


@pytest.mark.parametrize("engine", ["steady", "transient"])
def test_no_step_waits_for_the_compiler(tmp_path, engine):
    code = """
import sys, pathlib, twin
from adapters.live.served import serving
from twin.hydraulics.compiled.cache import KernelCache
with serving(twin.load(sys.argv[1]), pathlib.Path(sys.argv[2]), {}, speed=1e9) as served:
    KernelCache.load_overload = lambda cache, *_: sys.exit(f"{cache.function} was not ready")
    served.hub.write({"node.7.burst": 1}, "test")
    served._finish = lambda: None  # the summary comes after the last deadline
    served.run()
"""
    file = write_scenario(tmp_path, engine=engine, control_step=1, duration=10)
    command = [sys.executable, "-c", code, file, tmp_path / "out"]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_full_disk_stops_the_run_with_its_history_intact(tmp_path, serve):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))

    file = write_scenario(tmp_path, duration="1d")
    serve(file, "--set", "duration=0", out="compiled").wait()
    twin = serve(file, "--speed", 1e9, preexec_fn=small_disk)
    assert twin.wait() == 3
    assert "disk is full" in twin.output
    with closing(sqlite3.connect(twin.out / FILE_NAME)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert 0 < twin.step < 288
    assert execute(["serve", str(file), "--out", str(twin.out), "--speed", "1e9", "--resume"]) == 0
    assert twin.step == 288
    assert replays_exactly(twin)


def test_awkward_ids_stay_text_on_every_protocol(tmp_path, serve, influx):
    ids = ["São João/1.5", "a,b='[red]x", "a", "a.pressure"]
    junctions = "".join(f'"{name}" 0 1\n' for name in ids)
    pipes = "".join(f'p{i} R "{name}" 100 100 100\n' for i, name in enumerate(ids))
    network = f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 50\n[PIPES]\n{pipes}[OPTIONS]\nUNITS LPS\n"
    (tmp_path / "odd.inp").write_text(network, "utf-8")
    port, endpoint = free_port(), f"opc.tcp://127.0.0.1:{free_port()}"
    keys = {
        "mqtt": {"port": port, "embedded": True},
        "opcua": {"endpoint": endpoint},
        "influx": {"url": influx.url},
    }
    twin = serve(
        write_scenario(
            tmp_path, network="odd.inp", valves={}, record=["node.*.demand", "node.a.pressure"], **keys
        ),
        "--lockstep",
    )
    with Client(endpoint, timeout=30) as client, MqttProbe(port) as probe:
        client.get_node(opcua_node(f"node.{ids[0]}.extra_demand")).write_value(1.0)
        probe.set({f"node.{ids[1]}.extra_demand": 2, "sim.advance": 1})
        assert [probe.state(1)["tags"][f"node.{ids[0]}.demand"]] == pytest.approx([2])
        browsed = [
            client.nodes.objects.get_child(["2:node", QualifiedName(name, 2), "2:demand"]) for name in ids
        ]
        assert client.read_values(browsed) == pytest.approx([2, 3, 1, 1])
    assert twin.stop() == 0
    logged = {row["id"]: row["demand"] for row in influx.query("SELECT demand, id FROM node")}
    assert [logged[name] for name in ids] == pytest.approx([2, 3, 1, 1])
    assert replays_exactly(twin)


@pytest.mark.shared
def test_ltown_is_retargeted_over_opcua_and_mqtt_and_every_step_is_logged(tmp_path, serve, mosquitto, influx):
    endpoint, target = f"opc.tcp://127.0.0.1:{free_port()}", "valve.PRV-3.target"
    keys = [
        f"opcua.endpoint={endpoint}",
        f"mqtt.port={mosquitto.port}",
        f"influx.url={influx.url}",
        "duration=8h",
    ]
    twin = serve(
        SHARED / "cases/ltown.yaml", "--lockstep", *(part for key in keys for part in ("--set", key))
    )
    with Client(endpoint, timeout=30) as client, MqttProbe(mosquitto.port) as probe:
        nodes = [
            client.get_node(opcua_node(name))
            for name in (target, "sim.advance", "sim.step", "node.n215.pressure")
        ]
        client.write_values(nodes[:2], [28.0, 48.0])
        wait_for(lambda: nodes[2].read_value() == 48)
        assert nodes[3].read_value() == pytest.approx(28, abs=0.3)
        probe.set({target: 23, "sim.advance": 96})
        assert probe.state(96)["tags"]["node.n215.pressure"] == pytest.approx(23, abs=0.3)
        wait_for(lambda: nodes[2].read_value() == 96)  # the run is over, and waits for its clients
    assert twin.wait() == 0
    assert influx.query("SELECT count(pressure) FROM node")[0]["count"] == 97 * 785
    assert replays_exactly(twin)


def test_the_commands_of_the_guide_work(tmp_path):
    def quick(words):
        ports = [f"opcua.endpoint=opc.tcp://127.0.0.1:{free_port()}", f"mqtt.port={free_port()}"]
        ports.append(f"web.port={free_port()}")
        return [*words, "--speed", 1e6, *(f"--set={key}" for key in ports)] if words[0] == "serve" else words

    first, resumed, _ = run_guide("docs/serving.md", tmp_path, quick)
    assert "opc.tcp://127.0.0.1:" in first.stdout
    assert "Resuming at step 12." in resumed.stderr
    assert (tmp_path / "out/again/series.csv").read_text() == (tmp_path / "out/live/series.csv").read_text()
