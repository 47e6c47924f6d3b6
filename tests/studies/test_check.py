"""`twin check` refuses what a study would refuse."""

import pytest

from adapters.cli import execute


def check(district, keys):
    district.write_text(district.read_text() + keys)
    return execute(["check", str(district)])


def test_every_fault_of_every_study_is_told_with_its_line(district, capsys):
    keys = """\
tune:
  controller: sd
  parameters:
    gian: [0.0001, 0.01]
    traget: [20, 30]
compare: {strategies: [adaptive], baseline: adaptiv}
benefit: {people: 1000000}
"""
    assert check(district, keys) == 2
    lines = capsys.readouterr().err.splitlines()
    for place, words in [(":15:", "mean 'gain'"), (":16:", "mean 'target'"), (":17:", "mean 'adaptive'")]:
        assert any(f"district.yaml{place}" in line and words in line for line in lines), lines
    assert any("district.yaml:18: benefit" in line for line in lines), lines


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        ("tune: {parameters: {target: [20, 30]}}\nplan: {valve: PRV}\n", "Studies     tune, plan"),
        ("shadow: {learn: 2d, sensors: [{tag: node.7.pressure, column: a}]}\n", "1 sensor; it learns for 2d"),
    ],
)
def test_sound_keys_are_named(district, capsys, keys, line):
    assert check(district, keys) == 0
    assert line in capsys.readouterr().out
