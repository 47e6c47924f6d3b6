"""A network small enough to solve by hand, and the built-in district, as scenarios.

R (60 m) —in— a —V— b —out— c, all at level 0, with 10 L/s drawn at c.
"""

import math

import twin
from tests.support.paths import ROOT

DISTRICT = ROOT / "configs/district.inp"
HOUR, DAY = 3600, 86_400
HEAD, DEMAND, LENGTH = 60.0, 10.0, 1000.0
AREA = math.pi / 4 * 0.1**2  # of the valve
LINE = """
[RESERVOIRS]
R 60
[JUNCTIONS]
a 0 0
b 0 0
c 0 10
[PIPES]
in R a 1000 150 100
out b c 1000 150 100
[VALVES]
V a b 100 PRV 40
[OPTIONS]
Units LPS
[TIMES]
Duration 1:00
Report Timestep 0:05
"""
SWINGING = "[PATTERNS]\n1 0.5 1.5 1.0 2.0\n"  # the default pattern, an hour for each value


def pipe_loss(flow):
    """Hazen–Williams in either pipe, for L/s."""
    return 10.6667 * LENGTH * (flow / 1000) ** 1.852 / (100**1.852 * 0.15**4.871)


def valve_loss(flow, opening, c1=1.5, c2=2.8):
    return 10**c1 * opening**-c2 * (flow / 1000 / AREA) ** 2 / (2 * 9.81456)


def load_inp(folder, text, **keys):
    """The scenario of this INP text, recording every tag unless told otherwise."""
    (folder / "model.inp").write_text(text)
    return twin.load(folder / "model.inp", **{"record": ["*"]} | keys)


def steered(kind, stroke_time=None, opening=None, valve="V", **settings):
    """The `valves` key for one valve under a law."""
    spec = {"stroke_time": stroke_time, "opening": opening, "controller": {"type": kind, **settings}}
    return {valve: spec}


def district(**keys):
    """A day of the leaking district under the HL law. The keys replace its own."""
    usual = {"control_step": 300, "warm_up": 2 * HOUR, "demand": {"interpolate": True}}
    usual |= {
        "leakage": {"beta": 4.9e-9},
        "valves": steered("hl", 10_000, None, "PRV", node="10", target=22.45),
    }
    return twin.load(DISTRICT, **usual | keys)
