import csv
import hashlib
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from adapters.outputs import AS_RUN, Outputs, ResultsFolder, Series, write_json, write_table
from tests.support.paths import ROOT
from twin import InputError, RunError, load

DISTRICT = ROOT / "configs/district.inp"


@pytest.fixture(scope="module")
def scenario():
    return load(DISTRICT, record=["node.10.head"])


def write_run(folder, scenario, *rows, **options):
    with Outputs(folder, scenario, "run", **options) as outputs:
        outputs.rows(np.array(rows, float))
        outputs.finish({})
        return outputs.flush()


def test_a_wide_series_reads_back_to_a_micrometre(tmp_path, scenario):
    rng = np.random.default_rng(1)
    block = rng.normal(size=(300, 501)) * 10.0 ** rng.integers(-8, 5, size=501)
    block[:, 0] = np.arange(300) * 1e-5
    write_run(tmp_path, scenario, *block, columns=[f"node.{i}.head" for i in range(500)])
    back = np.loadtxt(tmp_path / "series.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(back, block, rtol=0, atol=5.1e-7)
    np.testing.assert_allclose(back[:, 0], block[:, 0], rtol=1e-12)


def test_rows_are_plain_and_an_unknown_value_is_an_empty_cell(tmp_path, scenario):
    write_run(tmp_path, scenario, [0, -1e-9], [0.1 * 3, np.nan], [300, 50.5], columns=['node.é,"1.head'])
    assert (tmp_path / "series.csv").read_text("utf-8") == 'time,"node.é,""1.head"\n0,0.0\n0.3,\n300,50.5\n'


def test_a_resumed_series_goes_on_from_the_kept_rows(tmp_path, scenario):
    kept = write_run(tmp_path, scenario, [0, 1])
    write_run(tmp_path, scenario, [1, 2], [2, 3], keep_bytes=kept)
    write_run(tmp_path, scenario, [1, 4], keep_bytes=kept)
    assert (tmp_path / "series.csv").read_text() == "time,node.10.head\n0,1.0\n1,4.0\n"
    assert not (tmp_path / "earlier").exists()
    with pytest.raises(InputError, match="other tags"):
        write_run(tmp_path, load(DISTRICT), [1, 4], keep_bytes=kept)
    with pytest.raises(InputError, match="rows are missing"):
        write_run(tmp_path, scenario, [1, 4], keep_bytes=10_000)


def test_earlier_results_move_aside_and_the_users_files_stay(tmp_path, scenario):
    for name in ("notes.txt", "feed.csv"):
        (tmp_path / name).write_text("mine")
    for value in (1, 2, 3):
        write_run(tmp_path, scenario, [0, value])
        (tmp_path / "report.html").write_text(str(value))
    assert [(tmp_path / f"earlier/00{n}/series.csv").read_text()[-4] for n in (1, 2)] == ["1", "2"]
    assert (tmp_path / "earlier/001/report.html").read_text() == "1"
    assert (tmp_path / "notes.txt").read_text() == (tmp_path / "feed.csv").read_text() == "mine"
    assert load(tmp_path / "earlier/001" / AS_RUN).record == ["node.10.head"]


def test_the_folder_alone_holds_the_inputs_and_can_be_run_into_again(tmp_path):
    network = shutil.copy(DISTRICT, tmp_path / "mine.inp")
    write_run(tmp_path / "out", load(network, seed=7), [0])
    network.unlink()
    inputs = json.loads((tmp_path / "out/summary.json").read_text())["inputs"]
    assert inputs["overrides"] == {"seed": 7}
    assert inputs["files"] == [
        {"name": "mine.inp", "sha256": hashlib.sha256(DISTRICT.read_bytes()).hexdigest()}
    ]
    write_run(tmp_path / "out", load(tmp_path / "out" / AS_RUN), [0])
    assert load(tmp_path / "out" / AS_RUN).seed == 7


def test_an_input_with_the_name_of_a_result_is_left_alone(tmp_path, scenario):
    (tmp_path / "series.csv").write_text("a feed")
    with pytest.raises(InputError, match="this run reads the file"):
        write_run(tmp_path, scenario, [0, 1], reads=[tmp_path / "series.csv"])
    assert (tmp_path / "series.csv").read_text() == "a feed"


def test_a_folder_takes_one_run_at_a_time(tmp_path, scenario):
    with ResultsFolder(tmp_path, scenario, "tune"), pytest.raises(InputError, match="another twin"):
        write_run(tmp_path, scenario, [0, 1])
    assert write_run(tmp_path, scenario, [0, 1])


def test_text_in_a_table_is_no_formula(tmp_path):
    write_table(tmp_path / "t.csv", {"id": ["=1+1", "@a", "-A1", "-7", "a;=1"], "x": np.arange(-5.0, 0)})
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows[1:] == [["'=1+1", "-5"], ["'@a", "-4"], ["'-A1", "-3"], ["-7", "-2"], ["a;'=1", "-1"]]


def test_json_is_strict_and_a_failed_write_names_the_file(tmp_path):
    write_json(tmp_path / "a.json", {"x": np.array([np.nan, 1]), "n": np.int64(2)})
    assert json.loads((tmp_path / "a.json").read_text()) == {"x": [None, 1], "n": 2}
    with pytest.raises(RunError, match=r"a\.json could not be written"):
        write_json(tmp_path / "gone/a.json", {})


def test_a_series_loses_no_row_that_comes_while_it_is_cut(tmp_path):
    with closing(Series(tmp_path / "s.csv", ["a"])) as series, ThreadPoolExecutor(1) as pool:
        cutting, dropped = pool.submit(int), 0
        for time in range(5000):
            series.rows(np.array([[time, time / 2]]))
            if cutting.done():
                dropped += cutting.result()
                cutting = pool.submit(series.trim, time, 100)
        cutting.result()
        assert series.size == (tmp_path / "s.csv").stat().st_size
    rows = np.loadtxt(tmp_path / "s.csv", delimiter=",", skiprows=1)
    assert dropped > 0
    assert rows.tolist() == [[time, time / 2] for time in range(int(rows[0, 0]), 5000)]
    assert [file.name for file in tmp_path.iterdir()] == ["s.csv"]
