"""The soft PLC as a client of the twin: at each new `sim.step` it reads the valve, and writes its command."""

import csv
import json
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from urllib.parse import SplitResult

Read = Callable[[], list[float]]  # NaN for bad quality
Write = Callable[[dict[str, float]], None]

_SCAN_S = 0.001
_RETRY_S = 0.2


def run(url: SplitResult, valve: str, tags: str, lockstep: bool, step: Callable[..., float]) -> None:
    """For ever: a lost connection is made again."""
    quantities = ("remote_pressure", "outlet_pressure", "opening", "target")
    names, said = ["sim.step", *(f"valve.{valve}.{quantity}" for quantity in quantities)], ""
    while True:
        try:
            with CLIENTS[url.scheme](url, names, tags) as (read, write):
                done = None
                while True:
                    number, *readings = read()
                    if number == done:
                        time.sleep(_SCAN_S)
                        continue
                    done, opening = number, step(*readings)
                    writes = {} if math.isnan(opening) else {f"valve.{valve}.command": opening}
                    write(writes | {"sim.advance": number + 1} if lockstep else writes)
        except Exception as error:  # each library has errors of its own
            if said != (said := f"{url.geturl()}: {error!r}; trying again"):
                print(said)
            time.sleep(_RETRY_S)


@contextmanager
def _opcua(url: SplitResult, names: list[str], _tags: str) -> Iterator[tuple[Read, Write]]:
    from asyncua import ua
    from asyncua.sync import Client

    with Client(url.geturl()) as client:
        namespace = client.get_namespace_index("urn:prvtwin")
        nodes = [client.get_node(ua.NodeId(name, namespace)) for name in names]

        def read() -> list[float]:
            found = client.read_attributes(nodes)
            return [one.Value.Value if one.StatusCode.is_good() else math.nan for one in found]

        def write(values: dict[str, float]) -> None:
            for name, value in values.items():
                client.get_node(ua.NodeId(name, namespace)).write_value(value)

        yield read, write


@contextmanager
def _mqtt(url: SplitResult, names: list[str], _tags: str) -> Iterator[tuple[Read, Write]]:
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    client, prefix = Client(CallbackAPIVersion.VERSION2), url.path.strip("/") or "twin"
    state, status, latest = f"{prefix}/state", f"{prefix}/status", dict[str, bytes]()
    client.on_message = lambda _client, _data, message: latest.update({message.topic: bytes(message.payload)})
    client.connect(str(url.hostname), url.port or 1883)
    client.subscribe([(status, 0), (state, 0)])

    def read() -> list[float]:
        # Until the twin is online, a retained state may be that of an earlier run.
        while state not in latest or status not in latest:
            if code := client.loop():
                raise ConnectionError(code)
            if latest.get(status) == b"offline":
                raise ConnectionError("the twin is offline")
        values = json.loads(latest.pop(state))["tags"]
        return [math.nan if values[name] is None else values[name] for name in names]

    def write(values: dict[str, float]) -> None:
        client.publish(f"{prefix}/set", json.dumps(values))

    try:
        yield read, write
    finally:
        client.disconnect()


@contextmanager
def _modbus(url: SplitResult, names: list[str], tags: str) -> Iterator[tuple[Read, Write]]:
    from pymodbus.client import ModbusTcpClient

    with open(tags, encoding="utf-8-sig", newline="") as file:
        register = {row["name"]: int(row["register"]) for row in csv.DictReader(file) if row["register"]}
    with ModbusTcpClient(str(url.hostname), port=url.port or 502, retries=0) as client:
        real = client.DATATYPE.FLOAT32

        def number(name: str) -> float:
            words = client.read_holding_registers(register[name], count=2).registers
            return float(str(client.convert_from_registers(words, real)))

        def write(values: dict[str, float]) -> None:
            for name, value in values.items():
                client.write_registers(register[name], client.convert_to_registers(value, real))

        yield lambda: [number(name) for name in names], write


CLIENTS = {"opc.tcp": _opcua, "mqtt": _mqtt, "modbus": _modbus}
