"""The twin as a PLC's client: what lands in the PLC's memory, as another client sees it."""

import math
import struct
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

import twin
from adapters.live.adapter import LoopThread
from adapters.plc.scaling import from_raw, to_raw
from tests.support.bench import (
    COMMAND,
    EXTERNAL,
    GAUGE,
    OPENING,
    at,
    district,
    route,
    running,
    series,
    soft_plc,
    valve,
)
from tests.support.services import free_port, run_tool, wait_for
from twin.errors import InputError
from twin.scenario.loading import vary
from twin.scenario.plc import PlcInput

TARGET = "valve.PRV.target"
COUNTS = {"type": "int16", "range": [0, 100], "raw": [5530, 27648]}


@contextmanager
def modbus_plc(scan=lambda registers: None):
    """The port of a server with 40 registers, whose program runs before each request."""

    async def action(_code, _first, _at, _count, registers, _new):
        scan(registers)

    async def start():
        device = SimDevice(0, SimData(0, count=40, datatype=DataType.REGISTERS), action=action)
        server = ModbusTcpServer(device, address=("127.0.0.1", port))
        await server.serve_forever(background=True)
        return server

    port, thread = free_port(), LoopThread("test")
    server = thread.run(start())
    try:
        yield port
    finally:
        thread.run(server.shutdown())
        thread.close()


def mbpoll(port, kind, address, *flags, value=None):
    arguments = ["-1", "-0", "-o", 10, "-p", port, "-t", kind, "-r", address, *flags, "127.0.0.1"]
    done = run_tool("mbpoll", *arguments, *([] if value is None else [value]))
    assert done.returncode == 0, done.stdout + done.stderr
    return float(done.stdout.partition("]:")[2].split()[0]) if value is None else None


def plc_district(tmp_path, port, word_order="high_first", keys=None, **plc):
    valves = valve(EXTERNAL, stroke_time=None, opening=0.1)
    plc = {"modbus": {"port": port, "word_order": word_order}, **plc}
    return district(tmp_path, **({"valves": valves, "plc": plc} | (keys or {})))


def read(hub, tag):
    return hub.latest.values[hub.index[tag]]


@pytest.mark.parametrize(("word_order", "flags"), [("high_first", ["-B"]), ("low_first", [])])
def test_mbpoll_sees_each_type_scale_and_word_order(tmp_path, word_order, flags):
    inputs = [
        {"tag": TARGET, "at": 0},
        {"tag": TARGET, "at": 2, "type": "int32", "range": [0, 100], "raw": [0, -1_000_000]},
        {"tag": TARGET, "at": 4, **COUNTS},
        {"tag": TARGET, "at": 9, "type": "uint16", "range": [0, 10], "raw": [0, 65535]},
        {"tag": GAUGE, "at": 10, **COUNTS, "bad": 32767},
    ]
    keys = {"sensors": {"g": {"tag": GAUGE, "dropout": 1}}, "control_step": 1}
    with modbus_plc() as port:
        scenario = plc_district(
            tmp_path, port, word_order, keys, inputs=inputs, outputs=[{"tag": COMMAND, "at": 20}]
        )
        mbpoll(port, "4:float", 20, *flags, value=0.125)
        with running(scenario, tmp_path / "out", speed=20) as hub:
            wait_for(lambda: read(hub, OPENING) == 0.125, "the PLC's command")
        assert mbpoll(port, "4:float", 0, *flags) == 22.45
        assert mbpoll(port, "4:int", 2, *flags) == -224_500
        assert [mbpoll(port, "4", address) for address in (4, 9, 10)] == [10_495, 65_535, 32_767]


def test_with_floats_a_modbus_plc_is_the_built_in_law_to_a_millimetre(tmp_path):
    def scan(registers):
        if registers[8] != registers[9]:
            pressure, opening = struct.unpack("<2f", struct.pack("<4H", *registers[:4]))
            command = min(max(opening - 0.001 * (pressure - 22.45), 0), 1)
            registers[4:6], registers[9] = struct.unpack("<2H", struct.pack("<f", command)), registers[8]

    plc = {
        "inputs": [{"tag": GAUGE, "at": 0}, {"tag": OPENING, "at": 2}],
        "outputs": [{"tag": COMMAND, "at": 4}],
    }
    keys = {"valves": valve(EXTERNAL), "duration": "24h"}
    with modbus_plc(scan) as port:
        scenario = plc_district(
            tmp_path, port, "low_first", keys, handshake={"request": 8, "reply": 9}, **plc
        )
        with running(scenario, tmp_path / "out") as hub:
            wait_for(lambda: hub.latest.step == 288, "the end", timeout=200)
    assert np.abs(series(tmp_path / "out")[GAUGE] - twin.run(district(tmp_path))[GAUGE]).max() < 0.001


def test_a_stopped_program_gives_no_commands_though_its_server_answers(tmp_path):
    keys = {"watchdogs": {"PRV": {"timeout": 600}}}
    plc = {"outputs": [{"tag": COMMAND, "at": 4}], "handshake": {"request": 8, "reply": 9}}
    requests = set()
    with (
        modbus_plc(lambda registers: requests.add(registers[8])) as port,
        running(plc_district(tmp_path, port, keys=keys, **plc), tmp_path / "out", speed=20_000) as hub,
    ):
        wait_for(lambda: len(requests) > 5, "some requests")
        assert (read(hub, "watchdog.PRV.tripped"), read(hub, OPENING)) == (1, 0.1)


@pytest.mark.parametrize(
    ("output", "said"),
    [
        ({"at": 40_001}, "40001 is 0"),
        ({"at": 4, **COUNTS, "range": [0, 1]}, "holds no value for valve.PRV.command"),
    ],
)
def test_a_wrong_register_is_named_in_the_status(tmp_path, output, said):
    with modbus_plc() as port:
        scenario = plc_district(tmp_path, port, outputs=[{"tag": COMMAND, **output}])
        with running(scenario, tmp_path / "out", speed=1) as hub:
            wait_for(lambda: said in hub.adapters[0].state, said)
            assert not list(hub.history.journal())


def test_a_wrong_node_is_named_in_the_status(tmp_path):
    scenario, arguments = route("plc-opcua", tmp_path)
    wrong = {
        "ns=2;s=Comand": "BadNodeIdUnknown",
        "nsu=urn:x;s=Command": "urn:soft-plc",
        "i=2255": "not a single",
    }
    with soft_plc(*arguments):
        for node, said in wrong.items():
            with running(vary(scenario, {"plc.outputs.0.at": node}), tmp_path / "out") as hub:
                wait_for(lambda hub=hub, said=said: said in hub.adapters[0].state, said)


@settings(derandomize=True, deadline=None)
@given(st.sampled_from(["int16", "uint16", "int32", "float32"]), st.floats(allow_nan=False), st.booleans())
def test_a_scaled_value_comes_back_to_half_a_count_or_saturates(kind, value, reverse):
    point = PlcInput(tag="x", at="0", range=(-10, 90), raw=(27648, 5530) if reverse else (5530, 27648))
    back = from_raw(point, np.dtype(kind), to_raw(point, np.dtype(kind), value))
    assert back == pytest.approx(min(max(value, -10), 90), abs=0.5001 * 100 / 22118)


def test_bad_quality_is_a_number_outside_the_scale():
    point = PlcInput(tag="x", at="0", range=(0, 100), raw=(5530, 27648))
    for kind in map(np.dtype, ("int16", "uint16", "float32")):
        assert math.isnan(from_raw(point, kind, to_raw(point, kind, math.nan)))


@pytest.mark.parametrize(
    ("plc", "said"),
    [
        (
            {"inputs": [{"tag": GAUGE, "at": 0}, {"tag": OPENING, "at": 1}]},
            "overlaps valve.PRV.opening.* takes 2 registers",
        ),
        ({"inputs": [{"tag": GAUGE, "at": "input 0"}]}, "no client write"),
        ({"inputs": [{"tag": GAUGE, "at": "%MW0"}]}, "not a Modbus address"),
        ({"inputs": [{"tag": GAUGE, "at": 65535}]}, "not a Modbus address"),
        ({"inputs": [{"tag": GAUGE, "at": 0, **COUNTS, "raw": [0, 65535]}]}, "does not fit in int16"),
        ({"inputs": [{"tag": GAUGE, "at": 0, "range": [0, 1]}]}, "go together"),
        ({"inputs": [{"tag": "node.7.head", "at": 0}]}, "Add it to `record`"),
        ({"outputs": [{"tag": OPENING, "at": 0}]}, "read-only"),
        ({"outputs": [{"tag": COMMAND, "at": 0, **COUNTS}]}, "takes 0 to 1"),
        ({"outputs": [{"tag": COMMAND, "at": 0}, {"tag": COMMAND, "at": 2}]}, "two outputs"),
        ({}, "no tag is mapped"),
    ],
)
def test_a_wrong_map_is_refused_before_it_runs(tmp_path, plc, said):
    with pytest.raises(InputError, match=said):
        plc_district(tmp_path, 5021, keys={"record": [GAUGE]}, **plc)


def test_signals_go_from_events_to_the_plc_and_back_to_the_results(tmp_path):
    def scan(registers):
        registers[1], registers[9] = 2 * registers[0], registers[8]

    plc = {
        "inputs": [{"tag": "signal.mode.value", "at": 0, "type": "int16"}],
        "outputs": [{"tag": "signal.lamp.value", "at": 1, "type": "int16"}],
        "handshake": {"request": 8, "reply": 9},
    }
    keys = {"signals": {"mode": 1, "lamp": 0}, "events": [at(600, "signal.mode.value", 3)], "duration": 1200}
    with (
        modbus_plc(scan) as port,
        running(plc_district(tmp_path, port, keys=keys, **plc), tmp_path / "out") as hub,
    ):
        wait_for(lambda: hub.latest.step == 4, "the end")
    assert series(tmp_path / "out")["signal.lamp.value"].tolist() == [0, 2, 2, 6, 6]
