import dataclasses

import numpy as np
import pytest

from twin.errors import InputError
from twin.scenario import roof_table

LISTED = """
roof_tanks:
  - {node: 010, height: 12.5, count: 1200, volume: 0.8, share: 0.25}
  - {node: 010, height: 20, count: 4, volume: 1.5, share: 0.75, fill: 0.5}
"""


def test_groups_share_a_node(scenario):
    groups = scenario(LISTED).roofs
    assert groups.node.tolist() == [1, 1]
    assert groups.capacity == pytest.approx([960, 6])
    assert groups.fill.tolist() == [0, 0.5]
    assert groups.valve_area == pytest.approx([0.57 * 2.8e-4] * 2)


def test_a_glob_matches_junctions_only(scenario):
    groups = scenario("roof_tanks: [{node: '*', height: 5, count: 2, volume: 1}]").roofs
    assert groups.node.tolist() == [0, 1, 2, 3]


def test_tanks_are_sized_from_the_mean_demand(scenario):
    keys = "{node: '*', height: 5, litres_per_head: 200, people_per_building: 20, daily_use: 216, share: 0.5}"
    groups = scenario(f"roof_tanks: [{keys}]").roofs
    assert groups.node.tolist() == [1, 2]  # each takes 1 L/s: 400 people, of whom half have tanks
    assert groups.count.tolist() == [10, 10]
    assert groups.volume == pytest.approx([4, 4])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("node,height,count,volume,share,fill\n010,12.5,1200,0.8,0.25,\n010,20,4,1.5,0.75,0.5\n", "utf-8"),
        (
            'Node,Height,Count,Volume,Share,Fill\r\n010,12.5,"1,200",0.8,25%,\r\n010,20,4,1.5,75%,50%',
            "utf-8-sig",
        ),
        (
            "Serbatoi, città;;;\r\n;;;\r\nnode;height (m);count;volume (L);share (%);fill;note\r\n"
            "010;12,5;1.200;800;25;;più\r\n010;20;4;1.500;75;0,5;\r\n;;;;;;\r\n",
            "cp1252",
        ),
        (
            "share\tfill\tnode\theight\tcount\tvolume\n"
            "0,25\t0\t010\t12,5\t1 200\t0,8\n,75\t,5\t010\t20\t4\t1,5",
            "utf-16",
        ),
        (
            "```csv\nnode,height,count,volume,share,fill\n010,１２．５,1200,.8,.25\n010,٢٠,4,1.5,.75,.5\n```",
            "utf-8",
        ),
    ],
)
def test_a_table_from_any_locale_reads_like_the_list(scenario, tmp_path, text, encoding):
    (tmp_path / "tanks.csv").write_bytes(text.encode(encoding))
    read, listed = scenario("roof_tanks: tanks.csv").roofs, scenario(LISTED).roofs
    np.testing.assert_allclose(dataclasses.astuple(read), dataclasses.astuple(listed))


def test_every_bad_row_is_refused_by_its_line(scenario, tmp_path):
    rows = ["b1,5,1,1,0.6", "b9,5,1,1,1", "a,5,1,-1,1", "b1,9,1,1,0.6", "a,x,1,1,1", "R,5,1,1,1", "a,,1,1,1"]
    rows += ["b2,5,1.5,1,1", "b2,5,,1,1", "b2,5,1,1,1.5"]
    (tmp_path / "tanks.csv").write_text("\n".join(["node,height,count,volume,share", *rows]))
    with pytest.raises(InputError) as caught:
        scenario("roof_tanks: tanks.csv")
    for expected in (
        "tanks.csv:3: the network has no node 'b9'. Did you mean",
        "tanks.csv:4: volume: -1.0 is out of range",
        "tanks.csv:5: the shares at the node 'b1' add up to 1.2",
        "tanks.csv:6: 'height' is 'x'",
        "tanks.csv:7: 'R' is a tank or a reservoir",
        "tanks.csv:8: height: the cell is empty",
        "tanks.csv:9: count:",
        "tanks.csv:10: the tanks have no `count`",
        "tanks.csv:11: share:",
    ):
        assert expected in str(caught.value)
    assert len(caught.value.problems) == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,height,count,volume,shares\na,1,1,1,0.5", "Did you mean 'share'"),
        ("node,height,count,volume (gal)\na,1,1,1", "unknown unit"),
        ("node,height,count,volume,share\na,1,1,1,#N/A", ":2: share: it cannot be '#N/A'"),
        ("node,height,count,volume,share\na,1,1,1,1\nTotal,1,1,1,2", ":3: This looks like a row of totals"),
        ("node,count,volume\na,1,1", "no column 'height'"),
        ("node,height,count,volume\n", "no rows"),
        ("node,height,count,volume\na,1,1,0,8", ":2: The row has 5 cells"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(scenario, tmp_path, text, message):
    (tmp_path / "tanks.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        scenario("roof_tanks: tanks.csv")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("missing.csv", "missing.csv: There is no such file"),
        ("[{node: 'z*', height: 1, count: 1, volume: 1}]", "matches no junction"),
        ("[{node: a, height: 1, count: 1, litres_per_head: 200}]", "serve no demand"),
        ("[{node: a, height: 1, count: 1, volume: 1, litres_per_head: 200}]", "both"),
        ("[{node: a, height: 1, count: 1, volume: 1, area: 2.8}]", "area: 2.8 is out of range"),
        ("[{node: a, heigth: 1, count: 1, volume: 1}]", "Did you mean 'height'"),
    ],
)
def test_bad_keys_are_refused(scenario, keys, message):
    with pytest.raises(InputError, match=f"small.yaml:2: .*{message}"):
        scenario(f"roof_tanks: {keys}")


def test_a_table_past_the_limit_is_refused_unread(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(roof_table, "MOST_GROUPS", 2)
    (tmp_path / "tanks.csv").write_text("node,height\n" + "x,y\n" * 3)
    with pytest.raises(InputError, match="limit of 2 rows") as caught:
        scenario("roof_tanks: tanks.csv")
    assert len(caught.value.problems) == 1
