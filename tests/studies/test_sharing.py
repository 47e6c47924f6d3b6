"""Two valves that feed one zone under remote control."""

import pytest

import twin
from tests.support.paths import SHARED

TWO_INLETS = """\
[OPTIONS]
Units LPS
[RESERVOIRS]
R1 {head}
R2 60
[JUNCTIONS]
I1 0 0
I2 0 0
A 0 0
B 5 0
M 0 10 day
N 0 10 day
[PIPES]
1 R1 I1 300 200 120
2 R2 I2 900 200 120
3 A M 600 150 120
4 B N 900 150 120
5 M N 300 150 120
[VALVES]
V1 I1 A 150 PRV 30
V2 I2 B 150 PRV 25
[PATTERNS]
day 0.3 0.3 0.3 0.3 0.5 0.8 1.1 1.4 1.5 1.4 1.2 1.1 1.1 1.1 1.1 1.1 1.2 1.4 1.5 1.3 1.1 0.9 0.6 0.4
[END]
"""
LAWS = ["hl", "res", "sd", "pid", "pilot", "adaptive", "ideal"]


def shared_run(file, valves, law, gauges, **keys):
    """The run's second day, its scores, and the first valve's share of the flow."""
    own = {"type": law} | {"sd": {"gain": 0.0005}, "pid": {"kp": 1e-4, "ki": 1.5e-6}}.get(law, {})
    steered = {
        name: {"stroke_time": 5000, "opening": opening, "controller": own | {"node": node, "target": target}}
        for name, opening, (node, target) in zip(valves, (1.0, 0.3), gauges, strict=True)
    }
    keys = {"demand": {"interpolate": True}, "record": ["valve.*.*", "node.?.head"]} | keys
    run = twin.run(
        twin.load(file, duration="48h", warm_up="24h", control_step="5min", valves=steered, **keys)
    )
    assert run.summary["unconverged_steps"] == 0
    first, second = (run[f"valve.{name}.flow"][288:] for name in valves)
    return run, run.summary["valves"], first / (first + second)


@pytest.fixture
def zone(tmp_path):
    def run(law, gauges=(("N", 20), ("N", 20)), head=80, **keys):
        (tmp_path / "zone.inp").write_text(TWO_INLETS.format(head=head))
        return shared_run(tmp_path / "zone.inp", ("V1", "V2"), law, gauges, **keys)

    return run


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("gauges", [(("N", 20), ("N", 20)), (("N", 20), ("M", 17))])
def test_both_valves_stay_in_use(zone, law, gauges):
    _, scores, share = zone(law, gauges)
    assert 0.3 < share.min() <= share.max() < 0.75
    assert max(own["travel"] for own in scores.values()) < 0.6
    assert scores["V1"]["mean_abs_error_m"] < (0.1 if law in ("hl", "pilot", "adaptive", "ideal") else 5)


def test_without_sharing_two_gauges_fight_until_one_valve_is_shut(zone):
    assert zone("hl", (("N", 20), ("M", 17)), sharing={"enabled": False})[2].min() > 0.99


def test_the_gauge_with_the_least_to_spare_rules(zone):
    run = zone("hl", (("N", 15), ("M", 22)))[0]
    assert run["valve.V2.remote_pressure"][288:] == pytest.approx(22, abs=0.2)
    assert run["valve.V1.remote_pressure"][288:].min() > 15


@pytest.mark.parametrize(("offsets", "apart"), [({}, 0.0), ({"V2": 0.1}, 0.1)])
def test_outlet_heads_keep_in_step(zone, offsets, apart):
    run = zone("hl", sharing={"offsets": offsets})[0]
    assert (run["node.B.head"] - run["node.A.head"])[288:].mean() == pytest.approx(apart, abs=0.01)


def test_a_valve_with_too_little_head_does_not_hold_the_other_back(zone):
    assert zone("hl", head=19)[1]["V2"]["mean_abs_error_m"] < 0.25


def test_a_valve_whose_gauge_dies_follows_the_other_gauge(zone):
    keys = {"sensors": {"m": {"tag": "node.M.pressure", "dropout": 1}}}
    _, scores, share = zone("hl", (("N", 20), ("M", 25)), **keys)
    assert scores["V1"]["mean_abs_error_m"] < 0.1
    assert share.max() < 0.7


def test_a_stuck_valve_is_left_out(zone):
    keys = {"actuators": {"V1": {}}, "events": [{"at": "26h", "set": {"actuator.V1.stuck": 1}}]}
    assert zone("hl", **keys)[1]["V2"]["mean_abs_error_m"] < 0.25


@pytest.mark.parametrize("fail_safe", ["hold", "close"])
def test_a_fail_safe_has_the_last_word(zone, fail_safe):
    keys = {"comms": True, "watchdogs": {"V1": {"timeout": "10min", "fail_safe": fail_safe}}}
    opening = zone("sd", events=[{"at": "22h", "set": {"comms.down": 1}}], **keys)[0]["valve.V1.opening"]
    assert set(opening[288:]) == {0 if fail_safe == "close" else opening[22 * 12]}


@pytest.mark.parametrize("law", ["sd", "adaptive"])
def test_a_slow_link_does_not_set_them_swinging(zone, law):
    _, scores, share = zone(law, comms={"delay": "5min"})
    assert 0.4 < share.min() <= share.max() < 0.7
    assert scores["V1"]["travel"] < 0.7


@pytest.mark.shared
@pytest.mark.parametrize("law", LAWS)
def test_l_town(law):
    keys = {"record": ["valve.*.*"], "demand": {"interpolate": True, "noise": 0.1}}
    gauges = (("n50", 25), ("n105", 40))
    _, scores, share = shared_run(SHARED / "networks/L-TOWN.inp", ("PRV-1", "PRV-2"), law, gauges, **keys)
    assert 0.4 < share.min() <= share.max() < 0.6
    assert scores["PRV-1"]["mean_abs_error_m"] < (5 if law in ("res", "sd", "pid") else 0.05)
    assert max(own["travel"] for own in scores.values()) < 1.2
