"""The night-flow method, against case study I of Gomes, Sá Marques and Sousa."""

import csv

import numpy as np
import pytest

from tests.support.paths import SHARED

CASE = """\
network: district.inp
benefit:
  minimum_pressure: 22.45
  production_cost: 1.0
  selling_price: 1.5
  people: {"4": 417, "5": 833, "6": 833, "7": 834, "8": 833, "9": 833, "10": 417}
  connections: {"4": 139, "5": 238, "6": 238, "7": 278, "8": 238, "9": 238, "10": 139}
  sensitivity: {inlet_head: [], leak_exponent: [], use_exponent: []}
"""
PATTERN = [0.4] * 6 + [2.0, 2.0, 2.2, 2.2, 2.4, 2.4, 2.0, 2.0] + [1.7] * 4 + [2.2] * 3 + [1.5, 1.0, 0.5]
MODES = ("fixed", "time", "pressure")


@pytest.fixture
def case(district):
    district.write_text(CASE)
    return district


def near(value):
    return pytest.approx(value, rel=0.005)


def benefits(answer):
    return [answer[mode]["benefit"] for mode in MODES]


def check_the_table(answer):
    assert answer["before"] == {"loss_m3": near(398.40), "revenue_m3": near(1476.62)}
    assert (answer["fixed"]["loss_m3"], answer["fixed"]["revenue_m3"]) == near((211.04, 1464.42))
    assert benefits(answer) == near([181.25, 187.2, 195.6])
    assert 50 - answer["fixed"]["outlet_pressure_m"]["all_day"] == near(23.78)


def test_the_papers_table(study, case):
    check_the_table(study("benefit", case))


@pytest.mark.shared
def test_the_shared_case(study):
    check_the_table(study("benefit", SHARED / "cases/district-benefit.yaml"))


@pytest.mark.parametrize(
    ("fixed", "paper"), [(9, (210.06, 1466.35, 183.20)), (10, (209.08, 1468.28, 185.15))]
)
def test_the_papers_other_night_uses(study, case, fixed, paper):
    use = f"benefit.night_use={{per_person: {fixed}, per_person_pressure_dependent: {10 - fixed}}}"
    found = study("benefit", case, use)["fixed"]
    assert (found["loss_m3"], found["revenue_m3"], found["benefit"]) == near(paper)


def test_use_that_stops_need_not_count_as_loss(study, case):
    assert study("benefit", case, "benefit.unused_as_loss=false")["fixed"]["benefit"] == near(187.8)


def test_the_critical_node_just_has_its_minimum_in_each_period(study, case, tmp_path):
    study("benefit", case, "benefit.night=[23h, 6h]")
    rows = list(csv.DictReader((tmp_path / "out/series.csv").read_text().splitlines()))
    lowest = {mode: np.array([float(row[f"{mode}.lowest_pressure"]) for row in rows]) for mode in MODES}
    by_night = np.roll(lowest["time"], 1)
    least = [lowest["fixed"].min(), by_night[:7].min(), by_night[7:].min(), *lowest["pressure"]]
    assert least == pytest.approx([22.45] * 27, abs=0.002)


def test_a_non_domestic_user_is_billed_and_not_lost(study, case):
    plain = study("benefit", case)["before"]
    hospital = study("benefit", case, "benefit.non_domestic={7: {fixed: 600, pressure_dependent: 400}}")[
        "before"
    ]
    moved = plain["loss_m3"] - hospital["loss_m3"]
    assert 23 < moved < 24  # 1 m³/h, at pressures a little below the night's
    assert hospital["revenue_m3"] - plain["revenue_m3"] == pytest.approx(moved)


def test_a_measured_inflow_is_the_same_as_demands_that_match_it(study, case, tmp_path):
    rows = [
        f"0{day}.02.2026 {hour:02}:{minute};" + f"{52.08 * 1.2 * factor * wobble:.4f}".replace(".", ",")
        for day, wobble in ((1, 0.9), (2, 1.1))
        for hour, factor in enumerate(PATTERN)
        for minute in ("00", "30")
    ]
    (tmp_path / "inflow.csv").write_text("\n".join(["Zeit;Zulauf [m³/h]", *rows]), "cp1252")
    measured = study("benefit", case, "benefit.inflow=inflow.csv")
    assert sum(measured["before"].values()) == pytest.approx(1.2 * 52.08 * sum(PATTERN), rel=2e-4)
    assert benefits(measured) == pytest.approx(
        benefits(study("benefit", case, "demand.multiplier=1.2")), rel=1e-3
    )


def test_sensitivity_is_what_a_changed_input_gives(study, case, tmp_path):
    rows = study("benefit", case, "benefit.sensitivity={inlet_head: [8], leak_exponent: [1.4]}")[
        "sensitivity"
    ]
    assert [(row["varied"], row["value"]) for row in rows[:2]] == [("inlet_head", 8), ("leak_exponent", 1.4)]
    steeper = study("benefit", case, "benefit.leak_exponent=1.4")
    network = tmp_path / "district.inp"
    network.write_text(network.read_text().replace(" 1   50", " 1   58"))
    for row, answer in zip(rows, (study("benefit", case), steeper), strict=False):
        assert [row[mode] for mode in MODES] == pytest.approx(benefits(answer), rel=1e-3)


def test_the_year_and_the_payback(study, case):
    answer = study("benefit", case, "benefit.investment={fixed: 30000, time: 40000}", "benefit.upkeep=1000")
    assert answer["fixed"]["payback_years"] == near(30_000 / (365 * 181.25 - 1000))
    assert answer["pressure"]["payback_years"] is None
    assert (
        study("benefit", case, "benefit.investment=1", "benefit.upkeep=1e6")["time"]["payback_years"] is None
    )


def test_a_valve_already_at_its_lowest_setting_earns_nothing_more(study, case):
    answer = study("benefit", case, "benefit.before=inp", "benefit.minimum_pressure=21.99")
    assert abs(answer["fixed"]["benefit"]) < 0.3 < answer["time"]["benefit"]


def test_a_bare_inp_is_priced_on_defaults_that_it_names(study, case):
    assert min(benefits(study("benefit", case.with_suffix(".inp")))) > 0
    for key in ("study.minimum_pressure", "study.production_cost", "benefit.people", "benefit.before"):
        assert f"Set {key}" in study.said


def test_a_minimum_out_of_reach_is_named(study, case):
    study("benefit", case, "benefit.minimum_pressure=46")
    assert "No setting gives 46 m at 10." in study.said


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("benefit.people=100000", "leaves no loss"),
        ("benefit.people={99: 1}", "no node '99'"),
        ("benefit.valve=PVR", "Did you mean 'PRV'"),
        ("benefit.night=[6h, 6h]", "ends when it starts"),
        ("benefit.inflow=none.csv", "none.csv"),
        ("edits.shut=[PRV]", "no valve that feeds a demand"),
    ],
)
def test_refusals(study, case, tmp_path, setting, message):
    assert message in study("benefit", case, setting, status=2)
    assert not (tmp_path / "out").exists()
