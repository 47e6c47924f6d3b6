"""The units that tables and readings come in. An INP file has EPANET's own, with its rounded factors."""

import re
from unicodedata import normalize

from controllers import times
from controllers.times import DAY

_METRES_A_PASCAL = 1 / 9806.65  # of water at 4 °C, under standard gravity
_GALLON = 3.785411784
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_LAST_WORD = re.compile(r"[\s_,]([^\s_,()\[\]]+)\s*$")

# For each of the twin's units: what one of each other unit is in it.
UNITS = {
    "m": {
        **_LENGTHS,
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
        "ML/d": 1e6 / DAY,
        "gpm": _GALLON / 60,
        "mgd": _GALLON * 1e6 / DAY,
        "cfs": 1000 * 0.3048**3,
    },
    "": {"%": 0.01, "0-1": 1.0},
    "s": times.UNITS,
    "m of length": _LENGTHS,
    "m2": {"m2": 1.0, "cm2": 1e-4, "mm2": 1e-6},
    "m3": {"m3": 1.0, "L": 1e-3},
    "L": {"L": 1.0},
    "L/d": {"L/d": 1.0, "L": 1.0},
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
    "l/day": "l/d",
    **dict.fromkeys(("litres", "liters"), "l"),
}


def factor(unit: str, into: str) -> float | None:
    """What one `unit` is in the twin's unit `into`; None if it is no unit of that quantity."""
    plain = re.sub(r"[\s^]", "", normalize("NFKC", unit).casefold()).replace("–", "-")
    known = {name.casefold(): size for name, size in UNITS.get(into, {}).items()}
    return known.get(_SPELLINGS.get(plain, plain))


def bracketed_unit(heading: str) -> str | None:
    """What a heading such as `flow (L/s)` ends in."""
    found = BRACKETED.search(normalize("NFKC", heading[-200:]))
    return found[1] if found else None


def named_unit(heading: str) -> str:
    """What may be the heading's unit: that in brackets, or else its last word, as in `flow_lps`."""
    last = _LAST_WORD.search(normalize("NFKC", heading[-60:]))
    return bracketed_unit(heading) or (last[1] if last else heading)
