"""Files as people and other programs write them."""

import dataclasses
import random
import re

import numpy as np
import pytest

from tests.support.random_networks import random_inp
from twin.errors import InputError
from twin.network.model import LinkKind, NodeKind, Relation, Status, Variable


def content(network):
    return repr(dataclasses.replace(network, warnings=(), passed_over=()))


def shuffled(text):
    """The sections in another order, but for those whose order numbers the nodes and links."""
    sections = re.split(r"(?=\[)", text)[1:]
    ordered, others = sections[1:6], [sections[0], *sections[6:]]
    random.Random(0).shuffle(others)
    return "".join([*others[:2], *ordered, *others[2:]])


@pytest.mark.parametrize(
    "change",
    [
        str.lower,
        shuffled,
        lambda text: text.replace(" ", "\t \t").replace("\n", ' ; a "note", 1,5\n\n  '),
        lambda text: re.sub(r"\b([jpv]\d+)\b", r'"\1"', text),
        lambda text: re.sub(r"\n(?=p\d+ j\d+ j)", "\n[TAGS]\nNODE x y\n[ Pipes ] ;again\n", text),
        lambda text: "Made by hand\n[VENDOR_GIS]\n1 2 three\n" + text + "[END]\nnotes",
        lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text),
    ],
)
@pytest.mark.parametrize("seed", [1, 5, 18])
def test_another_spelling_gives_the_same_network(read, change, seed):
    text = random_inp(seed)
    assert content(read(whole=change(text))) == content(read(whole=text))


@pytest.mark.parametrize(
    ("spelling", "seconds"),
    [
        *((text, 23400) for text in ("6.5", "6:30", "06:30:00", "390 MIN", "390min", "23400 seconds", "6,5")),
        *((text, 23400) for text in ("6.5 Hours", "6.5 h", "6:30 hrs", "6:30 AM", "6:30a.m.")),
        *((text, 66600) for text in ("6:30 PM", "6:30pm", "18:30 PM")),
        ("12 AM", 0),
        ("12:30 PM", 45000),
        ("2 Days", 172800),
        ("0.0833333", 300),
    ],
)
def test_times(read, spelling, seconds):
    times = read(f"[TIMES]\nDuration {spelling}\nPattern Start {spelling}").times
    assert (times.duration, times.pattern_start) == (seconds, seconds)


def test_quoted_ids_may_hold_spaces_and_semicolons(read):
    network = read('[JUNCTIONS]\n"High St; north" 1\n[PIPES]\n12" a "High St; north" 1 1 1')
    assert (network.nodes.ids[2], network.links.ids[3], network.links.end[3]) == ("High St; north", '12"', 2)


def test_an_id_in_another_case_is_taken_with_a_warning(read):
    network = read("[STATUS]\nP2 closed")
    assert network.links.status[1] == Status.CLOSED
    assert [warning.line for warning in network.warnings] == [15]


def test_old_forms(read):
    network = read(
        "Units SI\n[TANKS]\nold 55\n[PUMPS]\n1 old a 9.8\n2 old a 40 10\n3 old a 50 40 10 20 30\n"
        "[PIPES]\np4 a b 1 1 1 CV\n[DEMANDS]\nMULTIPLY 2\n[STATUS]\n2 3 CLOSED"
    )
    power, one, three = network.pumps
    assert network.nodes.kind[-1] == NodeKind.RESERVOIR
    assert power.power == pytest.approx(1, rel=1e-3)  # 9.8 kW lifts 1 m³/s by 1 m
    assert (one.curve.y.tolist(), three.curve.y.tolist()) == ([40], [50, 40, 20])
    assert three.curve.x * network.options.flow_scale == pytest.approx([0, 0.01, 0.03])
    assert network.links.status[3:6].tolist() == [Status.OPEN, Status.CLOSED, Status.CLOSED]
    assert (network.links.kind[-1], network.options.demand_multiplier) == (LinkKind.CHECK_VALVE, 2)


def test_a_rule_in_customary_units(read):
    rules = "RULE r\nIF NODE a PRESSURE >= 43.33\nOR LINK p1 STATUS IS NOT OPEN\nTHEN PIPE p2 SETTING IS 0"
    [rule] = read(
        f"Units GPM\n[RULES]\nRULE off\nIF SYSTEM TIME > 1\nTHEN LINK p1 STATUS IS OPEN\nDISABLED\n{rules}"
    ).rules
    pressure, status = rule.premises
    assert (pressure.value, pressure.tolerance) == pytest.approx((30.48, 30.48e-3 / 43.33))
    assert (status.either, status.variable, status.relation) == (True, Variable.STATUS, Relation.NE)
    assert rule.then[0].status == Status.CLOSED


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[EMITTERS]\na 1", "draw water in"),
        ("[JUNCTIONS]\nalone 1", "No link reaches 'alone'"),
        ("[DEMANS]\na 1", "Did you mean 'DEMANDS'"),
        ("Demnad Multiplier 2", "Did you mean 'Demand Multiplier'"),
        ("[END]\n[DEMANDS]\na 1", "comes after"),
        ("[COORDINATES]\na 1 x", "passed over"),
        ("[CONTROLS]\nLINK p2 CLOSED IF NODE R ABOVE 1", "fires it at any head"),
        ("[VALVES]\nv a b 99 PCV 50 1\n[CONTROLS]\nLINK v CLOSED IF NODE a ABOVE 1", "ignores it"),
        ("[TANKS]\nU 9 1 0 2 0 0 c\n[CURVES]\nc 0 0\nc 2 9\n[PIPES]\nq U a 1 99 99", "acts as a reservoir"),
        ("[PUMPS]\nu R a POWER 5", "converts kW twice"),
    ],
)
def test_warnings(read, more, message):
    [warning] = read(more).warnings
    assert message in str(warning)


def test_sections_without_a_bearing_are_named(read):
    network = read(
        "[ENERGY]\nGlobal Price 1\n[QUALITY]\n;none\n[VERTICES]\np2 1 2\np1 0 0\np2 3 4\n[COORDINATES]\nb 5 6"
    )
    assert (network.passed_over, network.warnings) == (("ENERGY",), ())
    assert network.links.vertices[1].tolist() == [[1, 2], [3, 4]]
    np.testing.assert_equal(network.nodes.xy[:2], [[np.nan, np.nan], [5, 6]])


def test_a_comma_that_may_mark_thousands_is_refused(read):
    assert read("[DEMANDS]\na 0,125").demands.base[0] == pytest.approx(0.125e-3, rel=1e-4)
    with pytest.raises(InputError, match=r":15: .*Write 1\.200 or 1200"):
        read("[PIPES]\np4 a b 1,200 100 100")
    with pytest.raises(InputError, match=r":6: .*Write 1,200 or 1200"):
        read(whole="[JUNCTIONS]\na 1,5 2,25\n[RESERVOIRS]\nR 9\n[PIPES]\np a R 1.200 100 100")
