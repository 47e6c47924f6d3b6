import pytest

from twin.network.inp import read_inp

SMALL = """[JUNCTIONS]
a 10 1.5
b 12.25 2
[RESERVOIRS]
R 60
[TANKS]
T 30 2 0 4 10
[PIPES]
p1 R a 1200 200 120
p2 a b 100 150 120
p3 b T 100 150 120
[OPTIONS]
Units LPS
"""


@pytest.fixture
def read(tmp_path):
    """Reads the 13 lines above with more text after them, or else a whole file."""

    def run(more="", whole=None):
        (tmp_path / "model.inp").write_text(SMALL + more if whole is None else whole, "utf-8")
        return read_inp(tmp_path / "model.inp")

    return run
