"""Laws inside the compiled step give the very numbers that they give in Python."""

import numpy as np
import pytest

import twin
from controllers.hl import HeadLossLaw
from controllers.res import ResistanceLaw
from controllers.sd import ShutterDegreeLaw
from tests.support.paths import ROOT

LAWS = {"hl": HeadLossLaw, "res": ResistanceLaw, "sd": ShutterDegreeLaw}
EVENTS = [
    {"at": "2h", "set": {"valve.PRV.target": 30}},
    {"at": "4h 1min", "over": "1h", "set": {"valve.PRV.target": 15}},
    {"at": "7h", "set": {"link.3.status": 0}},  # no flow through the valve
    {"at": "8h 2min", "set": {"link.3.status": 1}},
]


def district(kind, gain=None):
    law = {"type": kind, "node": "10", "target": 22.45} | ({"gain": gain} if gain else {})
    return twin.load(
        ROOT / "configs/district.inp",
        valves={"PRV": {"stroke_time": 5000, "controller": law}},
        demand={"interpolate": True, "noise": 0.1},
        control_step="5min",
        record_step="2min",
        events=EVENTS,
    )


def rows_of(scenario):
    blocks = []
    sim = twin.Simulation(scenario, blocks.append)
    for time in (100, 3000, 3100, 40_000):
        sim.run_to(time)
        sim.write("node.7.extra_demand", time % 7)
    sim.run_to(86_400)
    return np.concatenate(blocks)


@pytest.mark.parametrize(("name", "gain"), [("hl", None), ("res", None), ("sd", 0.004)])
def test_the_numbers_are_the_same(monkeypatch, name, gain):
    with monkeypatch.context() as patch:
        patch.setattr(LAWS[name], "update", None)  # so that Python cannot have done it
        compiled = rows_of(district(name, gain))
    monkeypatch.delattr(LAWS[name], "feedback")
    np.testing.assert_array_equal(compiled, rows_of(district(name, gain)))


def test_a_subclass_keeps_its_own_update(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from controllers import Opening, hl\n"
        "class Mine(hl.HeadLossLaw):\n"
        "    def update(self, m): return Opening(0.5)\n"
    )
    assert twin.run(district(str(tmp_path / "mine.py")))["valve.PRV.opening"][-1] == 0.5
