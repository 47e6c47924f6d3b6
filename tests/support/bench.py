"""The district on the test bench, and the soft PLC in its loop by each route."""

import sys
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from threading import Event, Thread

import numpy as np

import twin
from adapters.cli import execute
from adapters.cli.protocols import protocols_of
from adapters.live.served import serving
from tests.support.paths import ROOT
from tests.support.processes import child
from tests.support.served import DISTRICT, write_scenario
from tests.support.services import free_port

EXAMPLE = ROOT / "configs/plc"
ROUTES = ("opcua", "mqtt", "modbus", "plc-opcua", "plc-modbus")  # in the last two the PLC is the server
EXTERNAL = {"type": "external", "node": "10", "target": 22.45}
GAUGE = "node.10.pressure"
COMMAND, OPENING = "valve.PRV.command", "valve.PRV.opening"


def valve(controller=None, **keys):
    """The `valves` key, with the district's slow valve under the SD law unless told otherwise."""
    spec = DISTRICT["valves"]["PRV"] | keys | ({"controller": controller} if controller else {})
    return {"PRV": {key: value for key, value in spec.items() if value is not None}}


def at(time, tag, value, **more):
    return {"at": time, "set": {tag: value}, **more}


def district(folder, **keys):
    return twin.load(write_scenario(folder, **({"record": ["*"], "demand": {"interpolate": True}} | keys)))


def series(folder):
    """series.csv by column."""
    names = (folder / "series.csv").read_text("utf-8").partition("\n")[0].split(",")
    return dict(
        zip(names, np.loadtxt(folder / "series.csv", delimiter=",", skiprows=1, ndmin=2).T, strict=True)
    )


def route(name, folder, **keys):
    """The scenario that puts the soft PLC in the loop this way, and the PLC's arguments."""
    port = free_port()
    url = f"{'opc.tcp' if 'opcua' in name else name.removeprefix('plc-')}://127.0.0.1:{port}"
    if name == "plc-modbus":
        plc = twin.load(EXAMPLE / "suite.yaml").origin.document["plc"] | {"modbus": {"port": port}}
    else:
        nodes = {
            "remote_pressure": "Remote",
            "outlet_pressure": "Outlet",
            "opening": "Opening",
            "target": "Target",
        }
        plc = {
            "opcua": {"endpoint": url},
            "inputs": [{"tag": f"valve.PRV.{tag}", "at": f"ns=2;s={node}"} for tag, node in nodes.items()],
            "outputs": [{"tag": COMMAND, "at": "nsu=urn:soft-plc;s=Command"}],
            "handshake": {"request": "ns=2;s=Request", "reply": "ns=2;s=Reply"},
        }
    own = {"opcua": {"endpoint": url}, "mqtt": {"embedded": True, "port": port}, "modbus": {"port": port}}
    adapter = {name: own[name]} if name in own else {"plc": plc, "signals": {"gauge_alarm": 0}}
    scenario = district(
        folder, **({"valves": valve(EXTERNAL), "record": [GAUGE, "valve.*"]} | adapter | keys)
    )
    with redirect_stdout(StringIO()) as tags:
        assert execute(["tags", str(scenario.origin.file)]) == 0
    (folder / "tags.csv").write_text(tags.getvalue(), "utf-8")
    return scenario, ["--connect", url, "--tags", folder / "tags.csv"] if name in own else ["--listen", url]


def soft_plc(*arguments):
    """The process, which is killed on leaving."""
    return child([sys.executable, EXAMPLE / "soft_plc.py", *arguments])


@contextmanager
def running(scenario, folder, speed=None, **options):
    """A served run on a thread of its own. It gives the hub, and is stopped on leaving."""
    stop, errors = Event(), []

    def run():
        try:
            served.run(stop)
        except Exception as error:
            errors.append(error)

    with serving(scenario, folder, protocols_of(scenario), speed=speed, **options) as served:
        thread = Thread(target=run)
        thread.start()
        try:
            yield served.hub
        finally:
            stop.set()
            thread.join()
    assert not errors, errors
