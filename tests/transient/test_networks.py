"""Real and random networks: at rest, long after an event, and stepped."""

import random

import numpy as np
import pytest

import twin
from tests.steady.test_balance import random_keys
from tests.support.agreement import imbalance
from tests.support.guides import run_guide
from tests.support.line import district, load_inp, steered
from tests.support.paths import ROOT, SHARED
from tests.support.pipelines import transient
from tests.support.random_networks import random_inp
from twin.errors import InputError

HEADS = ["node.*.head"]


def heads(result):
    return np.column_stack([result[tag] for tag in result.tags if tag.endswith(".head")])


@pytest.mark.shared
@pytest.mark.parametrize("friction", ["steady", "unsteady"])
@pytest.mark.parametrize("name", ["modena", "Balerma", "KL"])
def test_a_network_with_no_event_stays_at_rest(name, friction):
    path, keys = SHARED / f"networks/{name}.inp", {"control_step": 1, "record": HEADS}
    result = twin.run(
        twin.load(path, engine="transient", transient={"friction": friction}, duration=60, **keys)
    )
    envelope = result.tables["envelope"]
    assert np.abs(heads(result) - heads(twin.run(twin.load(path, duration=0, **keys)))).max() < 1e-3
    assert (envelope["max_pressure_m"] - envelope["min_pressure_m"])[: len(result.tags)].max() < 1e-3


@pytest.mark.shared
@pytest.mark.parametrize("name", ["L-TOWN", "Net3", "ky4"])
def test_a_network_with_tanks_moves_only_as_they_do(name):
    scenario = twin.load(
        SHARED / f"networks/{name}.inp", engine="transient", duration=60, control_step=1, record=HEADS
    )
    moved = np.ptp(heads(twin.run(scenario)), axis=0)
    assert 0 < moved.max() < 1.5 * moved[~scenario.model.is_junction].max()


LAWS = {"hl": {}, "res": {}, "sd": {"gain": 0.001}, "pilot": {"trim": 0.5}, "ideal": {}, "adaptive": {}}


@pytest.mark.parametrize("law", LAWS)
def test_long_after_an_event_the_state_is_the_steady_engines(law):
    keys = {
        "duration": "55min",
        "control_step": 30,
        "valves": steered(law, 600, None, "PRV", node="10", target=22.45, **LAWS[law]),
        "leakage": {"beta": 4.9e-9},
        "demand": {"pressure_driven": {"minimum": 0, "required": 25}},
        "events": [{"at": 60, "set": {"node.7.burst": 2}}],
        "record": HEADS,
    }
    path = ROOT / "configs/district.inp"
    result = twin.run(twin.load(path, engine="transient", transient={"step": 0.05}, **keys))
    assert heads(result)[-1] == pytest.approx(heads(twin.run(twin.load(path, **keys)))[-1], abs=0.05)
    assert imbalance(result.summary) < 1e-5


def random_transient(folder, seed, start):
    text, draw = random_inp(seed), random.Random(seed)
    keys = random_keys(load_inp(folder, text).model, draw, False)
    for event in keys["events"]:
        event.update(at=event["at"] / 100, over=event.get("over", 0) / 100)
    if start == "steady" and seed % 2:
        del keys["demand"]["pressure_driven"]
    waves = {
        "step": draw.choice([0.1, 0.2, 1]),
        "friction": draw.choice(["steady", "unsteady"]),
        "start": start,
    }
    keys |= {"duration": 1000, "control_step": 10, "engine": "transient", "transient": waves}
    return load_inp(folder, text, **keys | {"record": HEADS})


@pytest.mark.parametrize("start", ["steady", "empty"])
def test_random_networks_of_every_element_conserve_water(tmp_path, start):
    for seed in range(30):
        result = twin.run(random_transient(tmp_path, seed, start))
        assert result.summary["unconverged_steps"] == 0, seed
        assert np.isfinite(heads(result)).all(), seed
        assert imbalance(result.summary) < 1e-3, seed


@pytest.mark.parametrize("start", ["steady", "empty"])
def test_stepping_and_snapshots_give_the_numbers_of_a_run(tmp_path, start):
    for seed in range(4):
        scenario = random_transient(tmp_path, seed, start)
        whole, first, second = twin.run(scenario), twin.Simulation(scenario), twin.Simulation(scenario)
        for _ in range(43):
            first.step()
        second.restore(first.snapshot())
        second.run_to(scenario.end)
        assert [second.read(tag) for tag in whole.tags] == heads(whole)[-1].tolist()
        assert second.summary() == whole.summary


PUMPED = {
    "RESERVOIRS": "S 0|R 40",
    "JUNCTIONS": "I 2 0|A 0 0",
    "PIPES": "suction S I 20 300 130|P A R 1000 300 130",
    "PUMPS": "U I A HEAD c",
    "CURVES": "c 40 45",
}


def test_a_pump_runs_down_never_backwards_and_starts_again(tmp_path):
    events = [{"at": 1, "set": {"link.U.status": 0}}, {"at": 100, "set": {"link.U.status": 1}}]
    keys = {"pumps": {"U": {"run_down": 4, "start_up": 10}}}
    result = twin.run(
        transient(tmp_path, PUMPED, transient=keys, events=events, duration=300, record=["link.U.*"])
    )
    speed, flow = result["link.U.speed"], result["link.U.flow"]
    assert speed[[500, 1300]] == pytest.approx([1 / 2, 1 / 4], rel=0.01)
    assert np.diff(speed[10100:10500]) == pytest.approx(0.001)
    assert flow[150] > flow[0] / 2
    assert flow.min() > -1e-3
    assert flow[-1] == pytest.approx(flow[0], rel=1e-3)


def test_a_pump_above_its_sump_is_primed(tmp_path):
    result = twin.run(transient(tmp_path, PUMPED, 0.02, {"start": "empty"}, duration=600, record_step=10))
    steady = twin.run(twin.load(tmp_path / "net0.inp", duration=0))
    assert result["link.U.flow"][-1] == pytest.approx(steady["link.U.flow"][0], rel=1e-3)


def test_a_motor_moves_between_commands(tmp_path):
    net = {
        "RESERVOIRS": "R 50|S 0",
        "JUNCTIONS": "A 0 0",
        "PIPES": "P R A 500 150 130",
        "VALVES": "V A S 100 TCV 1",
    }
    events = [{"at": 0.5, "set": {"valve.V.command": 0.2}}]
    result = twin.run(
        transient(tmp_path, net, valves=steered("external", 10, 1.0), events=events, duration=10)
    )
    assert result["valve.V.opening"] == pytest.approx(np.clip(1 - (result.time - 0.5) / 10, 0.2, 1))


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"step": 0.3}, "step of 0.2s"),
        ({"step": 1e-6, "transient": {"wave_speed": 10}}, "at least 2e-05s"),
    ],
)
def test_a_step_that_cannot_work_is_refused_with_one_that_would(tmp_path, keys, cure):
    with pytest.raises(InputError, match=cure):
        transient(tmp_path, PUMPED, duration=1, record_step=1, **keys)


def test_a_run_ends_on_its_last_whole_step(tmp_path):
    scenario = transient(tmp_path, PUMPED, 0.05, duration=1.02)
    assert twin.run(scenario).time[-1] == pytest.approx(scenario.end) == pytest.approx(1.0)


def test_the_page_of_examples(tmp_path):
    checked, *runs = run_guide("docs/transients.md", tmp_path)
    assert "Suggested step" in checked.stdout
    assert ["vapour" in run.stdout + run.stderr for run in runs] == [True, True, False, False]
    assert (tmp_path / "out/slam/envelope.csv").is_file()


@pytest.mark.parametrize("engine", ["steady", "transient"])
def test_the_last_digit_does_not_depend_on_where_arrays_lie_in_memory(engine):
    waves = {"transient": {"friction": "unsteady"}} if engine == "transient" else {}
    events = [{"at": 0.2, "set": {"node.7.burst": 2}}]
    scenario = district(engine=engine, control_step=0.1, events=events, **waves)
    draw, clutter, states = random.Random(1), [], set()
    for _ in range(40):
        clutter = [*clutter[-30:], *(np.empty(draw.randint(1, 900)) for _ in range(7))]
        sim = twin.Simulation(scenario)
        sim.run_to(1)
        states.add(b"".join(array.tobytes() for array in sim.snapshot().arrays.values()))
    assert len(states) == 1
