import pytest

from twin.scenario.loading import load

NETWORK = """
[JUNCTIONS]
a 10 0
010 12 2 half
b1 14 1
b2 16 0
[RESERVOIRS]
R 60
[TANKS]
T 30 2 0 4 10
[PIPES]
main R a 100 200 120
p1 a 010 100 150 120
p2 b1 010 100 100 120
p3 b1 b2 100 100 120 0 CV
p4 a b1 100 100 120
riser b2 T 100 100 120
[PATTERNS]
half 0.25 0.75
[CONTROLS]
LINK p4 OPEN IF NODE T BELOW 1
LINK riser CLOSED IF NODE T ABOVE 3
[RULES]
RULE 1
IF TANK T LEVEL < 1
AND LINK riser FLOW < 1
THEN LINK p4 STATUS IS OPEN
AND LINK riser STATUS IS OPEN
[OPTIONS]
Units LPS
"""


@pytest.fixture
def scenario(tmp_path):
    """Loads the small network above, with these lines of YAML."""

    def make(keys=""):
        (tmp_path / "small.inp").write_text(NETWORK)
        (tmp_path / "small.yaml").write_text(f"network: small.inp\n{keys}\n", "utf-8")
        return load(tmp_path / "small.yaml")

    return make
