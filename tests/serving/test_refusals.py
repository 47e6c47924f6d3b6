"""Mistakes in the adapters' keys give one message and exit status 2, and leave the output folder alone."""

import socket

import pytest

import twin
from adapters.cli import execute
from adapters.live.access import read_secret
from tests.support.served import write_scenario
from tests.support.services import free_port

USERS = {"plc": {"password_env": "TWIN_TEST_UNSET"}}


def refusal(tmp_path, capsys, *flags, **keys):
    status = execute(
        ["serve", str(write_scenario(tmp_path, duration=0, **keys)), "--out", str(tmp_path / "out"), *flags]
    )
    said = capsys.readouterr().err
    assert (status, len(said.splitlines())) == (2, 1), said
    assert not (tmp_path / "out").exists()
    return said


@pytest.mark.parametrize("key", ["opcua", "mqtt", "modbus"])
def test_a_port_in_use(tmp_path, capsys, key):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        keys = {
            "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{port}"},
            "mqtt": {"port": port, "embedded": True},
            "modbus": {"port": port},
        }
        assert f"port {port} is in use" in refusal(tmp_path, capsys, **{key: keys[key]})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"opcua": {"endpoint": "opc.tcp://0.0.0.0:4840"}}, "`trust` and `users`"),
        ({"opcua": {"endpoint": "opc.tcp://[::]", "users": USERS}}, "Add `trust`,"),
        ({"mqtt": {"host": "0.0.0.0", "embedded": True}}, "`tls` and `username`"),
        ({"modbus": {"host": "0.0.0.0", "insecure": True}}, "`allow`"),
        ({"modbus": {"host": "0.0.0.0", "allow": ["10.0.0.1"]}}, "insecure: true"),
        ({"modbus": {"allow": ["the PLC"]}}, "is not an address"),
        ({"opcua": {"endpoint": "http://127.0.0.1"}}, "opc.tcp://127.0.0.1:4840"),
        ({"mqtt": {"host": "127.0.0.1:1883"}}, "without scheme or port"),
        ({"mqtt": {"prefix": "a/#"}}, "no +, #"),
        ({"mqtt": {"username": "a", "password": "hunter2"}}, "password_"),
        ({"mqtt": {"username": "a", "password_env": "hunter2!"}}, "name of an environment variable"),
        ({"influx": {"url": "http://a:hunter2@127.0.0.1"}}, "may not hold"),
        ({"influx": {"tls": {"ca": "ca.pem"}}}, "https://"),
    ],
)
def test_a_scenario_that_is_open_to_all_or_malformed_does_not_load(tmp_path, keys, words):
    with pytest.raises(twin.InputError) as raised:
        twin.load(write_scenario(tmp_path, **keys))
    assert words in str(raised.value)
    assert "hunter2" not in str(raised.value)


def test_a_scenario_may_accept_the_risk_or_switch_an_adapter_off(tmp_path):
    modbus = {"host": "0.0.0.0", "insecure": True, "allow": ["10.1.2.3/24"]}
    scenario = twin.load(write_scenario(tmp_path, modbus=modbus, opcua=True, mqtt=False))
    assert (scenario.modbus.allow, scenario.opcua.port, scenario.mqtt) == (["10.1.2.0/24"], 4840, None)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"users": USERS}, "TWIN_TEST_UNSET is not set"),
        ({"trust": "nowhere"}, "there is no folder"),
        ({"certificate": "scenario.yaml", "private_key": "scenario.yaml"}, "is not a certificate"),
        ({"certificate": "gone.der", "private_key": "gone.pem"}, "cannot read"),
    ],
)
def test_a_missing_secret_or_certificate(tmp_path, capsys, keys, words):
    assert words in refusal(
        tmp_path, capsys, opcua={"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", **keys}
    )


@pytest.mark.parametrize("flags", [["--speed", "0"], ["--speed", "nan"], ["--speed", "2", "--lockstep"]])
def test_a_speed_that_makes_no_sense(tmp_path, capsys, flags):
    assert "--speed" in refusal(tmp_path, capsys, *flags)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "secret").write_bytes("pä ss\r\n".encode(encoding))
    assert read_secret(twin.load(write_scenario(tmp_path)), ("mqtt", "password"), None, "secret") == "pä ss"
