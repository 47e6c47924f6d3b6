"""Placing nodes, and thinning series."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from adapters.plotting.placement import SIZE, drawing_of
from adapters.plotting.thinning import peak_pairs, peak_rows
from configs.town.generate import files
from tests.support.paths import ROOT
from twin.network.inp import read_inp


def at(network, xy):
    return replace(network, nodes=replace(network.nodes, xy=xy))


@pytest.mark.parametrize("missing", [np.nan, 0.0])
def test_a_town_with_no_coordinates_is_laid_out_much_as_it_lies(tmp_path, missing):
    (tmp_path / "town.inp").write_text(files()["town.inp"])
    town = read_inp(tmp_path / "town.inp")
    drawing = drawing_of(at(town, np.full_like(town.nodes.xy, missing)))
    assert drawing.automatic
    assert not drawing_of(town).automatic
    assert np.corrcoef(pdist(drawing.xy), pdist(town.nodes.xy))[0, 1] > 0.85
    assert pdist(drawing.xy).min() > 0


@pytest.mark.parametrize("missing", [np.nan, 0.0])
def test_a_node_without_coordinates_goes_among_its_neighbours(missing):
    district = read_inp(ROOT / "configs/district.inp")
    xy = district.nodes.xy + 6e6  # as on a national grid
    xy[district.node_index["7"]] = missing
    assert np.abs(drawing_of(at(district, xy)).xy - drawing_of(district).xy).max() < 0.1 * SIZE


def test_parts_that_no_pipe_joins_are_drawn_apart(tmp_path):
    parts = [
        f"[RESERVOIRS]\nR{i} 9\n[JUNCTIONS]\nJ{i} 0\n[PIPES]\nP{i} R{i} J{i} 9 99 99\n" for i in range(5)
    ]
    (tmp_path / "parts.inp").write_text("".join(parts))
    assert pdist(drawing_of(read_inp(tmp_path / "parts.inp")).xy).min() > 0.05 * SIZE


@pytest.mark.parametrize("seed", range(20))
def test_thinning_keeps_each_columns_peaks_in_order(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(random.integers(50, 2000), 3))
    values[random.integers(len(values)), 0] = np.nan
    length = int(random.integers(3, 40))
    rows, pairs = peak_rows(values, 10), peak_pairs(values, length)
    assert len(rows) <= 2 + 10 * 7
    assert len(pairs) == 2 * -(-len(values) // length)
    assert np.isnan(values[rows]).any()
    assert (np.diff(pairs, axis=0) >= 0).all()
    for kept in (values[rows], np.take_along_axis(values, pairs, 0)):
        assert np.array_equal(np.nanmin(kept, 0), np.nanmin(values, 0))
        assert np.array_equal(np.nanmax(kept, 0), np.nanmax(values, 0))
