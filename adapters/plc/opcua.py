"""A PLC's variables, over OPC UA."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from asyncua import ua

from adapters.opcua.client import OpcUaClient
from adapters.plc.memory import PlcRefused, Trouble, Work
from adapters.plc.scaling import Kind
from twin.scenario.model import Scenario
from twin.scenario.plc import Point

_KINDS = {
    "Boolean": "bool",
    "SByte": "int8",
    "Byte": "uint8",
    "Float": "float32",
    "Double": "float64",
    **{name: name.lower() for name in ("Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64")},
}


class OpcUaConnector:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.plc
        assert scenario.plc.opcua
        self._client = OpcUaClient(scenario, ("plc", "opcua"), scenario.plc.opcua)
        self._points = list(scenario.plc.points().values())
        self.address = scenario.plc.opcua.endpoint

    async def keep_connected(self, work: Work, trouble: Trouble) -> None:
        async def session(client: Any) -> None:
            memory = OpcUaMemory(client)
            await memory.look_up(self._points)
            await work(memory)

        await self._client.keep_connected(session, lambda state, healthy: None if healthy else trouble(state))


class OpcUaMemory:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._nodes: dict[str, Any] = {}
        self._types: dict[str, Any] = {}

    async def look_up(self, points: Sequence[Point]) -> None:
        """Find each node and its type. A namespace's index may change when the PLC's program is loaded."""
        by_uri = any(point.at.startswith("nsu=") for point in points)
        namespaces = await self._client.get_namespace_array() if by_uri else []
        for point in points:
            node = self._nodes[point.at] = _node_id(point.at, namespaces)
            (found,) = await self._client.uaclient.read_attributes([node], ua.AttributeIds.Value)
            variant = found.Value
            if variant is None or variant.Value is None:  # it has no value yet, or does not exist
                variant_type = await self._declared_type(point, node)
            else:
                variant_type = None if isinstance(variant.Value, list) else variant.VariantType
            if variant_type is None or variant_type.name not in _KINDS:
                raise PlcRefused(f"{point.at} is not a single number or Boolean")
            self._types[point.at] = variant_type

    def kind(self, point: Point) -> Kind:
        return np.dtype(_KINDS[self._types[point.at].name])

    async def read(self, points: Sequence[Point]) -> list[float]:
        nodes = [self._nodes[point.at] for point in points]
        found = await self._client.uaclient.read_attributes(nodes, ua.AttributeIds.Value) if nodes else []
        for point, one in zip(points, found, strict=True):
            if one.StatusCode and one.StatusCode.name in (
                "BadNodeIdUnknown",
                "BadUserAccessDenied",
                "BadNotReadable",
            ):
                raise PlcRefused(f"it refused to read {point.at}: {one.StatusCode.name}")
        return [_number(one) for one in found]

    async def write(self, points: Sequence[Point], raws: Sequence[float]) -> None:
        # The value alone: many PLCs refuse a write that carries a time stamp or a status.
        values = [
            ua.DataValue(ua.Variant(raw, self._types[point.at]), None)
            for point, raw in zip(points, raws, strict=True)
        ]
        nodes = [self._nodes[point.at] for point in points]
        results = await self._client.uaclient.write_attributes(nodes, values) if nodes else []
        for point, status in zip(points, results, strict=True):
            if not status.is_good():
                raise PlcRefused(f"it refused to write {point.at}: {status.name}")

    async def _declared_type(self, point: Point, node: Any) -> Any:
        try:
            return await self._client.get_node(node).read_data_type_as_variant_type()
        except ua.UaStatusCodeError as error:
            raise PlcRefused(f"{point.at} is no variable: {ua.StatusCode(error.code).name}") from None


def _node_id(text: str, namespaces: list[str]) -> Any:
    """The identifier is taken whole, since a PLC's names may hold semicolons and quotes."""
    namespace, identifier = text.split(";", 1) if text.startswith("ns") else ("ns=0", text)
    key, _, name = namespace.partition("=")
    if key == "nsu" and name not in namespaces:
        raise PlcRefused(f"it has no namespace {name}, only {', '.join(namespaces)}")
    index = namespaces.index(name) if key == "nsu" else int(name)
    if identifier.startswith("s="):
        return ua.NodeId(identifier[2:], index)
    return ua.NodeId.from_string(f"ns={index};{identifier}")


def _number(found: Any) -> float:
    value = found.Value.Value if found.Value else None
    good = found.StatusCode is None or found.StatusCode.is_good()
    return float(value) if good and isinstance(value, int | float) else math.nan
