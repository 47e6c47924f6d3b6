"""Whole networks fill from empty, drain, and fill again."""

import numpy as np
import pytest

import twin
from tests.support.agreement import imbalance
from tests.support.looped_towns import looped_town
from tests.support.paths import SHARED
from tests.support.random_networks import random_inp

DRIVEN = {"pressure_driven": {"minimum": 0, "required": 20}}


def fill(path, step, duration, **keys):
    keys = {"control_step": 60, "record": ["node.*.*"], **keys}
    transient = {"step": step, "start": "empty"}
    result = twin.run(twin.load(path, engine="transient", transient=transient, duration=duration, **keys))
    assert result.summary["unconverged_steps"] == 0
    assert imbalance(result.summary) < 1e-3
    assert all(np.isfinite(result[tag]).all() for tag in result.tags)
    dry = table(result, "node", "wet") == 0
    assert not any(table(result, "node", name)[dry].any() for name in ("pressure", "demand", "leak"))
    return result


def table(result, kind, quantity):
    """A row for each time, and a column for each element."""
    tags = [tag for tag in result.tags if tag.startswith(kind) and tag.endswith(f".{quantity}")]
    return np.column_stack([result[tag] for tag in tags])


def mains_volume(path):
    links = twin.load(path).model.links
    return np.pi / 4 * links.diameter**2 @ links.length


@pytest.mark.shared
@pytest.mark.parametrize("name", ["modena", "Balerma", "PES"])
def test_a_real_network_ends_as_the_steady_engine(name):
    path = SHARED / f"networks/{name}.inp"
    result, steady = (
        fill(path, 0.25, "75min", demand=DRIVEN),
        twin.run(twin.load(path, duration=0, demand=DRIVEN)),
    )
    assert table(result, "node", "wet")[0].mean() < 0.1
    assert table(result, "node", "head")[-1] == pytest.approx(table(steady, "node", "head")[0], abs=0.1)
    assert result.summary["volumes_m3"]["stored"] == pytest.approx(mains_volume(path), rel=0.01)


@pytest.mark.shared
@pytest.mark.parametrize(
    ("name", "step", "duration"),
    [("L-TOWN", 0.5, "30min"), ("Net3", 0.5, "2h"), ("Anytown", 0.5, "1h"), ("01-uk-style", 0.5, "1h")],
)
def test_a_network_with_pumps_tanks_and_valves_fills(name, step, duration):
    wet = table(fill(SHARED / f"networks/{name}.inp", step, duration, demand=DRIVEN), "node", "wet")
    assert wet[0].mean() < 0.3
    assert wet[-1].all()


@pytest.mark.parametrize("seed", range(12))
def test_a_looped_town_ends_as_the_steady_engine(tmp_path, seed):
    path = tmp_path / "town.inp"
    path.write_text(looped_town(seed, spare_head=60) + "Demand Multiplier 0.5")  # so that no hill runs dry
    step = (2, 0.2, 0.5)[seed % 3]
    result, steady = fill(path, step, 18_000 * step), twin.run(twin.load(path))
    assert table(result, "node", "head")[-1] == pytest.approx(table(steady, "node", "head")[0], abs=0.1)
    assert result.summary["volumes_m3"]["stored"] == pytest.approx(mains_volume(path), rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_every_kind_of_element_keeps_the_balance(tmp_path, seed):
    (tmp_path / "random.inp").write_text(random_inp(seed))
    assert table(fill(tmp_path / "random.inp", 0.5, "1h", demand=DRIVEN), "node", "wet")[-1].mean() > 0.7


@pytest.mark.parametrize("seed", range(4))
def test_days_of_rationing_drain_the_mains_and_keep_roof_tanks_within_bounds(tmp_path, seed):
    path = tmp_path / "town.inp"
    path.write_text(looped_town(seed, spare_head=(25, 5)[seed % 2]))
    reservoirs = [name for name in twin.load(path).model.nodes.ids if name.startswith("r")]
    result = fill(
        path,
        5,
        "47h",
        control_step="30min",
        record=["node.n*.*", "roof.*.*", "link.main*.flow"],
        sources={name: {"supply": ["0h", "6h"]} for name in reservoirs},
        roof_tanks=[
            {"node": "n*", "height": height, "count": 5, "volume": 1, "share": 0.4} for height in (0, 9)
        ],
        leakage={"model": "power", "beta": 2e-8, "alpha": 1},
    )
    wet, volume = table(result, "node", "wet").sum(axis=1), table(result, "roof", "volume")
    at = {hour: 2 * hour for hour in (5, 23, 29)}
    assert wet[at[23]] < min(wet[at[5]], wet[at[29]])
    assert volume.min() == 0
    assert volume.max() == pytest.approx(10)
    assert volume[at[29]].sum() == pytest.approx(volume[at[5]].sum(), rel=0.05)
