"""`twin tune`, against a scan, the stability limit of the SD law, and laws with a known best."""

import csv
import json
import signal
import subprocess
import time

import numpy as np
import pytest

import twin
from tests.support import guides
from tests.support.processes import child
from twin.scenario.loading import vary
from twin.studies.hunting import swings

SD = ("valves.PRV.controller.type=sd", "valves.PRV.controller.gain=0.0005")
RANGE = "tune={valve: PRV, parameters: {gain: [0.0001, 0.01]}}"
SHORT = ("duration=12h", "warm_up=4h", "control_step=15min", "valves.PRV.stroke_time=null")
OFFSET = '''
from controllers import Controller, NodePressure, RemoteSettings

class Keys(RemoteSettings):
    a: float = 1.0
    n: int = 1

class Offset(Controller[Keys]):
    """Misses its target by 0.1 m at a = 2.5 and n = 7, and by more elsewhere. It fails above a = 4."""
    settings_model = Keys

    def update(self, m):
        if self.settings.a > 4:
            raise ValueError("too much")
        return NodePressure(m.target + 0.1 + abs(self.settings.a - 2.5) + abs(self.settings.n - 7) / 5)
'''


def test_the_sd_gain_beats_a_scan_and_its_edge_is_the_theorys(study, district, tmp_path):
    answer = study("tune", district, *SD, RANGE)
    best = twin.load(tmp_path / "out/best.yaml")
    run = twin.run(best)
    assert run.summary["valves"]["PRV"]["mean_abs_error_m"] == answer["best"]["objective"]
    for gain in [*np.linspace(1e-4, 1e-2, 30), *np.geomspace(1e-4, 1e-2, 30)]:
        scanned = twin.run(vary(best, {"valves.PRV.controller.gain": gain, "record": []})).summary
        assert answer["best"]["objective"] <= scanned["valves"]["PRV"]["mean_abs_error_m"]
    calm = twin.run(twin.load(district))
    limit = (2 * calm["valve.PRV.opening"] / (2.8 * calm["valve.PRV.head_loss"]))[288:].min()
    edges = answer["stability"]["PRV.gain"]
    assert 0.001 < edges["hunts_above"] < 0.0028
    assert edges["hunts_above"] == pytest.approx(limit, rel=0.02)
    assert edges["margin"] == pytest.approx(limit / answer["best"]["parameters"]["PRV.gain"], rel=0.02)
    assert "close to the edge of hunting" in study.said


def test_a_margin_to_hunting_is_kept(study, district):
    answer = study("tune", district, *SD, RANGE, "tune.margin=2", "tune.trials=20")
    assert 2 <= answer["stability"]["PRV.gain"]["margin"] < 2.2
    assert "edge of hunting" not in study.said


def test_a_bare_inp_gets_gliding_demands_and_a_best_run_below_0_m_is_warned_of(study, district):
    inp = district.with_suffix(".inp")
    gliding = study("tune", inp, "tune.trials=10")["best"]["scores"]["lowest_pressure_m"]
    assert "Demands glide" in study.said
    jumping = study("tune", inp, "tune.trials=10", "demand.interpolate=false")["best"]["scores"]
    assert jumping["lowest_pressure_m"] < -100 < gliding
    assert "best: Full demand was drawn at a pressure below 0" in study.said


def test_a_law_of_ones_own_with_a_whole_number_and_candidates_that_fail(study, district, tmp_path):
    (tmp_path / "offset.py").write_text(OFFSET)
    keys = "tune={controller: {type: offset.py}, parameters: {a: [0, 5], PRV.n: [0, 12]}, trials: 250}"
    answer = study("tune", district, *SHORT, keys)
    assert answer["best"]["parameters"] == {"PRV.a": pytest.approx(2.5, abs=0.02), "PRV.n": 7}
    assert answer["failed"] > 5
    assert "ValueError: too much (offset.py, line" in study.said
    assert twin.run(twin.load(tmp_path / "out/best.yaml")).summary["valves"]["PRV"]["mean_abs_error_m"] < 0.12


def test_the_least_leakage_that_keeps_the_pressure_is_checked_on_fresh_seeds(study, district, tmp_path):
    keys = """tune={parameters: {target: [15, 30]}, objective: {cost_per_year: 0.001, travel: 1}, trials: 60,
        constraints: {lowest_pressure_m: {min: 20}}, ensemble: {seeds: 1, demand: [0.8, 1.2]}}"""
    answer = study("tune", district, *SHORT, "leakage.beta=1e-8", keys)
    scores, fresh = answer["best"]["scores"], answer["check"]["best"]["scores"]
    assert 20 <= scores["lowest_pressure_m"] < 20.1
    assert answer["best"]["objective"] == pytest.approx(scores["cost_per_year"] / 1000 + scores["travel"])
    best = twin.load(tmp_path / "out/best.yaml", seed=1)
    runs = [twin.run(vary(best, {"demand.noise": 0.1, "demand.multiplier": level})) for level in (0.8, 1.2)]
    assert fresh["travel"] == pytest.approx(np.mean([run.summary["valves"]["PRV"]["travel"] for run in runs]))
    assert fresh["travel"] != scores["travel"]


def test_a_setting_inside_a_schedule(study, district):
    law = "valves.PRV.controller={type: time, schedule: {0h: 30, 5h: 30}}"
    keys = "tune={parameters: {schedule.5h: [20, 40]}, objective: mean_pressure_m, trials: 60}"
    answer = study("tune", district, *SHORT, law, keys, "tune.constraints.lowest_pressure_m.min=21.99")
    assert answer["start"]["parameters"] == {"PRV.schedule.5h": 30}
    assert answer["best"]["parameters"]["PRV.schedule.5h"] == pytest.approx(26.22, abs=0.1)


def test_constraints_out_of_reach_fail_the_command(study, district):
    keys = "tune={parameters: {target: [15, 30]}, constraints: {lowest_pressure_m: {min: 45}}, trials: 10}"
    assert study("tune", district, *SHORT, keys, status=1)["best"]["parameters"] == {"PRV.target": 30}


def test_with_no_key_it_tunes_the_gain_there_is_or_else_sd(study, district):
    assert study("tune", district, *SHORT, *SD, "tune.trials=10")["ranges"] == {"PRV.gain": [5e-5, 5e-3]}
    assert list(study("tune", district, *SHORT, "tune.trials=10")["ranges"]) == ["PRV.gain"]
    assert "The scenario's own law does better" in study.said


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_it_resumes_to_the_same_answer(study, district, tmp_path, stop):
    (tmp_path / "offset.py").write_text(
        OFFSET.replace(
            "        if self",
            "        while HOLD.exists() and 2 < self.settings.a < 3: sleep(0.05)\n        if self",
        )
        + f"from pathlib import Path\nfrom time import sleep\nHOLD = Path({str(tmp_path / 'hold')!r})\n"
    )
    settings = (*SHORT, "tune={controller: {type: offset.py}, parameters: {a: [0, 4]}, trials: 40}")
    words = ["tune", district, "--out", tmp_path / "out", *(w for s in settings for w in ("--set", s))]
    checkpoint, deadline = tmp_path / "out/tune.checkpoint", time.monotonic() + 300
    (tmp_path / "hold").touch()
    with child([*guides.TWIN, *words], env=guides.environment(), stderr=subprocess.PIPE) as process:
        while not checkpoint.exists() or checkpoint.read_text().count("\n") < 8:
            assert time.monotonic() < deadline
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(stop)
        said = process.communicate(timeout=120)[1]  # the pipe closes once the workers have gone too
    assert stop == signal.SIGKILL or (process.returncode, b"Stopped after 8 trials" in said) == (3, True)
    (tmp_path / "hold").unlink()
    with checkpoint.open("a") as stream:
        stream.write('\n[[2.1], {"mean_a')
    resumed = study("tune", district, *settings)
    assert "Going on after 8 trials" in study.said
    assert not checkpoint.exists()
    assert resumed == study("tune", district, *settings, out="whole")
    assert (
        len(list(csv.reader((tmp_path / "out/trials.csv").read_text().splitlines()))) == resumed["trials"] + 1
    )


def test_a_checkpoint_of_another_study_is_set_aside_and_a_newer_one_refused(study, district, tmp_path):
    checkpoint = tmp_path / "out/tune.checkpoint"
    checkpoint.parent.mkdir()
    checkpoint.write_text(json.dumps({"format": 3}))
    settings = (*SHORT, "tune={parameters: {target: [20, 30]}, trials: 10}")
    assert "checkpoint format 3 is newer" in study("tune", district, *settings, status=2)
    checkpoint.write_text('{"format": 1, "study": "another"}\n[[20.0], {"mean_abs_error_m": -1}]')
    assert study("tune", district, *settings)["best"]["objective"] > 0
    assert (tmp_path / "out/earlier/001/tune.checkpoint").exists()


@pytest.mark.parametrize(
    ("decay", "period", "hunts"), [(1.0, 2, True), (1.0, 40, True), (0.99, 2, False), (1.0, 300, False)]
)
def test_only_a_lasting_swing_is_hunting(decay, period, hunts):
    steps = np.arange(200)
    assert swings(20 + decay**steps * np.cos(2 * np.pi * steps / period)) == hunts


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("tune.parameters={gian: [0.001, 0.01]}", "Did you mean 'gain'"),
        ("tune.parameters={gain: [0.01, 0.001]}", "the range is empty"),
        ("tune.parameters={gain: [-1, 0.01]}", "must be above 0"),
        ("tune.objective=error", "The scores are mean_abs_error_m"),
        ("tune.controller=ideal", "no gain to tune"),
    ],
)
def test_refusals(study, district, setting, message):
    assert message in study("tune", district, *SD, setting, status=2)
