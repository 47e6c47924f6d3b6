"""The MQTT adapter, through Mosquitto and through the embedded broker."""

import json
import socket
from contextlib import ExitStack

import pytest

from adapters.live.messages import Alarm
from tests.support.certificates import make_certificate
from tests.support.clients import MqttProbe
from tests.support.served import advance, open_hub
from tests.support.services import Mosquitto, free_port, run_tool, wait_for


@pytest.fixture(params=["mosquitto", "embedded"])
def hub(request, tmp_path):
    with ExitStack() as stack:
        embedded = request.param == "embedded"
        port = free_port() if embedded else stack.enter_context(Mosquitto(tmp_path / "broker")).port
        yield stack.enter_context(open_hub(tmp_path, mqtt={"port": port, "embedded": embedded}))


def stock(program, port, topic, *more):
    once = ["-C", 1, "-W", 30] if program == "sub" else []
    return run_tool(
        f"mosquitto_{program}", "-h", "127.0.0.1", "-p", port, "-t", f"twin/{topic}", *once, *more
    )


def test_the_stock_clients_read_and_write(hub):
    port = hub.scenario.mqtt.port
    assert stock("sub", port, "status").stdout == "online\n"
    state = json.loads(stock("sub", port, "state").stdout)
    assert (state["time"], state["step"], list(state["tags"])) == (0, 0, hub.names)
    stock("pub", port, "set", "-q", 1, "-m", '{"sim.advance": 1, "node.3.burst": 2}')
    wait_for(lambda: hub.advance == 1)
    assert advance(hub) == {"sim.advance": 1, "node.3.burst": 2}


def test_every_step_is_one_message_in_order(hub):
    with MqttProbe(hub.scenario.mqtt.port) as probe:
        assert probe.next("state")["step"] == 0
        for _ in range(200):
            advance(hub)
        advance(hub, bad=["node.10.pressure"])
        assert [probe.next("state")["step"] for _ in range(200)] == list(range(1, 201))
        last = probe.next("state")
        assert (last["bad"], last["tags"]["node.10.pressure"]) == (["node.10.pressure"], None)
        hub.alarm(Alarm("1", 600.0, "burst", "A burst", {"flow": 5}))
        assert probe.next("alarm") == {
            "id": "1",
            "time": 600,
            "kind": "burst",
            "message": "A burst",
            "flow": 5,
        }


def test_refusals_go_to_the_error_topic_and_change_nothing(hub):
    refusals = [
        ("{not json", "bad message"),
        ("[1, 2]", "bad message"),
        (b"\xff\xfe\x00", "bad message"),
        ("[" * 50_000, "bad message"),
        ('{"valve.PRV.target": 25' + " " * 70_000 + "}", "bad message"),
        ('{"valve.PRV.target": NaN}', "not a number"),
        ('{"valve.PRV.target": "25"}', "not a number"),
        ('{"valve.PRV.target": 1e999}', "out of range"),
        ('{"valve.PRV.target": 25, "node.10.pressure": 1}', "read-only"),
        ('{"valve.\\ud800.target": 25}', "unknown tag"),
    ]
    with MqttProbe(hub.scenario.mqtt.port) as probe:
        for payload, reason in refusals:
            probe.set(payload)
            assert probe.next("error")["reason"] == reason, payload[:40]
        probe.set({"sim.advance": 1})
        wait_for(lambda: hub.advance == 1)
    assert advance(hub) == {"sim.advance": 1}


def test_a_retained_command_is_ignored_and_leaving_says_offline(tmp_path, mosquitto):
    stock("pub", mosquitto.port, "set", "-r", "-q", 1, "-m", '{"valve.PRV.target": 40}')
    with open_hub(tmp_path, mqtt={"port": mosquitto.port}) as hub:
        stock("pub", mosquitto.port, "set", "-q", 1, "-m", '{"sim.advance": 1}')
        wait_for(lambda: hub.advance == 1)
        assert advance(hub) == {"sim.advance": 1}
    assert stock("sub", mosquitto.port, "status").stdout == "offline\n"
    assert json.loads(stock("sub", mosquitto.port, "state").stdout)["step"] == 1


def test_the_embedded_broker_drops_a_client_that_never_reads(tmp_path):
    port = free_port()
    with open_hub(tmp_path, mqtt={"port": port, "embedded": True}) as hub, socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        deaf.connect(("127.0.0.1", port))
        deaf.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01d" + b"\x82\x06\x00\x01\x00\x01#\x00")
        writers = hub.adapters[0]._broker._writers
        with MqttProbe(port) as probe:
            assert len(writers) == 3
            for _ in range(20):
                probe.client.publish("bulk", bytes(2**20)).wait_for_publish()
            wait_for(lambda: len(writers) == 2)
            advance(hub)
            assert probe.state(1)["step"] == 1


def test_the_embedded_broker_takes_every_command_of_a_client_that_leaves_at_once(tmp_path):
    port, connect = free_port(), b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01a"
    commands = [b'\x00\x08twin/set{"valve.PRV.target": %d}' % target for target in range(50)]
    packets = b"".join(bytes([0x30, len(command)]) + command for command in commands)
    with open_hub(tmp_path, mqtt={"port": port, "embedded": True}) as hub:
        with socket.create_connection(("127.0.0.1", port), 30) as client:
            client.sendall(connect)
            assert client.recv(4) == b"\x20\x02\x00\x00"
            client.sendall(packets + b"\xe0\x00")
        wait_for(lambda: len(list(hub.history.journal())) == 50, "the commands", timeout=30)
        assert [write.value for write in hub.history.journal()] == list(range(50))


@pytest.mark.parametrize("version", ["31", "5"])
def test_the_embedded_broker_says_which_version_it_speaks(tmp_path, caplog, version):
    port = free_port()
    with open_hub(tmp_path, mqtt={"port": port, "embedded": True}):
        assert "protocol version" in stock("sub", port, "status", "-V", version).stderr.lower()
    assert "3.1.1" in caplog.text


def test_the_embedded_broker_keeps_retained_messages_to_their_subscribers(tmp_path):
    port = free_port()
    with open_hub(tmp_path, mqtt={"port": port, "embedded": True}), MqttProbe(port):
        assert stock("sub", port, "status").stdout == "online\n"


def test_the_embedded_broker_takes_tls_and_a_login(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "pässword")
    own, port = make_certificate(tmp_path, "broker"), free_port()
    keys = {"port": port, "embedded": True, "tls": own._asdict(), "username": "plc", "password_env": "SECRET"}
    with open_hub(tmp_path, mqtt=keys):
        tls = ["--cafile", own.certificate]
        assert stock("sub", port, "status", *tls, "-u", "plc", "-P", "pässword").stdout == "online\n"
        for wrong in ([*tls, "-u", "plc", "-P", "guess"], tls, ["-u", "plc", "-P", "pässword"]):
            assert stock("pub", port, "set", "-q", 1, "-m", "{}", *wrong).returncode != 0


def test_the_twin_verifies_a_broker_and_logs_in(tmp_path, monkeypatch, caplog):
    own, other = make_certificate(tmp_path, "broker"), make_certificate(tmp_path, "other")
    with Mosquitto(tmp_path / "broker", users={"twin": "right-one"}, tls=own) as broker:
        for ca, password, state in [
            (own, "right-one", "connected"),
            (own, "wrong-one", "refused the login"),
            (other, "right-one", "certificate that is not trusted"),
        ]:
            monkeypatch.setenv("SECRET", password)
            keys = {
                "port": broker.port,
                "tls": {"ca": ca.certificate},
                "username": "twin",
                "password_env": "SECRET",
            }
            with open_hub(tmp_path, mqtt=keys) as hub:
                assert state in hub.adapters[0].state
                advance(hub)
    assert "-one" not in caplog.text
