"""A report says what the folder's own files say."""

import hashlib
import json
import re
from datetime import datetime, timedelta
from importlib.metadata import version

import numpy as np
import pytest

from adapters.cli import execute
from adapters.live.served import serving
from tests.support.guides import run_guide
from tests.support.paths import ROOT
from tests.support.reports import Read, columns, shadowed_district, stored
from tests.support.served import write_scenario
from tests.support.services import free_port
from twin import load

HYDRANT = [{"at": "4h", "set": {"node.8.extra_demand": 10}}]
PRESSURE = "node.10.pressure"


@pytest.mark.parametrize("quantity", ["pressure", "head"])
def test_a_run_leads_with_its_valves_error(results, tmp_path, quantity):
    text = (ROOT / "configs/district.inp").read_text().replace(" 8   0   ", " 8   6   ")
    (tmp_path / "hill.inp").write_text(text)
    record = [f"node.*.{quantity}", "valve.*.*"]
    leakage = {"model": "power", "beta": 4.9e-9, "alpha": 1.0}
    folder = results(
        "run", "--set", "seed=3", network="hill.inp", record=record, events=HYDRANT, leakage=leakage
    )
    read, summary, series = Read(folder), stored(folder), columns(folder / "series.csv")
    assert f"node 10 was on average {summary['valves']['PRV']['mean_abs_error_m']:.3f} m" in read.answer
    assert np.array_equal(read.trace("PRV: pressure, m", "node 10")["y"], series["valve.PRV.remote_pressure"])
    assert np.array_equal(read.trace("PRV: flow, L/s", "flow")["x"], series["time"] / 3600)

    lowest = series[f"node.8.{quantity}"].min() - 6 * (quantity == "head")
    assert f"at least {lowest:.1f} m (node 8,".replace("-", "−") in read.findings["Pressure"]
    on_map = read.mapped("Lowest pressure at each node")
    assert (sorted(map(int, on_map)), on_map["8"]) == ([4, 5, 6, 7, 8, 9, 10], lowest)
    assert read.trace("Pressure at the nodes with demand, m", "lowest")["y"].min() == lowest
    assert read.trace("Volume, m³")["x"] == list(summary["volumes_m3"].values())

    inputs = str(read.tables[""])
    for fact in (hashlib.sha256(text.encode()).hexdigest(), "seed = 3", f"prvtwin {version('prvtwin')}"):
        assert fact in inputs
    assert read.tables["Event At"] == [["E1", "4h", "node.8.extra_demand = 10"]]


@pytest.mark.parametrize(
    "keys",
    [
        {"record": []},
        {"duration": 0},
        {"valves": None, "record": ["link.1.flow"]},
        {"valves": {"PRV": {}}, "warm_up": "7h"},
        {"valves": {"PRV": {"controller": {"type": "fixed", "target": 30}}}, "record": None},
    ],
    ids=str,
)
def test_a_sparse_run_has_a_report_too(results, keys):
    folder = results(**keys)
    assert execute(["report", str(folder)]) == 0
    words = (folder / "report.html").read_text("utf-8").partition("<body>")[2].partition("<script")[0]
    assert "district.inp" in words
    assert not {"nan", "None", "inf"} & set(words.replace(">", " ").replace("<", " ").split())


def test_dates_follow_the_time_zone_through_a_change_of_the_clocks(results):
    read = Read(results(start="2026-03-29 00:00", timezone="Europe/Oslo", control_step="1h"))
    assert list(read.trace("PRV: flow, L/s", "flow")["x"] / 3.6e6 % 24) == [0, 1, 3, 4, 5, 6, 7]


def test_doubts_are_told_before_the_answer(results, capsys):
    folder = results()
    summary = stored(folder) | {"complete": False, "unconverged_steps": 2, "warnings": ["Check link 9."]}
    (folder / "summary.json").write_text(json.dumps(summary))
    assert execute(["report", str(folder)]) == 0
    assert "did not converge in 2 steps" in capsys.readouterr().err
    text = (folder / "report.html").read_text("utf-8")
    assert text.index("stopped before its end") < text.index("did not converge") < text.index("on average")
    assert "Check link 9." in text


def test_a_served_run_lists_its_writes_and_can_be_reported_while_it_goes(tmp_path):
    scenario = load(write_scenario(tmp_path, start=None, duration="1h"))
    with serving(scenario, tmp_path / "out", {}, speed=1e6) as served:
        served.hub.write({"valve.PRV.target": 25}, "web", "127.0.0.1")
        assert "still going" in Read(tmp_path / "out").report.doubts[0]
        served.run()
    read = Read(tmp_path / "out")
    assert (read.report.kind, read.report.doubts) == ("Served run", [])
    assert read.tables["Outside writes"] == [["0s", "valve.PRV.target", "25", "web 127.0.0.1"]]


def test_an_intermittent_supply_leads_with_who_got_water(results):
    tanks = [
        {"node": node, "height": height, "count": 20, "volume": 1} for node, height in (("4", 5), ("10", 60))
    ]
    folder = results(roof_tanks=tanks)
    read, nodes = Read(folder), columns(folder / "equity.csv")
    assert read.answer.startswith(f"Customers got {100 * stored(folder)['equity']['supply_ratio']:.0f} % of")
    assert "node 10 got 0 %" in read.answer
    shares = dict(zip(nodes["node"], 100 * nodes["supply_ratio"], strict=True))
    assert read.mapped("Share of its demand that each node got") == shares
    assert read.trace("Roof tanks, %", "full")["y"][-1] == 50
    lorenz = read.trace("Share of the water, %", "this run")
    assert 1 - np.trapezoid(lorenz["y"], lorenz["x"]) / 5000 == pytest.approx(
        stored(folder)["equity"]["gini"]
    )


def test_a_surge_leads_with_joukowskys_rise(results, tmp_path):
    pipes = "a R J 500 200 1e6\nb J END 500 200 1e6"
    text = f"[RESERVOIRS]\nR 100\n[JUNCTIONS]\nJ 0\nEND 0\n[PIPES]\n{pipes}\n[OPTIONS]\nUnits LPS\n"
    (tmp_path / "line.inp").write_text(text)
    events = [{"at": time, "set": {"node.END.extra_demand": flow}} for time, flow in ((0, 10), (1, 0))]
    keys = {"network": "line.inp", "valves": None, "record": None, "control_step": 0.1, "duration": 6}
    read, rise = (
        Read(results(engine="transient", events=events, **keys)),
        1000 * 0.01 / (np.pi * 0.1**2) / 9.81,
    )
    peak, trough = map(float, re.findall(r"([\d.]+) m (?:at|in)", read.answer))
    assert (peak, trough) == pytest.approx((100 + rise, 100 - rise), abs=0.1)
    ((title, _),) = (item for item in read.plots.items() if item[0].startswith("Envelope from R to "))
    assert read.trace(title, "highest in each pipe")["y"] == pytest.approx(100 + rise, abs=0.1)
    assert read.mapped("The lowest pressure at each node") == pytest.approx(
        {"J": trough, "END": trough}, abs=0.1
    )


def test_a_network_that_fills_shows_when_water_arrived(results):
    keys = {"transient": {"start": "empty", "step": 0.1}, "valves": None, "record": [], "control_step": 10}
    folder = results(engine="transient", duration="1h", **keys)
    read, nodes = Read(folder), columns(folder / "equity.csv")
    assert "Water reached the last node after" in read.answer
    assert read.mapped("When water arrived") == dict(
        zip(nodes["node"], nodes["first_wet_s"] / 60, strict=True)
    )


def test_a_shadow_leads_with_the_alarm_that_stands(tmp_path):
    file, feed = shadowed_district(tmp_path, start=None)
    assert execute(["shadow", str(file), "--replay", str(feed), "--out", str(tmp_path / "out")]) == 0
    read, (alarm,) = Read(tmp_path / "out"), stored(tmp_path / "out", "alarms.json")
    raised = f"{datetime(2026, 1, 5) + timedelta(seconds=alarm['time']):%H:%M} on 6 Jan 2026"
    assert read.answer == f"One alarm stands. {alarm['message']} It was raised at {raised}."
    assert np.isnan(read.trace("Sensors and alarms", "suspect pipes")["x"]).sum() == len(alarm["links"]) + 1
    title = next(title for title in read.plots if title.endswith(".pressure, m"))
    assert np.array_equal(read.trace(title, "reading")["y"], columns(feed)[title.removesuffix(", m")])


def test_a_suite_leads_with_its_first_breach_and_never_passes_with_a_run_cut_short(results):
    cases = {
        "calm": {"expect": [{"tag": "node.*.pressure", "max": 60, "to": "4h"}]},
        "fire": {"events": HYDRANT, "expect": [{"tag": PRESSURE, "min": 20, "from": "3h", "name": "enough"}]},
    }
    folder = results("test", status=1, cases=cases)
    (calm,), (fire,) = folder.glob("*/calm"), folder.glob("*/fire")
    read, series = Read(folder), columns(fire / "series.csv")
    first = np.argmax((series[PRESSURE] < 20) & (series["time"] >= 3 * 3600))
    assert read.answer.startswith("Failed: 1 of 2 expectations")
    assert f"/fire, at {series['time'][first]:.0f} s" in read.answer
    assert read.trace("✗ enough", "first breach")["y"] == [series[PRESSURE][first]]
    assert "/fire: Full demand was drawn at a pressure below 0" in read.report.warnings[0]
    assert Read(calm).answer == "Passed: the expectation held."
    (fire / "summary.json").unlink()
    assert Read(folder).answer.startswith("No verdict: fire did not finish")


def test_the_commands_of_the_guide_work(tmp_path):
    quick = ["--speed=1e6", f"--set=web.port={free_port()}", "--set=opcua=null", "--set=mqtt=null"]
    served, reported = run_guide(
        "docs/dashboard.md", tmp_path, lambda words: words + quick * (words[0] == "serve")
    )
    assert "Dashboard  http://127.0.0.1:" in served.stdout
    assert reported.stdout.startswith("Under valve PRV")
