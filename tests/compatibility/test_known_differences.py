"""Where EPANET 2.3.5 is wrong, the twin gives the answer that is known without it."""

import pytest

import twin
from tests.support.epanet import run_epanet

MAIN = "[JUNCTIONS]\na 0 0\nb 0 10\n[RESERVOIRS]\nR 50\n[OPTIONS]\nUnits LPS\n[PIPES]\np R a 1 1000 140\n"
TANK = "[TANKS]\nT {floor} {level} 0 4 10\n"


@pytest.fixture
def both(tmp_path):
    def run(text):
        path = tmp_path / "model.inp"
        path.write_text(text)
        return twin.run(twin.load(path)), run_epanet(path)

    return run


def test_a_power_in_kw_is_converted_once(both):
    ours, theirs = both(MAIN + "[PUMPS]\nu a b POWER 0.98")  # lifts 10 L/s by 10 m
    assert ours["node.b.head"] == pytest.approx([60], abs=0.01)
    assert theirs.head("b") == pytest.approx([63.41], abs=0.01)


def test_a_pattern_changes_on_time_after_a_late_start(both):
    text = (
        "[JUNCTIONS]\na 0 10 p\n[TANKS]\nT 10 5 0 9 11.2838\n[PIPES]\np T a 1 1000 140\n[PATTERNS]\np 0 1\n"
    )
    ours, theirs = both(text + "[TIMES]\nDuration 1\nPattern Start 0:30\n[OPTIONS]\nUnits LPS")
    assert ours["node.T.head"][-1] == pytest.approx(15 - 0.01 * 1800 / 100, abs=1e-3)
    assert theirs.head("T")[-1] == pytest.approx(15, abs=1e-3)


def test_a_disabled_control_on_a_junction_does_nothing(both):
    ours, theirs = both(
        MAIN + "q a b 1 99 99\nr a b 1 99 99\n[CONTROLS]\nLINK q CLOSED IF NODE a ABOVE 1 DISABLED"
    )
    assert (ours["link.q.flow"][0], theirs.flow("q")[0]) == pytest.approx((5, 0), abs=1e-3)


def test_a_control_on_a_junction_shuts_a_gpv(both):
    valve = "[VALVES]\nv a b 100 GPV c\n[CURVES]\nc 0 0\nc 100 1\n"
    ours, theirs = both(MAIN + "q a b 99 99 99\n" + valve + "[CONTROLS]\nLINK v CLOSED IF NODE a ABOVE 1")
    assert ours["link.v.flow"][0] == 0
    assert theirs.flow("v")[0] > 5


def test_an_empty_tank_supplies_nothing(both):
    text = "[JUNCTIONS]\na 0 10\n[TANKS]\nT 60 0.1 0 9 11.285\n[RESERVOIRS]\nR 50\n[TIMES]\nDuration 1\n"
    text += "[PIPES]\np T a 1 1000 140\nq R a 1 1000 140 0 CV\n[OPTIONS]\nUnits LPS"
    ours, theirs = both(text)  # the tank holds 10 m³, and is empty after 1000.2 s
    assert ours.summary["volumes_m3"]["supplied"] == pytest.approx(26, abs=0.02)
    assert theirs.faulty == [1000]


def test_a_full_tank_takes_nothing_through_a_gpv(both):
    ours, theirs = both(
        TANK.format(floor=40, level=4)
        + MAIN
        + "q a b 1 99 99\n[VALVES]\nv a T 100 GPV c\n[CURVES]\nc 0 0\nc 10 6"
    )
    assert (ours["link.p.flow"][0], theirs.flow("p")[0]) == pytest.approx((10, 20), abs=0.01)


def test_a_pump_starts_into_an_empty_tank(both):
    text = TANK.format(floor=60, level=0) + MAIN + "q a b 1 99 99\n[PUMPS]\nu a T HEAD c\n[CURVES]\nc 10 10\n"
    ours, theirs = both(text + "[STATUS]\nu CLOSED\n[CONTROLS]\nLINK u OPEN AT TIME 1\n[TIMES]\nDuration 1")
    assert (ours["link.u.flow"][1], theirs.flow("u")[1]) == pytest.approx((10, 0), abs=0.01)


def test_a_control_on_a_reservoir_waits_for_its_level(both):
    ours, theirs = both(MAIN + "q a b 1 99 99\nr a b 1 99 99\n[CONTROLS]\nLINK q CLOSED IF NODE R ABOVE 99")
    assert (ours["link.q.flow"][0], theirs.flow("q")[0]) == pytest.approx((5, 0), abs=1e-3)


def test_a_zone_that_is_cut_off_draws_nothing_until_it_is_reopened(both):
    ours, theirs = both(
        MAIN + "q a b 1 999 99 0 CLOSED\n[CONTROLS]\nLINK q OPEN AT TIME 1\n[TIMES]\nDuration 1"
    )
    assert ours["link.p.flow"] == pytest.approx([0, 10], abs=1e-3)
    assert ours["node.b.pressure"] == pytest.approx([0, 50], abs=1e-3)
    assert "no source reached b" in ours.summary["warnings"][0]
    assert theirs.flow("p")[0] == pytest.approx(10, abs=0.01)
    assert theirs.head("b")[0] < -1e6
