"""The numbers by which compiled code knows the quantities of the tag table."""

from enum import IntEnum, auto


class Code(IntEnum):
    """Where the plant keeps a tag's value."""

    HELD = 0  # the plant only holds it, for whoever declared the tag
    PRESSURE = auto()
    HEAD = auto()
    DEMAND = auto()
    LEAK = auto()
    WET = auto()
    EXTRA_DEMAND = auto()
    BURST = auto()
    LEVEL = auto()
    HEAD_OFFSET = auto()
    FLOW = auto()
    STATUS = auto()
    SPEED = auto()
    OPENING = auto()
    HEAD_LOSS = auto()
    INLET_PRESSURE = auto()
    OUTLET_PRESSURE = auto()
    REMOTE_PRESSURE = auto()
    TARGET = auto()
    COMMAND = auto()
    SETTING = auto()
    ROOF_VOLUME = auto()
    ROOF_INFLOW = auto()
    ROOF_SUPPLIED = auto()
    TIME = auto()
    STEP = auto()
