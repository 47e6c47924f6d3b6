"""Where each protocol keeps a tag."""

from collections.abc import Sequence

from twin.scenario.tags import Tag

OPCUA_NAMESPACE = "urn:prvtwin"
OPCUA_NAMESPACE_INDEX = 2
MODBUS_REGISTERS = 65_536


def opcua_node(name: str) -> str:
    """The OPC UA node ID of a tag."""
    return f"ns={OPCUA_NAMESPACE_INDEX};s={name}"


def modbus_registers(published: Sequence[Tag]) -> dict[str, int]:
    """The first of each tag's two registers, from 0. Tags past the last register have none."""
    return {tag.name: 2 * i for i, tag in enumerate(published[: MODBUS_REGISTERS // 2])}
