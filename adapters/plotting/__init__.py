"""What the dashboard and the report share: where to draw a network, and how to draw less of a series."""

from importlib.util import find_spec
from pathlib import Path

# For a content security policy: plotly makes empty style elements, and adds its rules to them by script.
EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"


def plotly_script() -> Path:
    """The script that the plotly package carries. The package itself is slow to import, and not needed."""
    spec = find_spec("plotly")
    assert spec
    assert spec.origin
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
