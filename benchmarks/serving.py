"""Served runs: how well they keep pace, lock-step round trips, and a soak."""

import asyncio
import socket
import struct
import time
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from asyncua import Client
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from pymodbus.client import ModbusTcpClient

import twin
from adapters.addresses import modbus_registers, opcua_node
from benchmarks.harness import Figure
from tests.support.certificates import make_certificate
from tests.support.clients import MqttProbe
from tests.support.paths import SHARED
from tests.support.served import Twin, write_scenario
from tests.support.services import InfluxDB, Mosquitto, free_port

PACED_S, SURGE_S = 20, 10
ROUND_TRIPS_S = 1.0  # each of three tries
SOAK_STEPS, SOAK_BURST = 100_000, 250
CHANNEL_LIFETIME_MS = 4000
COMMAND, PRESSURE = "valve.PRV.command", "node.10.pressure"


class Counter:
    count = 0

    def datachange_notification(self, *_):
        self.count += 1


def megabytes(served):
    return psutil.Process(served.process.pid).memory_info().rss / 1e6


def endpoint():
    return f"opc.tcp://127.0.0.1:{free_port()}"


@contextmanager
def serve(folder, *flags, **keys):
    file = write_scenario(folder, **keys)
    with Twin(file, folder / "out", *flags) as served:
        served.ready().scenario = twin.load(file)
        yield served


def read_float(modbus, address):
    return struct.unpack(
        ">f", struct.pack(">2H", *modbus.read_holding_registers(address, count=2).registers)
    )[0]


@asynccontextmanager
async def deaf_clients(scenario, names):
    """An OPC UA subscriber and a Modbus client that ask for everything, and never read."""
    client = Client(scenario.opcua.endpoint, watchdog_intervall=3600)
    await client.connect()
    subscription = await client.create_subscription(10, Counter())
    await subscription.subscribe_data_change([client.get_node(opcua_node(name)) for name in names])
    client.uaclient.protocol.transport.pause_reading()
    with socket.create_connection(("127.0.0.1", scenario.modbus.port)) as modbus:
        modbus.setblocking(False)
        modbus.send(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 0, 100) * 20_000)
        yield
    client.uaclient.protocol.transport.resume_reading()
    await client.disconnect()


async def watch(served, names):
    """Subscribe to every tag and poll every register, as a SCADA would. Gives the memory each second."""
    scenario, memory, heard = served.scenario, [], Counter()
    with ModbusTcpClient("127.0.0.1", port=scenario.modbus.port) as modbus:
        async with Client(scenario.opcua.endpoint) as client, deaf_clients(scenario, names):
            subscription = await client.create_subscription(100, heard)
            await subscription.subscribe_data_change([client.get_node(opcua_node(name)) for name in names])
            for _ in range(PACED_S):
                for _ in range(10):
                    await asyncio.sleep(0.097)
                    modbus.read_holding_registers(0, count=min(2 * len(names), 124))
                memory.append(megabytes(served))
    assert heard.count > 10 * PACED_S
    return memory


def paced(folder, broker):
    record = ["node.*.pressure", "node.*.head", "node.*.demand", "link.*.flow"]
    keys = {"opcua": {"endpoint": endpoint()}, "mqtt": {"port": broker.port}, "modbus": {"port": free_port()}}
    keys["web"] = {"port": free_port()}
    with (
        InfluxDB(folder / "influx") as influx,
        serve(folder, "--speed", 3000, record=record, influx={"url": influx.url}, **keys) as served,
        MqttProbe(broker.port),
    ):
        names = [tag.name for tag in served.scenario.tags.published]
        memory = asyncio.run(watch(served, names))
        assert served.stop() == 0
        assert influx.query("SELECT count(step) FROM sim")[0]["count"] == served.step + 1
    pacing, what = served.summary["pacing"], f"10 steps a second, {len(names)} tags"
    assert len(names) >= 50
    yield Figure(f"{what}: median lateness", pacing["late_p50_ms"], "ms")
    yield Figure(f"{what}: 99 % of steps start within", pacing["late_p99_ms"], "ms", limit=10)
    yield Figure(f"{what}: memory", max(memory), "MB", limit=400)
    yield Figure(f"{what}: growth in the second half", memory[-1] - memory[PACED_S // 2], "MB", limit=5)


async def follow(url, names, last_step):
    """Subscribe to these tags until the run ends."""
    async with Client(url, timeout=30) as client:
        heard, step = Counter(), client.get_node(opcua_node("sim.step"))
        subscription = await client.create_subscription(100, heard)
        await subscription.subscribe_data_change([step, *(client.get_node(opcua_node(n)) for n in names)])
        while await step.read_value() < last_step:
            await asyncio.sleep(0.2)
    assert heard.count > last_step / 2


def surge(folder, _broker):
    """L-Town in real time, with every 10 ms step recorded and published."""
    if not (SHARED / "cases").is_dir():
        return
    url, steps = endpoint(), 100 * SURGE_S
    keys = {
        "engine": "transient",
        "transient.step": "0.01s",
        "control_step": "0.01s",
        "duration": SURGE_S,
        "warm_up": 0,
        "events": "[{at: 2s, set: {node.n215.extra_demand: 10}}]",
        "opcua.endpoint": url,
    }
    flags = [f"--set={key}={value}" for key, value in keys.items()]
    with Twin(SHARED / "cases/ltown.yaml", folder, *flags) as served:
        process = psutil.Process(served.ready().process.pid)
        before = sum(process.cpu_times()[:2])
        asyncio.run(follow(url, [f"node.n{i}.pressure" for i in range(206, 226)], steps))
        busy = (sum(process.cpu_times()[:2]) - before) / SURGE_S
        assert (served.wait(), served.step) == (0, steps)
    pacing, what = served.summary["pacing"], "L-Town transient at 10 ms"
    yield Figure(f"{what}: 99 % of steps start within", pacing["late_p99_ms"], "ms", limit=10)
    yield Figure(f"{what}: overruns in {steps:,} steps", pacing["overruns"], "")
    yield Figure(f"{what}: share of one core", 100 * busy, "%", limit=100)


async def best_rate(round_trip, step):
    """Round trips a second in the best of three tries, and the step that they reached."""
    rates = []
    for _ in range(3):
        first, started = step, time.perf_counter()
        while (spent := time.perf_counter() - started) < ROUND_TRIPS_S:
            await round_trip(step := step + 1)
        rates.append((step - first) / spent)
    return max(rates), step


async def round_trips(scenario):
    """Each writes a command and sim.advance, waits for that step, and has its pressure."""
    registers = modbus_registers(scenario.tags.published)
    async with Client(scenario.opcua.endpoint) as client:
        command, advance, *read = (
            client.get_node(opcua_node(n)) for n in (COMMAND, "sim.advance", "sim.step", PRESSURE)
        )

        async def over_opcua(step):
            await client.write_values([command, advance], [0.5, float(step)])
            while (await client.read_values(read))[0] < step:
                pass

        opcua_rate, step = await best_rate(over_opcua, 0)
    with ModbusTcpClient("127.0.0.1", port=scenario.modbus.port) as modbus:

        async def over_modbus(step):
            for name, value in ((COMMAND, 0.5), ("sim.advance", step)):
                modbus.write_registers(registers[name], list(struct.unpack(">2H", struct.pack(">f", value))))
            while read_float(modbus, registers["sim.step"]) < step:
                pass
            read_float(modbus, registers[PRESSURE])

        modbus_rate, step = await best_rate(over_modbus, step)
    with MqttProbe(scenario.mqtt.port) as probe:

        async def over_mqtt(step):
            probe.set({COMMAND: 0.5, "sim.advance": step})
            probe.state(step)

        mqtt_rate, _ = await best_rate(over_mqtt, step)
    return opcua_rate, modbus_rate, mqtt_rate


def lockstep(folder, broker):
    keys = {"opcua": {"endpoint": endpoint()}, "mqtt": {"port": broker.port}, "modbus": {"port": free_port()}}
    with serve(folder, "--lockstep", valves={"PRV": {"opening": 0.5}}, **keys) as served:
        opcua, modbus, mqtt = asyncio.run(round_trips(served.scenario))
    yield Figure("lock-step round trips over OPC UA", opcua, "/s", floor=200)
    yield Figure("lock-step round trips over Modbus TCP", modbus, "/s")
    yield Figure("lock-step round trips over MQTT, through Mosquitto", mqtt, "/s")


async def soak_client(served, pair):
    """Steer the whole soak on one encrypted session. Gives the memory after each burst, and the renewals."""
    client, memory, heard = Client(served.scenario.opcua.endpoint, timeout=30), [], Counter()
    client.secure_channel_timeout = CHANNEL_LIFETIME_MS
    await client.set_security(SecurityPolicyBasic256Sha256, *pair)
    async with client:
        channel = client.uaclient.protocol._connection
        first_token = channel.security_token.TokenId
        names = ("valve.PRV.target", "sim.advance", "sim.step")
        target, advance, step = (client.get_node(opcua_node(name)) for name in names)
        await (await client.create_subscription(100, heard)).subscribe_data_change(step)
        for goal in range(SOAK_BURST, SOAK_STEPS + 1, SOAK_BURST):
            await client.write_values([target, advance], [22.0 + goal % 3, float(goal)])
            while await step.read_value() < goal:
                await asyncio.sleep(0.01)
            memory.append(megabytes(served))
        assert heard.count
        return memory, channel.security_token.TokenId - first_token


def soak(folder, broker):
    client, server = make_certificate(folder / "trusted", "client"), make_certificate(folder, "server")
    opcua = {"endpoint": endpoint(), "trust": "trusted", **server._asdict()}
    keys = {"opcua": opcua, "mqtt": {"port": broker.port}, "history": {"retention": "7d"}}
    with serve(folder, "--lockstep", **keys) as served:
        started = time.perf_counter()
        memory, renewals = asyncio.run(soak_client(served, client))
        rate = SOAK_STEPS / (time.perf_counter() - started)
        assert (served.stop(), served.step) == (0, SOAK_STEPS)
    what, settled = f"soak of {SOAK_STEPS:,} steps", memory[len(memory) // 5]
    yield Figure(f"{what}: steps a second", rate, "/s")
    yield Figure(f"{what}: secure-channel renewals", renewals, "", floor=2)
    yield Figure(f"{what}: growth after the first fifth", max(memory) - settled, "MB", limit=5)


def measure():
    with TemporaryDirectory() as folder, Mosquitto(Path(folder, "broker")) as broker:
        for engine in ("steady", "transient"):  # compiling takes memory that serving does not
            with serve(Path(folder, engine), duration=0, engine=engine) as first:
                first.wait()
        for part in (paced, surge, lockstep, soak):
            yield from part(Path(folder, part.__name__), broker)
