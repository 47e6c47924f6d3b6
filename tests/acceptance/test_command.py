"""`twin test`: its exit status, its words, its JUnit file, and the controller's process."""

import json
import re
import signal
from xml.etree import ElementTree

import psutil
import pytest

from adapters.cli import execute
from tests.support import processes
from tests.support.bench import EXAMPLE, EXTERNAL, GAUGE, route, series, valve
from tests.support.guides import TWIN, environment
from tests.support.served import write_scenario
from tests.support.services import free_port, wait_for
from twin.acceptance.suite import trials

SOUND, STRICT = {"tag": GAUGE, "max": 60}, {"tag": GAUGE, "min": 20, "from": "4h"}


@pytest.fixture
def bench(tmp_path, capsys):
    """Runs `twin test`, and gives the status, what was printed and the JUnit root."""

    def run(*arguments):
        junit = tmp_path / "reports/junit.xml"
        status = execute(["test", *map(str, arguments), "--junit", str(junit)])
        return status, "".join(capsys.readouterr()), ElementTree.parse(junit).getroot()

    return run


def totals(root):
    return [int(root.get(key)) for key in ("tests", "failures", "errors")]


def with_controller(folder, program, timeout=60):
    """A scenario whose controller is this Python program."""
    folder.mkdir(exist_ok=True)
    (folder / "control.py").write_text(program)
    under_test = {"command": "control.py", "timeout": timeout}
    keys = {"valves": valve(EXTERNAL), "modbus": {"port": free_port()}, "under_test": under_test}
    return write_scenario(folder, expect=[SOUND], **keys)


def test_a_breach_is_told_with_its_time_value_and_line(tmp_path, bench):
    file = write_scenario(tmp_path / "day", expect=[SOUND, STRICT])
    status, said, root = bench(
        file, write_scenario(tmp_path / "easy", expect=[SOUND]), "--out", tmp_path / "out"
    )
    rows = series(tmp_path / "out/day")
    time, value = next(
        row for row in zip(rows["time"], rows[GAUGE], strict=True) if row[0] >= 14_400 and row[1] < 20
    )
    assert (status, totals(root), [suite.get("name") for suite in root]) == (1, [3, 1, 0], ["day", "easy"])
    failed = root.find(".//failure/..")
    for text in (said, failed[0].get("message")):
        assert f"at {time:g} s" in text
        assert f"was {value} m" in text
    assert "4h" in file.read_text().splitlines()[int(failed.get("line")) - 1]
    summary = json.loads((tmp_path / "out/day/summary.json").read_text())
    assert (summary["command"], summary["test"]["result"]) == ("test", "failed")
    breach = {"time": time, "tag": GAUGE, "value": value, "criterion": "min"}
    assert [one["breach"] for one in summary["test"]["expectations"]] == [None, breach]


def test_cases_add_to_the_scenario_and_can_be_picked(tmp_path, bench):
    draw = {"at": 0, "set": {"node.7.extra_demand": 5}}
    cases = {
        "calm": {"duration": "1h"},
        "fire/../..": {"events": [draw], "duration": "2h", "expect": [SOUND]},
    }
    file = write_scenario(tmp_path / "s", expect=[{"tag": "node.7.extra_demand", "max": 0}], cases=cases)
    status, _, root = bench(file, "--out", tmp_path / "out")
    assert (status, [totals(suite) for suite in root]) == (1, [[1, 0, 0], [2, 1, 0]])
    assert sorted(series(run)["time"][-1] for run in (tmp_path / "out/s").iterdir()) == [3600, 7200]
    assert bench(file, "--case", "calm")[0] == 0
    assert bench(file, "--case", "fire-")[0] == 1  # as it is printed
    status, said, _ = bench(file, "--case", "clam")
    assert (status, "'calm'" in said) == (2, True)


def test_names_stay_text_in_the_report(tmp_path, bench):
    name = '<a href="x">&amp; ]]> \x1b[31m ñ'
    _, _, root = bench(write_scenario(tmp_path, expect=[SOUND | {"name": name}] * 2))
    shown = name.replace("\x1b", "\\x1b")
    assert [case.get("name") for case in root.iter("testcase")] == [shown, f"{shown} (2)"]


def test_bad_input_runs_nothing_and_leaves_no_old_pass(tmp_path, bench):
    good = write_scenario(tmp_path / "good", expect=[SOUND])
    assert bench(good)[0] == 0
    status, said, root = bench(good, write_scenario(tmp_path / "bad", expect=[SOUND | {"mni": 1}]))
    assert (status, totals(root), "'min'" in said, " ok " in said) == (2, [1, 0, 1], True, False)


def test_the_report_never_takes_the_place_of_a_scenario(tmp_path):
    file = write_scenario(tmp_path, expect=[SOUND])
    before = file.read_text()
    assert execute(["test", "--junit", str(file), str(file)]) == 2
    assert file.read_text() == before


def test_a_controller_that_crashes_is_an_error_with_its_last_words(tmp_path, bench):
    status, said, root = bench(with_controller(tmp_path, "raise SystemExit('no licence')"), "--lockstep")
    assert (status, totals(root)) == (3, [1, 0, 1])
    assert "ended, with status 1" in said
    assert "no licence" in said
    assert "no licence" in root.find(".//testsuite/system-out").text


@pytest.mark.parametrize(
    ("pace", "why"), [("--lockstep", "did not ask for step 1"), ("--speed=9", "wrote nothing")]
)
def test_a_silent_controller_ends_the_run(tmp_path, bench, pace, why):
    status, said, _ = bench(with_controller(tmp_path, "import time; time.sleep(600)", timeout=0.2), pace)
    assert (status, why in said) == (3, True)


def test_a_stop_ends_the_controller_with_all_that_it_started(tmp_path):
    program = "import subprocess, time\nprint(subprocess.Popen(['sleep', '600']).pid)\ntime.sleep(600)"
    file, log = with_controller(tmp_path / "s", program), tmp_path / "out/s/controller.log"
    command = [*TWIN, "test", file, "--lockstep", "--out", tmp_path / "out", "--junit", tmp_path / "r.xml"]
    with processes.child(command, env=environment()) as process:
        child = psutil.Process(int(wait_for(lambda: log.exists() and log.read_text().strip(), timeout=400)))
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 3
    wait_for(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, "the child's end")
    assert totals(ElementTree.parse(tmp_path / "r.xml").getroot()) == [1, 0, 1]


def test_a_run_that_no_controller_joined_says_so(tmp_path, bench):
    file = write_scenario(tmp_path, valves=valve(EXTERNAL), modbus={"port": free_port()}, expect=[SOUND])
    status, said, _ = bench(file, "--speed", 1e6)
    assert (status, "No controller wrote" in said) == (0, True)


def test_a_client_is_told_of_lock_step_and_finds_its_registers_unmoved(tmp_path, bench):
    expect = [{"tag": "node.7.pressure", "max": 30, "from": "3h"}]
    scenario, arguments = route(
        "modbus", tmp_path, duration="4h", expect=expect, sensors={"g": {"tag": GAUGE}}
    )
    command = json.dumps([str(EXAMPLE / "soft_plc.py"), *map(str, arguments)])
    assert bench(scenario.origin.file, "--lockstep", "--set", f"under_test.command={command}")[0] == 0
    published = [tag.name for tag in scenario.tags.published]
    assert [tag.name for tag in trials(scenario)[0].scenario.tags.published] == [
        *published,
        "node.7.pressure",
    ]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"under_test": {"command": "absent.py"}, "modbus": {}}, "there is no program"),
        ({"under_test": {"command": "./scenario.yaml"}, "modbus": {}}, "not executable"),
        ({"under_test": {"command": "sleep 1"}}, "no way to reach"),
        ({"under_test": {"command": "sleep '1"}}, "quotation"),
        ({"under_test": {"pace": "fast"}}, "lockstep"),
        ({"sensors": {"g": {"tag": "node.99.pressure"}}}, "no node '99'"),
        ({"sensors": {"g": {"tag": "sim.time"}}}, "no instrument measures"),
        ({"sensors": {"a b": {"tag": GAUGE}}}, "a b"),
        ({"actuators": {"PVR": {}}}, "'PRV'"),
        ({"actuators": {"PRV": {"speed": 0.5}}, "valves": valve(stroke_time=None)}, "stroke_time"),
        ({"watchdogs": {"PRV": {"timeout": 1, "fail_safe": "shut"}}}, "close"),
        ({"watchdogs": {"PRV": {"timeout": 1, "fail_safe": {"type": "fixed"}}}}, "target"),
        ({"watchdogs": {"PRV": {"timeout": 1, "fail_safe": {"type": "external"}}}}, "cannot wait"),
        ({"events": [{"at": 0, "set": {"comms.down": 1}}]}, "comms: true"),
        ({"events": [{"at": 0, "set": {"sensor.g.frozen": 1}}]}, "`sensors`"),
        ({"events": [{"at": 0, "set": {"actuator.PRV.stuck": 1}}]}, "`actuators`"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, bench, keys, said):
    status, printed, _ = bench(write_scenario(tmp_path, expect=[SOUND], **keys))
    assert (status, said in printed, printed.count("error:")) == (2, True, 1), printed
    assert re.search(r"scenario.yaml:\d+", printed)
