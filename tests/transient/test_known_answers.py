"""Water hammer against closed forms and a textbook."""

import math

import numpy as np
import pytest

import twin
from tests.support.agreement import imbalance
from tests.support.pipelines import SMOOTH, G, area, transient


def stop(node, flow, at=0.1):
    return [{"at": at, "set": {f"node.{node}.extra_demand": -flow}}]


def upward_crossings(time, values):
    at = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    return time[at] - values[at] * (time[at + 1] - time[at]) / (values[at + 1] - values[at])


def one_pipe(folder, length=1000, head=100, roughness=SMOOTH, **keys):
    net = {"RESERVOIRS": f"R {head}", "JUNCTIONS": "J 0 35", "PIPES": f"P R J {length} 300 {roughness}"}
    return twin.run(transient(folder, net, events=stop("J", 35), **{"duration": 20, **keys}))


@pytest.mark.parametrize(("length", "speed"), [(1000, 1000), (1003, 1000), (65, 1000), (500, 350)])
def test_joukowsky_rise_and_period(tmp_path, length, speed):
    result = one_pipe(tmp_path, length, transient={"wave_speed": speed})
    rise = result["node.J.head"] - 100
    assert rise.max() == pytest.approx(speed * 0.035 / area(300) / G, rel=0.005)
    period = np.diff(upward_crossings(result.time, rise)[1:]).mean()
    assert period == pytest.approx(4 * length / speed, rel=0.005)
    assert imbalance(result.summary) < 1e-6


def test_a_junction_transmits_by_area_over_wave_speed(tmp_path):
    net = {
        "RESERVOIRS": "R 100",
        "JUNCTIONS": "T 0 0|J 0 20|K 0 0",
        "PIPES": f"A R T 2000 400 {SMOOTH}|B T J 500 200 {SMOOTH}|C T K 1000 300 {SMOOTH}",
    }
    keys = {"pipes": {"C": 500}}
    result = twin.run(transient(tmp_path, net, transient=keys, events=stop("J", 20), duration=1))
    share = 2 * area(200) / (area(400) + area(200) + 2 * area(300))
    assert result["node.T.head"][-1] - 100 == pytest.approx(share * 1000 * 0.02 / area(200) / G, rel=1e-4)


def test_wave_speed_from_the_wall(tmp_path):
    result = one_pipe(tmp_path, transient={"wall": {"material": "steel", "thickness": 0.006}}, duration=1)
    speed = math.sqrt(2.19e9 / 998 / (1 + 2.19 * 0.3 / (207 * 0.006)))
    assert result["node.J.head"].max() - 100 == pytest.approx(speed * 0.035 / area(300) / G, rel=0.006)


def test_surge_tank_period_and_amplitude(tmp_path):
    result = one_pipe(tmp_path, transient={"surge_tanks": {"J": {"area": 0.5}}}, duration=600)
    omega, level = math.sqrt(G * area(300) / (1000 * 0.5)), result["node.J.head"] - 100
    period = np.diff(upward_crossings(result.time, level)[1:]).mean()
    assert period == pytest.approx(2 * math.pi / omega, rel=0.002)
    assert level[-17000:].max() == pytest.approx(0.035 / (0.5 * omega), rel=0.005)
    assert imbalance(result.summary) < 1e-6


def test_surge_tank_spills_at_its_rim(tmp_path):
    result = one_pipe(tmp_path, transient={"surge_tanks": {"J": {"area": 0.5, "height": 101}}}, duration=80)
    assert result["node.J.pressure"].max() == pytest.approx(101, abs=0.001)
    assert result.summary["leaked_m3"]["overflow"] > 0.1
    assert imbalance(result.summary) < 1e-6


def test_air_vessel_period_and_throttle(tmp_path):
    free = one_pipe(tmp_path, transient={"air_vessels": {"J": {"air": 20}}}, duration=300)
    omega = math.sqrt(G * area(300) / 1000 * 1.2 * 110.33 / 20)
    crossings = upward_crossings(free.time, free["node.J.head"] - 100)
    assert np.diff(crossings[1:]).mean() == pytest.approx(2 * math.pi / omega, rel=0.01)
    damped = one_pipe(
        tmp_path, transient={"air_vessels": {"J": {"air": 20, "throttle": 0.004}}}, duration=300
    )
    assert np.ptp(damped["node.J.head"][-10000:]) < 0.3 * np.ptp(free["node.J.head"][-10000:])


def test_relief_valve_caps_the_rise(tmp_path):
    result = one_pipe(tmp_path, transient={"relief_valves": {"J": {"pressure": 110, "capacity": 10}}})
    peak, b = result["node.J.pressure"].max(), 1000 / G / area(300)
    assert peak == pytest.approx(100 + b * (0.035 - 0.01 * math.sqrt(peak - 110)), abs=0.01)
    assert result.summary["leaked_m3"]["relief"] > 0


def test_textbook_closure(tmp_path):
    """f = 0.018 is given as a loss coefficient, which is spread along the pipe."""
    net = {"RESERVOIRS": "R 150", "JUNCTIONS": "J 0 0", "PIPES": f"P R J 600 500 {SMOOTH} {0.018 * 1200}"}
    events = [
        {"at": 0, "set": {"node.J.burst": 9 * math.sqrt(2 * G)}},
        {"at": 0, "over": 2.1, "exponent": 1.5, "set": {"node.J.burst": 0}},
    ]
    result = twin.run(transient(tmp_path, net, transient={"wave_speed": 1200}, events=events, duration=4))
    head = result["node.J.head"]
    assert (result["link.P.flow"][0], head[0]) == pytest.approx((477.4, 143.49), rel=0.001)
    assert (head.max(), head.min()) == pytest.approx((284.9, 93.2), rel=0.01)
    assert (result.time[head.argmax()], result.time[head.argmin()]) == pytest.approx((1.1, 2.6), abs=0.05)


def test_a_cavity_holds_the_vapour_pressure_for_as_long_as_the_waves_say(tmp_path):
    """Each wave round trip takes 2·(30 m)/B off the column's speed, which gives the cavity's history."""
    result = one_pipe(tmp_path, head=20, duration=7)
    pressure, b = result["node.J.pressure"], 1000 / G / area(300)
    first, second = 0.035 - 30 / b, 90 / b - 0.035
    assert pressure.min() == pytest.approx(-10, abs=1e-4)
    assert (pressure < -9.99).sum() * 0.01 == pytest.approx(2 + 2 * first / second, abs=0.02)
    cavity = result.summary["envelope"]["cavities"][0]
    assert (cavity["id"], cavity["time_s"]) == ("J", pytest.approx(2.1))
    assert cavity["volume_m3"] == pytest.approx(2 * first, rel=0.01)
    assert "vapour cavities" in result.summary["warnings"][0]
    assert imbalance(result.summary) < 1e-6


def test_no_point_of_a_rising_pipe_falls_below_vapour(tmp_path):
    net = {
        "RESERVOIRS": "R 60|S 50",
        "JUNCTIONS": "A 0 0|B 0 0|C 45 0",
        "PIPES": "P R A 100 300 130|Q B C 1000 300 130|T C S 100 300 130",
        "VALVES": "V A B 300 TCV 1",
    }
    result = twin.run(transient(tmp_path, net, events=[{"at": 1, "set": {"link.V.status": 0}}], duration=40))
    envelope = result.tables["envelope"]
    assert envelope["min_pressure_m"].min() == pytest.approx(-10, abs=1e-3)
    assert envelope["cavity_m3"][envelope["id"].index("Q")] > 0
    assert (
        imbalance(result.summary) * abs(result.summary["volumes_m3"]["stored"])
        < 1e-3 * envelope["cavity_m3"].sum()
    )


def test_unsteady_friction_damps_faster_and_adds_no_energy(tmp_path):
    peaks = {}
    for friction in ("steady", "unsteady"):
        result = one_pipe(tmp_path, roughness=130, transient={"friction": friction}, duration=40.1)
        cycles = (result["node.J.head"][11:] - 100).reshape(10, -1)
        peaks[friction] = cycles.max(axis=1)
        assert (np.diff((cycles**2).sum(axis=1)) < 0).all()
    assert peaks["unsteady"][0] == pytest.approx(peaks["steady"][0], rel=0.002)
    assert (peaks["unsteady"][1:] < peaks["steady"][1:]).all()
    assert peaks["unsteady"][-1] < 0.95 * peaks["steady"][-1]


def test_a_rigid_pipe_has_inertia(tmp_path):
    net = {"RESERVOIRS": "R 100", "JUNCTIONS": "J 0 35", "PIPES": f"P R J 50 300 {SMOOTH}"}
    events = [{"at": 0, "over": 10, "set": {"node.J.extra_demand": -35}}]
    result = twin.run(transient(tmp_path, net, step=0.1, events=events, duration=5))
    assert result.summary["transient"]["rigid_pipes"] == 1
    assert result["node.J.head"][-1] - 100 == pytest.approx(50 / G / area(300) * 0.0035, rel=1e-3)


def test_the_envelope_sees_what_no_row_recorded(tmp_path):
    fine, coarse = (one_pipe(tmp_path, 130, roughness=100, record_step=step) for step in (0.01, 10))
    pressure, table = fine["node.J.pressure"], coarse.tables["envelope"]
    row = table["id"].index("J")
    assert coarse["node.J.pressure"].max() < pressure.max() - 1
    assert (table["max_pressure_m"][row], table["min_pressure_m"][row]) == (pressure.max(), pressure.min())
    assert table["max_time_s"][row] == pytest.approx(fine.time[pressure.argmax()])
    assert table["max_pressure_m"][table["id"].index("P")] == pytest.approx(pressure.max())
    assert coarse.summary["envelope"]["max"]["id"] == "J"
