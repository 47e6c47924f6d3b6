"""plotly's script, made fit for a page whose content security policy allows no inline style."""

import re
from importlib.util import find_spec
from pathlib import Path

# plotly makes empty style elements, and adds its rules to them by script. This is their hash.
EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_ADDS_TILED_MAP_STYLE = re.compile(rb'if\(!document\.getElementById\("[0-9a-f]{64}"\)\)')


def plotly_script() -> bytes:
    """The script in the plotly package, less the style sheet of its tiled maps, which are not used."""
    spec = find_spec("plotly")  # the package itself is slow to import
    assert spec
    assert spec.origin
    script = (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()
    return _ADDS_TILED_MAP_STYLE.sub(b"if(false)", script)
