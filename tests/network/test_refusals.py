import random

import numpy as np
import pytest

from tests.support.random_networks import random_inp
from twin.errors import InputError
from twin.network.inp import source

CURVES = "\n[CURVES]\nup 0 1\nup 9 5\ntwice 1 1\ntwice 1 2"
RULE = "[RULES]\nRULE r\n"


@pytest.mark.parametrize(
    ("more", "line", "message"),
    [
        ("Units XYZ", 14, "Use one of CFS"),
        ("Pressure MPA", 14, "cannot be 'MPA'"),
        ("Demand Model PDA\nMinimum Pressure 9\nRequired Pressure 5", 16, "not above the minimum"),
        ("[JUNCTIONS]\nR 1", 15, "already defined on line 5"),
        ("[JUNCTIONS]\nc nan", 15, "not a number"),
        ("[JUNCTIONS]\nc 1_0", 15, "not a number"),
        ("[JUNCTIONS]\nc 1e999", 15, "too large"),
        ("[JUNCTIONS]\nc 1 1 night", 15, "no pattern 'night'"),
        ("[PIPES]\np4 a bb 1 1 1", 15, "Did you mean 'b'"),
        ("[PIPES]\np4 a a 1 1 1", 15, "same node"),
        ("[PIPES]\np4 a b 1 0 1", 15, "diameter of 'p4' is 0"),
        ("[PIPES]\np4 a b 1 1", 15, "has no roughness"),
        ("[PIPES]\np4 a b 1 1 1 0 ajar", 15, "OPEN, CLOSED or CV"),
        ("[TANKS]\nU 1 5 0 4 1", 15, "outside its range"),
        ("[TANKS]\nU 1 5 0 10 1 0 up" + CURVES, 15, "does not cover"),
        ("[PUMPS]\nu R a HEAD up" + CURVES, 15, "does not fall"),
        ("[PUMPS]\nu R a HEAD twice" + CURVES, 19, "same x"),
        ("[PUMPS]\nu R a SPEED 1", 15, "neither"),
        ("[VALVES]\nv a b 1 ABC 1", 15, "unknown type"),
        ("[VALVES]\nv a T 1 PRV 1", 15, "tank or a reservoir"),
        ("[VALVES]\nv R a 1 PSV 1", 15, "tank or a reservoir"),
        ("[VALVES]\nv R a 1 PRV 1\nw a b 1 PSV 1", 16, "and so does 'v'"),
        ("[TIMES]\nDuration 1 fortnight", 15, "not a time"),
        ("[CONTROLS]\nLINK p1 OPEN WHEN READY", 15, "not a control"),
        ("[CONTROLS]\nLINK p1 AJAR AT TIME 1", 15, "cannot be set"),
        (RULE + "THEN LINK p1 STATUS IS OPEN", 16, "out of place"),
        (RULE + "IF LINK p1 LEVEL > 1\nTHEN LINK p1 STATUS IS OPEN", 16, "cannot test"),
    ],
)
def test_a_fault_is_refused_by_its_line(read, more, line, message):
    with pytest.raises(InputError, match=message) as caught:
        read(more)
    assert [problem.line for problem in caught.value.problems] == [line]


def test_all_problems_come_at_once_and_in_order(read):
    with pytest.raises(InputError) as caught:
        read("[TIMES]\nDuration x\n[PIPES]\np4 a z -1 1 1\n[JUNCTIONS]\nc high\n[OPTIONS]\nHeadloss X")
    assert [problem.line for problem in caught.value.problems] == [15, 17, 17, 19, 21]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not an EPANET input file"),
        ("[JUNCTIONS]\na 1\nb 1\n[PIPES]\np a b 1 1 1", "no source of water"),
        ("[JUNCTIONS]\na 1\n[RESERVOIRS]\nR 1", "no links"),
    ],
)
def test_what_is_no_network(read, text, message):
    with pytest.raises(InputError, match=message):
        read(whole=text)


def test_a_diameter_in_metres_is_pointed_out(read):
    (warning,) = read("[PIPES]\np4 a b 100 0.15 120").warnings
    assert (warning.line, "under 1 mm" in warning.cause) == (15, True)


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="stopped after 1000 problems"):
        read("[PIPES]\n" + "".join(f"q{i} a nowhere{i} 1 1 1\n" for i in range(5000)))
    monkeypatch.setattr(source, "MAX_ELEMENTS", 4)
    read("[PIPES]\n;a comment is no pipe\n\np4 a b 1 1 1")
    with pytest.raises(InputError, match="limit of 4 links"):
        read("[PIPES]\np4 a b 1 1 1\n[VALVES]\nv a b 1 TCV 1")
    with pytest.raises(InputError, match="limit of 4 nodes"):
        read("[RESERVOIRS]\nS 1")
    monkeypatch.setattr(source, "MAX_HEADINGS", 9)
    with pytest.raises(InputError, match="limit of 9 section headings"):
        read("[PIPES]\n" * 9)
    monkeypatch.setattr(source, "MAX_ROWS", 2)
    with pytest.raises(InputError, match=r"\[PIPES\] is longer than the limit"):
        read()


def damaged(seed):
    """A sound file with a few words changed or lost."""
    chance = random.Random(seed)
    rows = [line.split() for line in random_inp(seed).splitlines()]
    words = [word for row in rows for word in row]
    for _ in range(chance.randint(1, 4)):
        row = chance.choice(rows)
        at = chance.randrange(len(row) + 1)
        odd = [
            "0",
            "-1",
            "1e29",
            "1e-300",
            "nan",
            "*",
            '""',
            '"',
            ";",
            "[",
            "1,000",
            "²",
            chance.choice(words),
        ]
        row[at : at + chance.choice([0, 1, 1, 9])] = chance.choice([[], [chance.choice(odd)]])
    return "\n".join(map(" ".join, rows))


@pytest.mark.filterwarnings("error")
def test_a_damaged_file_is_refused_or_gives_finite_numbers(read):
    refused = 0
    for seed in range(400):
        try:
            network = read(whole=damaged(seed))
        except InputError:
            refused += 1
            continue
        arrays = [network.nodes.elevation, network.nodes.emitter, network.demands.base, *network.patterns]
        arrays += [value for value in vars(network.links).values() if isinstance(value, np.ndarray)]
        assert all(np.isfinite(array).all() for array in arrays), seed
    assert 100 < refused < 350
