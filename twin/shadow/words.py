"""The words and codes that plants use for a reading's quality, and for a pump's or valve's state."""

import re
from unicodedata import normalize

_GOOD = re.compile(r"good.*|ok|valid|true|normal|online|gut|bon(ne)?|buen[ao]|g|").fullmatch
_ON = ("on", "true", "open", "opened", "run", "running", "started", "ein", "auf")
_OFF = ("off", "false", "closed", "shut", "stop", "stopped", "aus", "zu")


def plain(text: str) -> str:
    """The same for any case, and for any way of encoding the same letters."""
    return normalize("NFKC", text).strip().casefold()


def is_good(quality: str) -> bool:
    """A word, a classic OPC code (192 to 219), an OPC UA status code (0), or a percentage."""
    quality = plain(quality)
    if re.fullmatch(r"[0-9]{1,10}|0x[0-9a-f]{1,8}", quality):
        code = int(quality, 16 if "x" in quality else 10)
        return code in (0, 1, 100) or 192 <= code <= 219
    return bool(_GOOD(quality))


def switch_state(text: str) -> float | None:
    """1 or 0 for a word such as `running` or `closed`, or the number that the text is."""
    text = plain(text)
    if re.fullmatch(r"[0-9]([.,][0-9]*)?", text):
        return float(text.replace(",", "."))
    return 1.0 if text in _ON else 0.0 if text in _OFF else None
