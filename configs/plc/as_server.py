"""The soft PLC as a server, which the twin's `plc` key connects to."""

import asyncio
from collections.abc import Callable
from typing import Any
from urllib.parse import SplitResult

from logic import Main, PressureControl

SERVERS = ("modbus", "opc.tcp")
_SCAN_S = 0.001


async def modbus(url: SplitResult, control: PressureControl) -> None:
    """The program's words as holding registers 0 to 7. A scan runs before each request is answered."""
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    program = Main(control)

    async def scan(_code: int, _first: int, _at: int, _count: int, registers: list[int], _new: Any) -> None:
        program.words = [word - 65_536 if word > 32_767 else word for word in registers[:8]]
        program.scan()
        registers[:8] = [word % 65_536 for word in program.words]

    device = SimDevice(0, SimData(0, count=8, datatype=DataType.REGISTERS), action=scan)
    await ModbusTcpServer(device, address=(str(url.hostname), url.port or 502)).serve_forever()


async def opcua(url: SplitResult, step: Callable[..., float]) -> None:
    """The function block's own REAL variables, as ns=2;s=Remote and so on, beside Request and Reply."""
    from asyncua import Server, ua

    server = Server()
    await server.init()
    server.set_endpoint(url.geturl())
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    namespace = await server.register_namespace("urn:soft-plc")

    async def variable(name: str, first: Any) -> Any:
        node = await server.nodes.objects.add_variable(
            ua.NodeId(name, namespace), f"{namespace}:{name}", first
        )
        await node.set_writable()
        return node

    reals = ("Remote", "Outlet", "Opening", "Target", "Command")
    *inputs, command = [await variable(name, ua.Variant(0.0, ua.VariantType.Float)) for name in reals]
    request, reply = [
        await variable(name, ua.Variant(0, ua.VariantType.Int16)) for name in ("Request", "Reply")
    ]
    async with server:
        while True:
            if (asked := await request.read_value()) != await reply.read_value():
                opening = step(*[await node.read_value() for node in inputs])
                await command.write_value(opening, ua.VariantType.Float)
                await reply.write_value(asked, ua.VariantType.Int16)
            await asyncio.sleep(_SCAN_S)
