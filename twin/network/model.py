"""A water network as frozen SI arrays: m, m³/s, m³ and s.

Nodes are in EPANET's order (junctions, then reservoirs and tanks as the file lists them), links in the
file's. Elements refer to each other by index, and NONE stands for "no pattern" or "no node".

Flows are converted as EPANET converts them, through its rounded factors to the cubic foot, so that heads
agree with it. `Options.flow_scale` takes the rounding out again where flows are shown to users.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

from twin.arrays import Codes, Flags, Floats, Ints
from twin.errors import Problem
from twin.globs import matching

NONE = -1


class NodeKind(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    """Kinds from PRV on are valves."""

    PIPE = 0
    CHECK_VALVE = 1  # a pipe with a check valve in it
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


class Status(IntEnum):
    CLOSED = 0
    OPEN = 1  # for a valve: fixed open, its setting ignored
    ACTIVE = 2  # a valve that follows its setting


class Friction(IntEnum):
    HAZEN_WILLIAMS = 0
    DARCY_WEISBACH = 1
    CHEZY_MANNING = 2


@dataclass(frozen=True, eq=False)
class Curve:
    """Points in SI, x rising."""

    x: Floats
    y: Floats


@dataclass(frozen=True, eq=False)
class Nodes:
    ids: tuple[str, ...]
    kind: Codes  # NodeKind
    elevation: Floats  # of a reservoir: its head; of a tank: its floor
    emitter: Floats  # m³/s at 1 m of pressure
    head_pattern: Ints  # multiplies a reservoir's head
    xy: Floats  # shape (nodes, 2), NaN where the file gives none


@dataclass(frozen=True, eq=False)
class Demands:
    """One row a demand category. The default pattern is filled in; the demand multiplier is not."""

    node: Ints
    base: Floats
    pattern: Ints


@dataclass(frozen=True, eq=False)
class Links:
    ids: tuple[str, ...]
    kind: Codes  # LinkKind
    start: Ints
    end: Ints
    length: Floats  # 0 for pumps and valves
    diameter: Floats  # 0 for pumps
    roughness: Floats  # Hazen–Williams C, wall roughness in m, or Manning's n
    minor_loss: Floats  # K, in velocity heads
    status: Codes  # Status at second 0
    # A pump's relative speed; m for PRV, PSV and PBV; m³/s for FCV; K for TCV; 0 to 1 for PCV.
    setting: Floats
    leak_area: Floats  # [LEAKAGE]: m² of cracks in the whole pipe
    leak_expansion: Floats  # [LEAKAGE]: m² more in the whole pipe for each m of pressure
    # By link: a GPV's head loss against flow; a PCV's share of its full flow against opening, both 0 to 1.
    curves: dict[int, Curve] = field(default_factory=dict)
    vertices: dict[int, Floats] = field(default_factory=dict)  # by link, shape (points, 2)


@dataclass(frozen=True, eq=False)
class Tank:
    node: int
    level: float  # at second 0; levels are above the floor
    min_level: float
    max_level: float
    diameter: float
    min_volume: float  # as in the file; 0 if it gives none
    volume_curve: Curve | None  # volume against level
    overflow: bool


@dataclass(frozen=True, eq=False)
class Pump:
    """A pump has a curve, with the points that the file gives, or else a constant power."""

    link: int
    curve: Curve | None  # head against flow
    power: float  # head × flow, in m⁴/s
    speed_pattern: int


@dataclass(frozen=True)
class Action:
    """Sets a link's status, or (with `status` None) its setting, in the units of `Links.setting`."""

    link: int
    status: Status | None
    setting: float = 0.0


class Trigger(IntEnum):
    BELOW = 0
    ABOVE = 1
    TIME = 2
    CLOCK = 3


@dataclass(frozen=True)
class Control:
    """A simple control. `value` is a head at `node`, or seconds since the start or since midnight."""

    action: Action
    trigger: Trigger
    node: int
    value: float


class Variable(IntEnum):
    """What a rule's premise reads. LEVEL in a file is PRESSURE, and GRADE is HEAD."""

    DEMAND = 0
    HEAD = 1
    PRESSURE = 2
    FILL_TIME = 3
    DRAIN_TIME = 4
    FLOW = 5
    STATUS = 6
    SETTING = 7
    SYSTEM_DEMAND = 8
    TIME = 9
    CLOCK = 10


class Relation(IntEnum):
    EQ = 0
    NE = 1
    LT = 2
    LE = 3
    GT = 4
    GE = 5


@dataclass(frozen=True)
class Premise:
    either: bool  # joined to those before it by OR, not AND
    variable: Variable
    element: int  # a node, a link, or NONE for the system
    relation: Relation
    value: float  # SI, or a Status
    tolerance: float  # EPANET's 0.001 of the file's unit, in SI


@dataclass(frozen=True)
class Rule:
    name: str
    premises: tuple[Premise, ...]
    then: tuple[Action, ...]
    otherwise: tuple[Action, ...]
    priority: float


@dataclass(frozen=True)
class Times:
    """Whole seconds, after EPANET's own defaults and adjustments."""

    duration: int = 0
    hydraulic_step: int = 3600
    pattern_step: int = 3600
    pattern_start: int = 0
    report_step: int = 3600
    report_start: int = 0
    rule_step: int = 360
    clock_start: int = 0


@dataclass(frozen=True)
class Options:
    flow_units: str = "GPM"  # the file's, for display
    flow_scale: float = 1.0  # true m³/s for each m³/s of the model; within 0.02 % of 1
    friction: Friction = Friction.HAZEN_WILLIAMS
    viscosity: float = 1.1e-5 * 0.3048**2  # m²/s
    demand_multiplier: float = 1.0
    emitter_exponent: float = 0.5
    emitter_backflow: bool = True
    pressure_driven: bool = False
    minimum_pressure: float = 0.0
    required_pressure: float = 0.1
    pressure_exponent: float = 0.5


@dataclass(frozen=True, eq=False)
class Network:
    """Everything hydraulic in an INP file. Disabled controls and rules are left out."""

    title: str
    nodes: Nodes
    links: Links
    demands: Demands
    tanks: tuple[Tank, ...]
    pumps: tuple[Pump, ...]
    pattern_ids: tuple[str, ...]
    patterns: tuple[Floats, ...]  # each has at least one value
    controls: tuple[Control, ...]
    rules: tuple[Rule, ...]
    times: Times
    options: Options
    warnings: tuple[Problem, ...] = ()  # what was read in a way that the user should know of
    passed_over: tuple[str, ...] = ()  # sections with content that has no bearing on the hydraulics

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.nodes.ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.links.ids)}

    @property
    def is_junction(self) -> Flags:
        return self.nodes.kind <= NodeKind.JUNCTION

    @property
    def is_pipe(self) -> Flags:
        return self.links.kind <= LinkKind.CHECK_VALVE

    @property
    def is_valve(self) -> Flags:
        return self.links.kind >= LinkKind.PRV

    def nodes_matching(self, pattern: str) -> list[int]:
        """The node with this ID, or else those that match it as a glob."""
        return matching(pattern, self.node_index)

    def links_matching(self, pattern: str) -> list[int]:
        """The link with this ID, or else those that match it as a glob."""
        return matching(pattern, self.link_index)
