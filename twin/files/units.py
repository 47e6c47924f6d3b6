"""The units that readings come in."""

import re

_METRES_A_PASCAL = 1 / 9806.65  # of water at 4 °C, under standard gravity
_GALLON = 3.785411784

# For each of the twin's units: what one of each other unit is in it.
UNITS = {
    "m": {
        "m": 1.0,
        "cm": 0.01,
        "mm": 0.001,
        "ft": 0.3048,
        "bar": 1e5 * _METRES_A_PASCAL,
        "mbar": 100 * _METRES_A_PASCAL,
        "kPa": 1e3 * _METRES_A_PASCAL,
        "MPa": 1e6 * _METRES_A_PASCAL,
        "psi": 6894.757293 * _METRES_A_PASCAL,
    },
    "L/s": {
        "L/s": 1.0,
        "L/min": 1 / 60,
        "m3/s": 1000.0,
        "m3/h": 1 / 3.6,
        "m3/d": 1 / 86.4,
        "ML/d": 1e6 / 86_400,
        "gpm": _GALLON / 60,
        "mgd": _GALLON * 1e6 / 86_400,
        "cfs": 1000 * 0.3048**3,
    },
    "": {"%": 0.01},
}
_SPELLINGS = {
    **dict.fromkeys(("mh2o", "mwc", "mca", "mws", "mvs", "mce"), "m"),
    "barg": "bar",
    "psig": "psi",
    "lps": "l/s",
    "lpm": "l/min",
    "cmh": "m3/h",
    "m3/hr": "m3/h",
    "mld": "ml/d",
}


def factor(unit: str, into: str) -> float | None:
    """What one `unit` is in the twin's unit `into`; None if it is no unit of that quantity."""
    plain = re.sub(r"[\s^]", "", unit.casefold()).replace("³", "3").replace("₂", "2")
    known = {name.casefold(): size for name, size in UNITS.get(into, {}).items()}
    return known.get(_SPELLINGS.get(plain, plain))
