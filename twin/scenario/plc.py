"""The `plc` key: the twin as a client of a PLC, with a map from tags to its nodes or registers."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, WithJsonSchema, model_validator

from controllers.times import PositiveSeconds
from twin.errors import WriteRefused
from twin.scenario.base import InputProblem, KeyPath, Section
from twin.scenario.connections import LOOPBACK, Host, OpcUaConnection, Port, Switch
from twin.scenario.instruments import sensed_tags

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

Address = Annotated[str, WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "integer"}]})]
RawType = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]

_MODBUS_ADDRESS = re.compile(r"(?:(holding|input|coil|discrete) *)?([0-9]{1,6})")
_NODE_ID = re.compile(
    r"(ns=[0-9]{1,4};|nsu=[^;]+;)?(i=[0-9]{1,9}|s=.+|g=[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){6})"
)
_REGISTERS = 65_536


class Registers(NamedTuple):
    """Where a Modbus server keeps one value."""

    table: str
    first: int
    kind: np.dtype[np.generic]

    @property
    def is_bit(self) -> bool:
        return self.kind.kind == "b"

    @property
    def end(self) -> int:
        return self.first + max(self.kind.itemsize // 2, 1)


def registers(address: str, kind: str | None) -> Registers | None:
    """None if this is no Modbus address."""
    if not (found := _MODBUS_ADDRESS.fullmatch(address.strip().lower())):
        return None
    table = found[1] or "holding"
    at = Registers(
        table, int(found[2]), np.dtype(bool if table in ("coil", "discrete") else kind or "float32")
    )
    return at if at.end <= _REGISTERS else None


class Point(Section):
    """One tag's place in the PLC."""

    tag: str
    """The twin's tag."""
    at: Address
    """An OPC UA node ID, or a Modbus address from 0: `12` (holding), `input 12`, `coil 12`, `discrete 12`."""
    type: RawType | None = None
    """The type in Modbus registers. Default: float32. An OPC UA node's own type is found by itself."""
    range: tuple[float, float] | None = None
    """The tag's values at the two ends of `raw`. Values beyond them saturate."""
    raw: tuple[float, float] | None = None
    """The PLC's numbers at the two ends of `range`, such as [5530, 27648] for 4–20 mA."""

    @model_validator(mode="after")
    def _scale_is_whole(self) -> Self:
        if (self.range is None) != (self.raw is None):
            raise ValueError(
                "`range` and `raw` go together. Give both, as in range: [0, 1], raw: [0, 27648]."
            )
        if any(ends and ends[0] == ends[1] for ends in (self.range, self.raw)):
            raise ValueError("both ends of this scale are the same. Give two different numbers.")
        return self

    def raw_numbers(self) -> list[float]:
        return list(self.raw or ())


class PlcInput(Point):
    """A tag that the twin writes to the PLC. If a sensor reads the tag, the PLC gets that reading."""

    bad: float | None = None
    """The raw number that stands for bad quality. Default: NaN, or an integer type's lowest."""

    def raw_numbers(self) -> list[float]:
        return [*super().raw_numbers(), *([] if self.bad is None else [self.bad])]

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        try:
            scenario.tags.get(self.tag)
        except KeyError as missing:
            yield InputProblem(("tag",), missing.args[0])


class PlcOutput(Point):
    """A tag that the twin reads from the PLC, and writes to the plant."""

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        tag = scenario.tags.find(self.tag)
        try:
            for value in self.range or [tag.low if tag else 0]:
                scenario.tags.check_write(self.tag, value)
        except WriteRefused as refusal:
            yield InputProblem(("range" if tag and tag.writable else "tag",), refusal.message)
        if tag and tag.kind == "sim":
            yield InputProblem(
                ("tag",), "a PLC that the twin polls does not write sim.advance", "Use `handshake`."
            )


class Handshake(Section):
    """Two 16-bit integers that show the PLC's program has run. Lock-step needs them."""

    request: Address
    """The twin puts a new number from 1 to 32767 here, after each step's inputs."""
    reply: Address
    """The PLC copies `request` here, after its outputs. While it does not, its outputs are no commands."""


class PlcModbus(Section):
    """How to reach the PLC's Modbus TCP server."""

    host: Host = LOOPBACK
    """The PLC's name or address."""
    port: Port = 502
    """Its TCP port."""
    unit: int = Field(1, ge=0, le=255)
    """Its unit ID."""
    word_order: Literal["high_first", "low_first"] = "high_first"
    """Which 16-bit word of a longer value has the lowest address: ABCD or CDAB."""


class Plc(Section):
    """A PLC that is a server. The twin connects to it, and again whenever the connection is lost."""

    opcua: OpcUaConnection | None = None
    """The PLC's OPC UA server."""
    modbus: Annotated[PlcModbus | None, Switch] = None
    """The PLC's Modbus TCP server."""
    inputs: list[PlcInput] = Field(default_factory=list, max_length=2000)
    """From the twin to the PLC, at each control step."""
    outputs: list[PlcOutput] = Field(default_factory=list, max_length=2000)
    """From the PLC to the twin."""
    handshake: Handshake | None = None
    """Tells a running program from a stopped one, and steps it in lock-step."""
    poll: PositiveSeconds = Field(0.05, le=60)
    """The longest wall-clock time between two reads of the outputs."""

    @model_validator(mode="after")
    def _one_protocol(self) -> Self:
        if (self.opcua is None) == (self.modbus is None):
            raise ValueError("the twin reaches a PLC by one protocol. Give either `opcua` or `modbus`.")
        if not (self.inputs or self.outputs):
            raise ValueError("no tag is mapped. Add `inputs` and `outputs`.")
        return self

    def points(self) -> dict[KeyPath, Point]:
        """Every place that the twin uses, by the path of its address."""
        found: dict[KeyPath, Point] = {("inputs", i, "at"): point for i, point in enumerate(self.inputs)}
        found |= {("outputs", i, "at"): point for i, point in enumerate(self.outputs)}
        kind: RawType | None = "int16" if self.modbus else None
        for key, at in self.handshake or ():
            found["handshake", key] = Point(tag=f"the handshake's {key}", at=at, type=kind)
        return found

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        yield from self._address_problems()
        at_hand = {*(tag.name for tag in scenario.tags.published), *sensed_tags(scenario)}
        for i, point in enumerate(self.inputs):
            if point.tag not in at_hand and scenario.tags.find(point.tag):
                yield InputProblem(
                    ("inputs", i, "tag"), f"{point.tag} is not published", "Add it to `record`."
                )
        for i, output in enumerate(self.outputs):
            if any(earlier.tag == output.tag for earlier in self.outputs[:i]):
                yield InputProblem(
                    ("outputs", i, "tag"), f"two outputs write {output.tag}", "Remove one of them."
                )

    def _address_problems(self) -> Iterator[InputProblem]:
        points, sound = self.points(), list[KeyPath]()
        written = {path for path in points if path[0] == "inputs" or path[1] == "request"}
        for path, point in points.items():
            if problem := (_modbus_fault if self.modbus else _opcua_fault)(path, point, path in written):
                yield problem
            else:
                sound.append(path)
        spans = {path: registers(points[path].at, points[path].type) for path in sound if self.modbus}
        taken: dict[object, KeyPath] = {}
        # From the top down, so that the blame falls on the value that runs into the next.
        for path in sorted(sound, key=lambda path: -at.first if (at := spans.get(path)) else 0):
            at = spans.get(path)
            for place in [(at.table, n) for n in range(at.first, at.end)] if at else [points[path].at]:
                if (other := taken.setdefault(place, path)) != path and written & {path, other}:
                    size = (
                        f" As {at.kind.name} it takes {at.end - at.first} registers."
                        if at and at.end > at.first + 1
                        else ""
                    )
                    yield InputProblem(
                        path[:2], f"this overlaps {points[other].tag}", f"Move one of them.{size}"
                    )
                    break


def _opcua_fault(path: KeyPath, point: Point, _written: bool) -> InputProblem | None:
    if not _NODE_ID.fullmatch(point.at):
        cure = "Write it as in ns=3;s=Main.Pressure, ns=2;i=7 or nsu=urn:plc;s=Main.Pressure."
        return InputProblem(path, f"{point.at!r:.80} is not an OPC UA node ID", cure)
    if point.type:
        return InputProblem((*path[:-1], "type"), "an OPC UA node has a type of its own", "Remove `type`.")
    return None


def _modbus_fault(path: KeyPath, point: Point, written: bool) -> InputProblem | None:
    if not (at := registers(point.at, point.type)):
        cure = "Write a holding register's address from 0 to 65535, or `input N`, `coil N` or `discrete N`."
        return InputProblem(path, f"{point.at!r:.80} is not a Modbus address", cure)
    if written and at.table in ("input", "discrete"):
        return InputProblem(path, "Modbus lets no client write there", "Use a holding register or a coil.")
    if at.is_bit and point.type:
        return InputProblem(path, "a single bit cannot hold this number", "Use a register.")
    if at.kind.kind in "iu":
        limits = np.iinfo(at.kind.name)
        if beyond := [n for n in point.raw_numbers() if not limits.min <= n <= limits.max]:
            cure = f"It holds {limits.min} to {limits.max}."
            return InputProblem(path[:-1], f"{beyond[0]:g} does not fit in {at.kind.name}", cure)
    return None
