"""Models that EPANET solves although their values are unusual."""

import pytest

from tests.support.agreement import compare

MAIN = "[RESERVOIRS]\nR 80\n[OPTIONS]\nUnits LPS\n[PIPES]\np R a 500 400 120\n"
CHAIN = "".join(
    f"[JUNCTIONS]\nn{i + 1} {3 * i} 40\n[PIPES]\np{i} n{i} n{i + 1} 400 150 120\n" for i in range(6)
)
MODELS = {
    "a PRV with the default bore of 12 mm": "[JUNCTIONS]\na 0\nb 0 200\n[VALVES]\nv a b 12 PRV 30",
    "an FCV with that bore": "[JUNCTIONS]\na 0\nb 0\n[RESERVOIRS]\nS 9\n[PIPES]\nq b S 9 400 120\n"
    "[VALVES]\nv a b 12 FCV 200",
    "a trickle through a wide FCV": "[JUNCTIONS]\na 0\nb 0 1 up\n[PATTERNS]\nup 0.4 0.55\n"
    "[VALVES]\nv a b 1000 FCV 0.5\n[OPTIONS]\nDemand Model PDA\nRequired Pressure 2",
    "demand that rises as pressure squared": f"[JUNCTIONS]\na 0\nn0 0\n[PIPES]\nq a n0 9 400 120\n{CHAIN}"
    "[OPTIONS]\nDemand Model PDA\nRequired Pressure 5\nPressure Exponent 2",
}


@pytest.mark.parametrize("name", MODELS)
def test_heads_agree_with_epanet(tmp_path, name):
    sections = sorted((MAIN + MODELS[name] + "\n").split("[")[1:], key=lambda text: not text.startswith("J"))
    (tmp_path / "odd.inp").write_text("[" + "[".join(sections))  # EPANET needs the junctions first
    comparison = compare(tmp_path / "odd.inp", 3600)
    assert comparison.fed.all()
    assert comparison.errors.max() < 0.01, comparison.worst()
    assert comparison.result.summary["unconverged_steps"] == 0
