"""Users' own laws: how they are found, what they see, and what is said when they go wrong."""

import json
import pickle
import sys

import pytest

import twin
from controllers import registry
from tests.support.guides import run_guide
from tests.support.line import district, pipe_loss, steered

LAW = """from controllers import *

class Mine(Controller):
    def update(self, m):
        {}
"""


@pytest.fixture
def own(tmp_path, line):
    """Loads the line under a law with this one line as its `update`."""

    def load(body, kind="mine.py", **keys):
        (tmp_path / "mine.py").write_text(LAW.format(body))
        return line(valves=steered(kind), **keys)

    yield load
    sys.modules.pop("mine", None)


@pytest.mark.parametrize("kind", ["mine.py", "mine.py:Mine", "mine:Mine"])
def test_a_law_beside_the_scenario(own, kind):
    scenario = pickle.loads(pickle.dumps(own("return Opening(0.5)", kind)))
    assert twin.run(scenario)["valve.V.opening"][1:] == pytest.approx(0.5)


def test_a_law_from_an_installed_package(own, tmp_path, monkeypatch, request):
    info = tmp_path / "laws-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: laws\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[prvtwin.controllers]\nhalf = mine:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry.installed.cache_clear()
    request.addfinalizer(registry.installed.cache_clear)
    assert twin.run(own("return Opening(0.5)", "half"))["valve.V.opening"][-1] == 0.5


def test_an_edited_file_is_read_again_but_a_loaded_scenario_keeps_its_law(own):
    scenarios = [own(f"return Opening({opening})") for opening in (0.5, 0.6)]
    assert [twin.run(scenario)["valve.V.opening"][-1] for scenario in scenarios] == [0.5, 0.6]


@pytest.mark.parametrize(
    ("command", "tag", "value"),
    [
        ("Opening(7)", "opening", 1),
        ("Opening(-1)", "opening", 0),
        ("HeadLoss(12)", "head_loss", 12),
        ("HeadLoss(-12)", "opening", 1),
        ("Resistance(0.2)", "head_loss", 20),
        ("OutletPressure(20, rise=0.05)", "outlet_pressure", 25),
        ("NodePressure(33)", "outlet_pressure", 33),
        ("PilotSetting(33)", "outlet_pressure", 33),
        ("Opening(0.5) if m.time == 0 else None", "opening", 0.5),
        ("Resistance(0.2) if m.time > 600 else PilotSetting(33)", "head_loss", 20),
    ],
)
def test_each_command(own, command, tag, value):
    assert twin.run(own(f"return {command}"))[f"valve.V.{tag}"][-1] == pytest.approx(value, abs=1e-3)


def test_a_law_is_asked_once_each_control_step(own, capsys):
    twin.run(own("print(m.time, m.step, m.flow, m.inlet_pressure)", duration=600, record_step=70))
    seen = [float(word) for word in capsys.readouterr().out.split()]
    assert seen == pytest.approx([0, 300, 10, 60 - pipe_loss(10), 300, 300, 10, 60 - pipe_loss(10)], abs=1e-3)


@pytest.mark.parametrize(
    ("body", "kind", "said"),
    [
        ("return (", "mine.py", r"SyntaxError.*line 5"),
        ("pass\nimport absent", "mine.py", r"No module named 'absent' \(mine.py, line 6\)"),
        ("pass\nraise SystemExit", "mine.py", "SystemExit"),
        ("pass", "mine.py:Min", "no controller class 'Min'; it has Mine"),
        ("pass", "other.py", "there is no file"),
        ("pass", "absent:Mine", "No module named 'absent'"),
        ("pass\n    def __init__(self): pass", "mine.py", "could not be made: TypeError"),
        ("pass\n    def __init__(self, settings): pass", "mine.py", r"super\(\).__init__"),
        ("pass\n    settings_model = dict", "mine.py", "settings_model"),
    ],
)
def test_a_law_that_cannot_be_loaded_is_bad_input(own, body, kind, said):
    with pytest.raises(twin.InputError, match=said):
        own(body, kind)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("return Opening(1 / (600 - m.time))", r"At 600 s .* V raised ZeroDivisionError.*mine.py, line 5"),
        ("return 0.5", r"gave 0.5. Give a command"),
        ("return Opening(float('nan'))", "finite numbers"),
        ("return Opening('0.5')", "finite numbers"),
    ],
)
def test_a_law_that_fails_stops_the_run_with_its_place(own, body, said):
    with pytest.raises(twin.RunError, match=said):
        twin.run(own(body))


def test_a_laws_state_is_in_the_snapshot(own):
    sim = twin.Simulation(own("self.calls = getattr(self, 'calls', 0) + 1; return HeadLoss(10 + self.calls)"))
    sim.step()
    saved = sim.snapshot()
    sim.run_to(3000)
    sim.restore(saved)
    sim.step()
    assert sim.read("valve.V.head_loss") == pytest.approx(12, abs=1e-3)


def test_the_shipped_example_takes_an_excess_off_little_by_little():
    valves = steered("cautious.py:Cautious", valve="PRV", node="10", target=20, share=0.5)
    excess = twin.run(district(valves=valves, leakage=None))["node.10.pressure"][:5] - 20
    assert excess == pytest.approx(excess[0] / [1, 2, 4, 8, 16], abs=1e-3)


def test_the_guide(tmp_path):
    run_guide("docs/controllers.md", tmp_path)
    scores = {
        path.parent.name: json.loads(path.read_text())["valves"]["PRV"]["mean_abs_error_m"]
        for path in tmp_path.glob("runs/*/summary.json")
    }
    assert scores["smooth"] < 1 < scores["sd"]
