"""The Modbus server, against mbpoll and against frames written out from the specification."""

import math
import random
import re
import socket
import struct

import pytest

from adapters.addresses import modbus_registers
from tests.support.served import advance, open_hub
from tests.support.services import free_port, run_tool, wait_for


@pytest.fixture
def hub(tmp_path):
    with open_hub(tmp_path, modbus={"port": free_port()}, limits={"write_rate": 50}) as hub:
        yield hub


def connect(hub, source="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", hub.scenario.modbus.port), 30, (source, 0))


def ask(connection, pdu):
    connection.sendall(struct.pack(">HHHB", 7, 0, len(pdu) + 1, 9) + pdu)
    reply = connection.recv(300)
    assert struct.unpack(">HHHB", reply[:7]) == (7, 0, len(reply) - 6, 9)
    return reply[7:]


def writing(address, *values):
    return struct.pack(f">BHHB{len(values)}f", 16, address, 2 * len(values), 4 * len(values), *values)


def mbpoll(hub, name, *value):
    address, port = modbus_registers(hub.tags)[name], hub.scenario.modbus.port
    return run_tool(
        "mbpoll", "-1", "-0", "-B", "-o", 10, "-t", "4:float", "-r", address, "-p", port, "127.0.0.1", *value
    )


def test_mbpoll_reads_and_writes(hub):
    advance(hub)
    shown = re.search(r"\]:\s+(\S+)", mbpoll(hub, "node.10.pressure").stdout)[1]
    assert float(shown) == hub.index["node.10.pressure"] + 1 / 8
    assert mbpoll(hub, "valve.PRV.target", 27.3).returncode == 0
    assert "27.3" in mbpoll(hub, "valve.PRV.target").stdout
    assert "Illegal data address" in mbpoll(hub, "node.10.pressure", 1).stderr
    assert "Illegal data value" in mbpoll(hub, "valve.PRV.target", 1e6).stderr
    assert advance(hub) == {"valve.PRV.target": 27.3}
    assert next(hub.history.journal()).source.startswith("modbus 127.0.0.1:")


def test_each_bad_request_gets_its_exception_and_changes_nothing(hub):
    target = modbus_registers(hub.tags)["valve.PRV.target"]
    refusals = [
        (writing(target, math.nan), 3),
        (writing(target, math.inf), 3),
        (writing(target, -1), 3),
        (writing(target + 1, 25), 2),  # straddles two tags
        (writing(target, 25, 0.5), 2),  # the second tag is read-only, so the first is not written either
        (writing(65_534, 1), 2),
        (struct.pack(">BHH", 6, target, 0x41C8), 2),  # half a float
        (struct.pack(">BHH", 3, 2 * len(hub.names) - 1, 2), 2),
        (struct.pack(">BHH", 3, 0, 126), 3),
        (struct.pack(">BHH", 5, target, 0xFF00), 1),  # a coil
        (b"\x10\x00", 3),
    ]
    with connect(hub) as connection:
        for pdu, code in refusals:
            assert ask(connection, pdu) == bytes([pdu[0] | 0x80, code]), pdu
    assert advance(hub) == {}
    assert not list(hub.history.journal())


def test_bad_quality_reads_as_nan(hub):
    advance(hub, bad=["valve.PRV.remote_pressure"])
    with connect(hub) as connection:
        count = len(hub.names)
        values = struct.unpack(f">{count}f", ask(connection, struct.pack(">BHH", 4, 0, 2 * count))[2:])
    assert [name for name, x in zip(hub.names, values, strict=True) if x != x] == [
        "valve.PRV.remote_pressure"
    ]


def test_a_client_past_its_write_rate_is_told_busy_and_others_are_not(hub):
    pdu = writing(modbus_registers(hub.tags)["valve.PRV.target"], 25)
    with connect(hub) as eager, connect(hub) as other:
        wait_for(lambda: any(ask(eager, pdu) == b"\x90\x06" for _ in range(200)))
        assert ask(other, pdu)[0] == 16


def test_random_requests_are_all_answered(hub):
    rng = random.Random(1)
    with connect(hub) as connection:
        for _ in range(500):
            pdu = bytes([rng.choice([3, 4, 6, 16, 23, rng.randrange(1, 128)])]) + rng.randbytes(
                rng.randrange(14)
            )
            assert ask(connection, pdu)[0] & 0x7F == pdu[0]


def test_only_allowed_addresses_get_in(tmp_path):
    read = struct.pack(">BHH", 3, 0, 2)
    with (
        open_hub(tmp_path / "a", modbus={"port": free_port(), "allow": ["127.0.0.0/24"]}) as hub,
        connect(hub) as client,
    ):
        assert ask(client, read)[0] == 3
    with (
        open_hub(tmp_path / "b", modbus={"port": free_port(), "allow": ["127.0.0.2"]}) as hub,
        connect(hub) as client,
    ):
        assert client.recv(1) == b""
