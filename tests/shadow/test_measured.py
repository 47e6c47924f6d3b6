"""The shadow on measured data, and its calibrated model of L-Town."""

import json

import numpy as np
import pytest
import yaml

import twin
from tests.shadow.village import alarms_in, shadow
from tests.support.measured import in_epanet, rms, table
from tests.support.paths import SHARED

pytestmark = pytest.mark.shared

EXNING, INFLOW = SHARED / "cases/exning", SHARED / "cases/real-inflow"
WITHHELD = [f"node.node_{number}.head" for number in ("0745", "0754", "0492", "1106")]


@pytest.mark.parametrize(("withheld", "most"), [([], 0.3), (WITHHELD, 0.4)])
def test_exning(tmp_path, withheld, most):
    sensors = yaml.safe_load((EXNING / "shadow.yaml").read_text())["shadow"]["sensors"]
    kept = json.dumps([one for one in sensors if one["tag"] not in withheld])
    flags = ("--replay", EXNING / "readings.csv", "--set", f"shadow.sensors={kept}")
    assert shadow(EXNING / "shadow.yaml", tmp_path, *flags) == 0
    series, doubts, read = (
        table(f) for f in (tmp_path / "series.csv", tmp_path / "uncertainty.csv", flags[1])
    )
    judged = withheld or [one["tag"] for one in sensors[3:]]
    errors = np.array([series[tag] - read[tag] for tag in judged])[:, 24:]
    stated = np.array([doubts[tag] for tag in judged])[:, 24:]
    assert rms(errors) < most
    assert np.mean(np.abs(errors) < 2 * stated) > 0.9
    assert rms(stated) < 4 * rms(errors)
    assert series["shadow.quality"][24:].all()
    assert alarms_in(tmp_path) == []


def test_a_lone_meter_is_followed_without_an_alarm(tmp_path):
    assert shadow(INFLOW / "shadow.yaml", tmp_path, "--replay", INFLOW / "inflow.csv") == 0
    read = table(INFLOW / "inflow.csv")["inflow"]
    assert rms((table(tmp_path / "series.csv")["link.1.flow"] - read)[168:]) < 0.02 * read.mean()
    assert alarms_in(tmp_path) == []


def test_a_lone_meter_that_freezes_is_caught(tmp_path):
    header, *rows = (INFLOW / "inflow.csv").read_text().splitlines()[:301]
    rows[250:274] = [f"{row.split(',')[0]},{rows[249].split(',')[1]}" for row in rows[250:274]]
    (tmp_path / "frozen.csv").write_text("\n".join([header, *rows]))
    assert shadow(INFLOW / "shadow.yaml", tmp_path / "out", "--replay", tmp_path / "frozen.csv") == 0
    (alarm,) = alarms_in(tmp_path / "out")
    assert alarm["fault"] == "stuck"
    assert 250 * 3600 < alarm["time"] < 258 * 3600 < 274 * 3600 <= alarm["cleared"]


def test_the_calibrated_model_of_ltown(tmp_path):
    cases, inp = SHARED / "cases", SHARED / "networks/L-TOWN.inp"
    flags = ("--replay", cases / "ltown-feed.csv", "--set", "duration=726900", "--set", "record=[]")
    assert shadow(cases / "ltown-shadow.yaml", tmp_path, *flags) == 0
    truth, read = table(cases / "ltown-truth.csv"), table(tmp_path / "sensors.csv")
    times = truth.pop("time")
    rows = (times[times <= 726_900] / 300).astype(int)
    running, levels = read["link.PUMP_1.flow.reading"][rows] > 1, read["node.T1.pressure.reading"][rows]
    nodes = [twin.load(inp).model.node_index[tag.split(".")[1]] for tag in truth]
    true = np.array(list(truth.values())).T[: len(rows)]
    before, after = (
        rms(in_epanet(model, rows * 300, {"PUMP_1": running}, {"T1": levels})[:, nodes] - true)
        for model in (inp, tmp_path / "calibrated.inp")
    )
    assert after < 0.4 * before


def test_the_calibrated_model_of_exning_follows_its_meters(tmp_path):
    assert shadow(EXNING / "shadow.yaml", tmp_path, "--replay", EXNING / "readings.csv") == 0
    read = table(EXNING / "readings.csv")
    loggers = [tag for tag in read if tag.startswith("node.node") and tag.endswith("head")]
    run = twin.run(twin.load(tmp_path / "calibrated.inp", duration="95h", control_step="1h", record=loggers))
    assert rms([run[tag] - read[tag] for tag in loggers]) < 1.0
    assert (
        min(table(tmp_path / "leakage.csv")[f"zone.{zone}.leaks"].min() for zone in zones_in(tmp_path)) >= 0
    )


def zones_in(folder):
    return json.loads((folder / "summary.json").read_text())["shadow"]["zones"]
