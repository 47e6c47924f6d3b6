"""Long, damaged and foreign results."""

import json
import shutil

import numpy as np
import pytest

from adapters.cli import execute
from adapters.outputs import Series as Written
from adapters.report.series import Series
from tests.support.reports import Read, stored


def refusal(folder, capsys):
    capsys.readouterr()
    assert execute(["report", str(folder)]) == 2
    assert not (folder / "report.html").exists()
    return capsys.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_a_long_series_keeps_each_peak_at_its_own_time(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("adapters.report.series._VALUES_AT_ONCE", 5000)
    random = np.random.default_rng(seed)
    values = random.normal(size=(random.integers(10_000, 30_000), 3)).round(6)
    values[random.random(values.shape) < 0.01] = np.nan
    times, names = np.arange(len(values)) / 100, ["a", 'b,"c"', "=d"]
    written = Written(tmp_path / "series.csv", names)
    written.rows(np.column_stack([times, values]))
    written.close()
    with (tmp_path / "series.csv").open("a") as file:
        file.write("999,1")  # a row that is still being written

    series = Series(tmp_path / "series.csv", [{"a": 0}, {"absent": 0, "=d": 10}], growing=True)
    assert (series.names, series.rows, series.end) == (names, len(values), times[-1])
    assert len(series.values) < 4300
    lowest = np.fmin(values[:, 0], values[:, 2] - 10)
    for name, column in [*zip(names, values.T, strict=True), ("lowest", lowest)]:
        kept_times, kept = series[name]
        assert np.array_equal(kept, column[np.searchsorted(times, kept_times)], equal_nan=True)
        assert (np.nanmin(kept), np.nanmax(kept)) == (np.nanmin(column), np.nanmax(column))


def test_a_series_that_a_spreadsheet_saved_again_reads_the_same(results):
    folder = results()
    before, text = Read(folder), (folder / "series.csv").read_text()
    header, _, rows = text.replace(",", ";").partition("\n")
    (folder / "series.csv").write_text(f"{header}\n{rows.replace('.', ',')}", "utf-8-sig", newline="\r\n")
    assert Read(folder).report.recorded["levels"] == before.report.recorded["levels"]


def test_damage_is_named(results, capsys):
    folder = results()
    summary, lines = stored(folder), (folder / "series.csv").read_text().splitlines(keepends=True)
    for text, words in [
        (json.dumps(summary | {"format": 2}), "format 2 is newer than this release reads (1). Upgrade"),
        ('{\n"format": 1,', "summary.json:2: this is not JSON"),
        ("[]", "not a summary that prvtwin wrote"),
        (json.dumps(summary | {"valves": 3}), "not as prvtwin writes them"),
    ]:
        (folder / "summary.json").write_text(text)
        assert words in refusal(folder, capsys)
    (folder / "summary.json").write_text(json.dumps(summary))
    (folder / "series.csv").write_text("".join([*lines[:4], "x" + lines[4], *lines[5:]]))
    assert "series.csv:5: 'time' is 'x900'" in refusal(folder, capsys)


def test_a_wrong_folder_gets_its_cure(results, tmp_path, capsys):
    folder = results()
    assert f"such as {folder}" in refusal(tmp_path, capsys)
    assert "no such folder" in refusal(tmp_path / "absent", capsys)
    assert "this is a file" in refusal(folder / "series.csv", capsys)
    shutil.rmtree(folder / "as-run")
    assert "as-run/scenario.yaml is missing" in refusal(folder, capsys)


def test_a_folder_that_was_handed_on_needs_nothing_else_and_runs_none_of_its_code(results, tmp_path):
    (tmp_path / "own.py").write_text("from controllers.hl import HeadLossLaw as Own\n")
    law = {"type": "own.py:Own", "node": "10", "target": 22}
    moved = results(valves={"PRV": {"controller": law}}).rename(tmp_path / "moved")
    (tmp_path / "own.py").unlink()
    (moved / "as-run/own.py").write_text("raise SystemExit('the report ran this')\n")
    assert Read(moved).tables["Valve Law"][0][:2] == ["PRV", "own.py:Own"]
