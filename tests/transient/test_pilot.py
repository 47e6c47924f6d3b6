"""The pilot valve between two pipes, as in the models page."""

import numpy as np
import pytest

import twin
from tests.support.pipelines import transient

NET = {
    "RESERVOIRS": "R 80",
    "JUNCTIONS": "A 0 0|B 0 0|C 0 0",
    "PIPES": "P R A 500 150 130|Q B C 500 150 130",
    "VALVES": "V A B 100 PRV 30",
}


def run(folder, flow, events=(), duration=120, **controller):
    draw = {"at": 0, "set": {"node.C.burst": flow / 30**0.5}}
    valves = {"V": {"controller": {"type": "pilot", "target": 30, **controller}}}
    result = twin.run(transient(folder, NET, valves=valves, events=[draw, *events], duration=duration))
    assert result.summary["unconverged_steps"] == 0
    return result


def nudge(flow):
    return [{"at": 1, "set": {"node.C.burst": 1.05 * flow / 30**0.5}}]


def test_it_holds_its_outlet(tmp_path):
    outlet = run(tmp_path, 10, nudge(15))["valve.V.outlet_pressure"]
    assert np.abs(outlet[:100] - 30).max() < 1e-4
    assert outlet.min() < 29
    assert outlet[-1] == pytest.approx(30, abs=0.01)


def test_it_moves_as_its_equation_says_and_closes_faster_than_it_opens(tmp_path):
    speeds = {}
    for target, alpha in ((29, 10e-6), (31, 1.1e-6)):
        result = run(tmp_path, 10, [{"at": 1, "set": {"valve.V.target": target}}], duration=3)
        lift, error = result["valve.V.opening"] * 0.026, target - result["valve.V.outlet_pressure"]
        speeds[target] = (lift[101] - lift[100]) / 0.01
        assert speeds[target] == pytest.approx(3700 * (0.02732 - lift[101]) * alpha * error[101], rel=0.01)
    assert -speeds[29] > 5 * speeds[31] > 0


@pytest.mark.parametrize(
    ("flow", "delay", "hunts"), [(1, 0, False), (1, 0.1, True), (2, 0.1, False), (20, 0.1, False)]
)
def test_with_a_delay_it_hunts_at_low_flow_only(tmp_path, flow, delay, hunts):
    swing = np.ptp(run(tmp_path, flow, nudge(flow), 300, delay=delay)["valve.V.outlet_pressure"][-3000:])
    assert swing > 0.5 if hunts else swing < 0.05


def test_it_is_trimmed_from_a_remote_node(tmp_path):
    result = run(tmp_path, 10, nudge(20), 300, node="C", trim=0.05)
    assert result["node.C.pressure"][-1] == pytest.approx(30, abs=0.02)
    assert result["valve.V.outlet_pressure"][-1] > 33
