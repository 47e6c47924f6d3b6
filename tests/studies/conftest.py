import json
import shutil

import pytest

from adapters.cli import execute
from tests.support.paths import ROOT

DISTRICT = """\
network: district.inp
duration: 48h
warm_up: 24h
control_step: 5min
demand: {interpolate: true}
valves:
  PRV:
    stroke_time: 10000s
    opening: 1.0
    controller: {type: hl, node: "10", target: 22.45}
record: [node.*.pressure, "valve.PRV.*"]
"""


@pytest.fixture
def district(tmp_path):
    """The built-in district under the HL law, as in docs/controllers.md, with no leakage."""
    for name in ("district.inp", "cautious.py"):
        shutil.copy(ROOT / "configs" / name, tmp_path)
    (tmp_path / "district.yaml").write_text(DISTRICT)
    return tmp_path / "district.yaml"


@pytest.fixture
def study(tmp_path, capsys):
    """Runs a study command in this process. Gives its JSON, or for a refusal what it printed."""

    def run(command, file, *settings, status=0, options=(), out="out"):
        arguments = [command, str(file), "--out", str(tmp_path / out), *options]
        done = execute([*arguments, *(word for setting in settings for word in ("--set", setting))])
        run.said = "".join(capsys.readouterr())
        assert done == status, run.said
        assert "fault in prvtwin" not in run.said
        return run.said if status > 1 else json.loads((tmp_path / out / f"{command}.json").read_text("utf-8"))

    return run
