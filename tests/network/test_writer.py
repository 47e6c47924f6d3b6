"""Written files, judged by EPANET's toolkit and by reading them again."""

import dataclasses
import re
from dataclasses import replace

import numpy as np
import pytest
from epanet import toolkit as en

from tests.network.conftest import SMALL
from tests.support.epanet import opened, run_epanet
from tests.support.paths import SHARED
from tests.support.random_networks import random_inp
from twin.errors import InputError
from twin.network.edits import NewPrv, insert_prvs, shut
from twin.network.inp import inp_text, read_inp
from twin.network.inp.objections import epanet_objections
from twin.network.model import NONE, Action, Control, Demands, LinkKind, Status, Trigger

PUBLIC = sorted(path for path in (SHARED / "networks").rglob("*") if path.suffix.lower() == ".inp")
PUBLIC.append(SHARED / "cases/exning/exning.inp")
PLANT = """[JUNCTIONS]
c 5 3
d 8 0
[RESERVOIRS]
low 10
[PIPES]
p4 d b 300 150 120
[PUMPS]
u low d HEAD lift
[VALVES]
v a c 100 PRV 20 0
[CURVES]
lift 20 45
[TIMES]
Duration 4:00
[OPTIONS]
"""


@pytest.fixture
def write(tmp_path):
    """Writes a network that came from the `read` fixture, or from `source`."""

    def run(network, remarks=(), source=tmp_path / "model.inp"):
        (tmp_path / "written.inp").write_text(inp_text(network, source, remarks), "utf-8")
        return tmp_path / "written.inp"

    return run


def assert_same(ours, theirs, where="network"):
    if dataclasses.is_dataclass(ours):
        for name in {field.name for field in dataclasses.fields(ours)} - {"warnings", "passed_over"}:
            assert_same(getattr(ours, name), getattr(theirs, name), f"{where}.{name}")
    elif isinstance(ours, dict):
        assert_same(tuple(sorted(ours)), tuple(sorted(theirs)), where)
        if ours:
            values = [[given[key] for key in ours] for given in (ours, theirs)]
            join = np.concatenate if isinstance(values[0][0], np.ndarray) else tuple
            assert_same(*map(join, values), where)
    elif isinstance(ours, tuple) and ours and not isinstance(ours[0], str | int):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair, where)
    elif isinstance(ours, np.ndarray):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, err_msg=where)
    else:
        assert ours == (pytest.approx(theirs, rel=1e-10) if isinstance(ours, float) else theirs), where


def assert_same_heads(path, reference, duration=None):
    ours, theirs = run_epanet(path, duration), run_epanet(reference, duration)
    assert (ours.steps, sorted(ours.node_ids)) == (theirs.steps, sorted(theirs.node_ids))
    place = {name: i for i, name in enumerate(ours.node_ids)}
    heads = ours.heads[:, [place[name] for name in theirs.node_ids]]
    np.testing.assert_allclose(heads, theirs.heads, rtol=1e-7, atol=1e-4)  # EPANET's own noise reaches 2e-5 m


def changed(network, part, **values):
    """The network with other values in one of its parts. A dict gives those of an array by ID."""
    old = getattr(network, part)
    for name, value in values.items():
        if isinstance(value, dict):
            values[name] = getattr(old, name).copy()
            values[name][[old.ids.index(element) for element in value]] = list(value.values())
    return replace(network, **{part: replace(old, **values)})


def rows(path):
    return {" ".join(line.split()) for line in path.read_text("utf-8").split("\n")}


@pytest.mark.parametrize("seed", range(110))
def test_random_networks(read, write, tmp_path, seed):
    network = read(whole=random_inp(seed))
    written = write(network)
    if not network.nodes.emitter.any():
        network = changed(network, "options", emitter_backflow=True)
    assert_same(read_inp(written), network)
    assert_same_heads(written, tmp_path / "model.inp")
    assert epanet_objections(network) == []


@pytest.mark.shared
@pytest.mark.parametrize("source", PUBLIC, ids=lambda path: path.name)
def test_public_networks(write, tmp_path, source):
    network = read_inp(source)
    written = write(network, source=source)
    assert_same(read_inp(written), network)
    if source.name == "GOY.inp":  # EPANET no longer takes a pump's power as a bare number
        text = re.sub(r"(?m)^( 70 +30 +1 +)", r"\1POWER ", source.read_text("latin-1"))
        source = tmp_path / "mended.inp"
        source.write_text(text.replace("units si", "units lps"), "latin-1")
    assert_same_heads(written, source, 3600)


LPS = 0.3048**3 / 28.317  # EPANET's litre a second
CHANGES = {
    "pipes": (
        lambda n: changed(n, "links", roughness={"p1": 80}, minor_loss={"p2": 7}, status={"p3": 0}),
        {"1200 200 120": "1200 200 80", "a b 100 150 120": "a b 100 150 120 7"},
        "[STATUS]\np3 CLOSED",
    ),
    "demands and patterns": (
        lambda n: replace(
            changed(n, "times", pattern_step=900, hydraulic_step=900, duration=7200),
            pattern_ids=("1", "night"),
            patterns=(np.arange(1.0, 51), np.array([0.5, 2])),
            demands=Demands(np.array([1, 0, 1]), np.array([4, 9, 0.5]) * LPS, np.array([1, NONE, 0])),
        ),
        {"c 5 3": "c 5 0"},
        "[PATTERNS]\nup 1 2 3 4 5 6 7 8 9\nnight 0.5 2\n[DEMANDS]\na 9\nb 4 night\nb 0.5 up\n"
        "[TIMES]\nPattern Timestep 0:15\nDuration 2",
    ),
    "heads and levels": (
        lambda n: replace(
            changed(n, "nodes", elevation={"R": 71.5}), tanks=(replace(n.tanks[0], level=0.25),)
        ),
        {"R 60": "R 71.5", "T 30 2": "T 30 0.25"},
        "",
    ),
    "settings": (lambda n: changed(n, "links", setting={"v": 12, "u": 0.9}), {}, "[STATUS]\nv 12\nu 0.9"),
    "statuses": (
        lambda n: changed(n, "links", status={"v": Status.OPEN, "u": Status.CLOSED}),
        {},
        "[STATUS]\nv OPEN\nu CLOSED",
    ),
    "emitters": (
        lambda n: changed(changed(n, "nodes", emitter={"b": 0.4 * LPS}), "options", emitter_exponent=1.1),
        {},
        "Emitter Exponent 1.1\n[EMITTERS]\nb 0.4",
    ),
    "leakage": (
        lambda n: changed(n, "links", leak_area={"p1": 240e-6}, leak_expansion={"p1": 6e-6}),
        {},
        "[LEAKAGE]\np1 20 0.5",
    ),
    "options": (
        lambda n: changed(
            n, "options", demand_multiplier=3, pressure_driven=True, minimum_pressure=5, required_pressure=40
        ),
        {},
        "Demand Multiplier 3\nDemand Model PDA\nMinimum Pressure 5\nRequired Pressure 40",
    ),
    "a new PRV": (
        lambda n: insert_prvs(n, [NewPrv("new", n.link_index["p1"], n.node_index["a"], 0.2, 24.0)]),
        {"p1 R a": "p1 R new_in", "b 12.25 2": "b 12.25 2\nnew_in 10"},
        "[VALVES]\nnew new_in a 200 PRV 24 0",
    ),
    "controls": (
        lambda n: replace(
            n,
            controls=(
                Control(Action(n.link_index["v"], None, 9.0), Trigger.TIME, NONE, 5400),
                Control(Action(n.link_index["u"], Status.CLOSED), Trigger.ABOVE, n.node_index["T"], 32.5),
            ),
        ),
        {},
        "[CONTROLS]\nLINK v 9 AT TIME 1.5\nLINK u CLOSED IF NODE T ABOVE 2.5",
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_changed_network_runs_as_a_file_edited_alike(read, write, tmp_path, name):
    change, edits, more = CHANGES[name]
    text = SMALL + PLANT
    if name == "a new PRV":  # EPANET 2.2 takes no two in series
        text = text.replace("v a c", "v b c")
    network = change(read(whole=text))
    for old, new in edits.items():
        text = text.replace(old, new)
    (tmp_path / "edited.inp").write_text(f"{text}{more}\n")
    assert_same_heads(write(network), tmp_path / "edited.inp")
    with pytest.raises(AssertionError):
        assert_same_heads(write(network), tmp_path / "model.inp")


def test_outflows_are_si_in_a_file_of_customary_units(read, write):
    network = read(whole="[JUNCTIONS]\na 0\n[RESERVOIRS]\nR 100\n[PIPES]\np R a 500 200 140\n")
    network = replace(network, demands=Demands(np.array([0]), np.array([0.002]), np.array([NONE])))
    network = changed(changed(network, "nodes", emitter={"a": 1e-4}), "options", emitter_exponent=0.9)
    network = changed(network, "links", leak_area={"p": 1e-4}, leak_expansion={"p": 2e-6})
    head = 30.48
    outflow = 0.002 + 1e-4 * head**0.9 + 0.6 * (1e-4 + 2e-6 * head) * (2 * 9.81 * head) ** 0.5
    assert run_epanet(write(network)).demands[0, 0] == pytest.approx(1000 * outflow, rel=1e-3)


def test_a_shut_link_leaves_the_rest_of_its_rules(read, write, tmp_path):
    rule = "[RULES]\nRULE r\nIF SYSTEM TIME >= 2\nTHEN PUMP u STATUS IS {}\nELSE VALVE v SETTING IS 7\n"
    gone = "RULE s\nIF SYSTEM TIME > 1\nTHEN PUMP u STATUS IS OPEN\n[CONTROLS]\nLINK u OPEN AT TIME 1"
    network = read(PLANT + rule.format("OPEN") + gone)
    (tmp_path / "edited.inp").write_text(SMALL + PLANT + rule.format("CLOSED") + "[STATUS]\nu CLOSED\n")
    assert_same_heads(write(shut(network, [network.link_index["u"]])), tmp_path / "edited.inp")


def test_controls_keep_their_second(read, write):
    seconds = range(0, 200_000, 97)
    controls = tuple(Control(Action(1, Status.OPEN), Trigger.TIME, NONE, second) for second in seconds)
    with opened(write(replace(read(), controls=controls))) as project:
        assert [en.getcontrol(project, i + 1)[-1] for i in range(len(seconds))] == list(seconds)


KEPT = """Quality Trace R
Trials 55 ;enough
Unbalanced Continue 10
[TITLE]
Town; east
Second line
[JUNCTIONS]
;by the church
e 1 0 ;hydrant
[PIPES]
p5 e a 10 100 100 0 Open ;relined
[DEMANDS]
b 1 day ;homes
b 2 ;school
b 0 ;planned
[PATTERNS]
;weekdays
day 1 2
[CURVES]
;EFFICIENCY: tested
eff 20 70
[CONTROLS]
;at night
LINK v 9 AT TIME 1:00 ;quiet
[RULES]
;top up
RULE r
IF TANK T LEVEL < 1 ;low
THEN PUMP u STATUS IS OPEN
[TIMES]
Quality Timestep 0:02
Statistic Averaged
[ENERGY]
Global Price 0.2
Pump u Efficiency eff
Pump u Pattern day
[QUALITY]
a 0.5
[SOURCES]
R CONCEN 1.2 day
[REACTIONS]
Global Bulk -0.5
Wall p1 -1
[MIXING]
T 2COMP 0.3
[REPORT]
Nodes a b
Pressure Precision 3
[TAGS]
NODE a east
[LABELS]
1 2 "Pump; old" a
[BACKDROP]
UNITS Meters
[COORDINATES]
a 512345.678901 6123456.789012
[VERTICES]
p1 1 2
"""


def test_what_the_network_does_not_hold_is_kept(read, write):
    others = "[CONTROLS]\nLINK u CLOSED AT TIME 2 DISABLED\n[GIS]\nlayer 7\n[END]\nnotes"
    written = write(read(PLANT + KEPT + others), ["Calibrated"])
    assert written.read_text().startswith("; Calibrated\n[TITLE]\nTown; east\nSecond line\n")
    as_comments = {";LINK u CLOSED AT TIME 2 DISABLED", ";[GIS]", ";layer 7", ";notes", "lift 20 45"}
    assert {*KEPT.split("\n"), *as_comments} <= rows(written)
    with opened(written) as project:
        assert en.getoption(project, en.TRIALS) == 55
        assert en.getcurveid(project, int(en.getlinkvalue(project, 5, en.PUMP_ECURVE))) == "eff"
        assert [en.getdemandname(project, 2, k) for k in (1, 2, 3)] == ["homes", "school", "planned"]
    assert rows(written) == set(
        map(" ".join, map(str.split, inp_text(read_inp(written), written).split("\n")))
    )


def test_category_names_follow_their_demands(read, write):
    network = read(PLANT + KEPT)
    demands = Demands(np.array([1, 1, 1]), np.array([7, 5, 3]) * LPS, np.array([1, NONE, 0]))
    network = replace(network, demands=demands, pattern_ids=("day", "leak"), patterns=network.patterns * 2)
    assert {"b 7 leak", "b 5 ;school", "b 3 day ;homes"} <= rows(write(network))


def test_a_curve_that_two_pumps_shared_can_change_for_one(read, write):
    network = read(PLANT + "[PUMPS]\nw low d HEAD lift")
    first, second = network.pumps
    network = replace(network, pumps=(first, replace(second, curve=replace(first.curve, y=np.array([30.0])))))
    assert_same(read_inp(write(network)), network)


def test_only_what_is_needed_of_epanet_2_3_is_written(read, write):
    more = "Backflow Allowed NO\n[LEAKAGE]\n;none\np1 0 0\n[CURVES]\nc 1 1 PUMP\n"
    more += "[RULES]\nRULE r\nIF SYSTEM TIME > 1\nTHEN LINK p1 STATUS IS OPEN\nDISABLED"
    text = re.sub(";.*", "", write(read(more)).read_text())
    assert not re.search("BACKFLOW|LEAKAGE|DISABLED|PUMP", text.upper())


@pytest.mark.parametrize(
    "more",
    [
        "Units SI\nHeadloss DW\nAccuracy 0,001\nFoo 1\nEmitter Backflow NO\n[EMITTERS]\nA 0,5",
        "Demand Multiplier 0\nHeadloss D-W\n[PIPES]\nq a b 10 100 0",
        "Demand Model PDA\nMinimum Pressure 5\nRequired Pressure 5.1",
        "Quality Trace gone\nTrials 0\n[TIMES]\nQuality Timestep 5min\nStatistic odd\nDuration 90min",
        "[TAGS]\nNODE gone x\nNODE A y\n[QUALITY]\ngone 1",
        "[REPORT]\nNodes gone\nOdd 1\n[ENERGY]\nPump p1 Price 1",
        '[CURVES]\n"my curve" 10 30\n[PUMPS]\nu R a HEAD "my curve"\n[ENERGY]\nPump u Effic "my curve"',
        "[PUMPS]\n1 R a 50 40 10 20 30\n[DEMANDS]\nMULTIPLY 2\n[STATUS]\n1 3 CLOSED\n[ Vendor ]\nx",
        "[VALVES]\nv a b 100 TCV 5\n[STATUS]\nv ACTIVE\n[CONTROLS]\nLINK v ACTIVE AT TIME 1",
        "[RULES]\nRULE two words\nIF LINK p1 STATUS IS NOT OPEN\nTHEN LINK p2 STATUS IS CLOSED",
        '[JUNCTIONS]\n"High St north" 1 2 ;a b\n[PIPES]\n"a b c" a "High St north" 9 99 99\n12" a b 9 99 99',
        "[JUNCTIONS]\ne 1 ;" + "long [PIPES] " * 200 + "\n[PIPES]\nq a e 9 99 99\n[TITLE]\n" + "x[" * 900,
    ],
    ids=lambda more: more[:20],
)
def test_what_epanet_refuses_comes_out_clean(read, write, tmp_path, more):
    network = read(more + "\n")
    with pytest.raises(ValueError, match="Error"):
        run_epanet(tmp_path / "model.inp")
    result = run_epanet(write(network))
    assert (tuple(result.node_ids), tuple(result.link_ids)) == (network.nodes.ids, network.links.ids)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_encodings_and_padding(write, tmp_path, encoding):
    text = SMALL.replace("p2", "Böblingen") + "[TITLE]\nStraße\0über\0\0\n\x1a"
    (tmp_path / "model.inp").write_bytes(text.replace("\n", "\r").encode(encoding))
    written = write(read_inp(tmp_path / "model.inp"))
    assert "Straße über" in rows(written)
    assert run_epanet(written).link_ids == ["p1", "Böblingen", "p3"]


def test_ids_stay_text(read, write):
    network = changed(read(), "nodes", ids=("007", "7", "1e3", "1.50"))
    assert run_epanet(write(network)).node_ids == ["007", "7", "1e3", "1.50"]


@pytest.mark.parametrize(
    "text",
    [
        *(f"a{end}[END]" for end in ("\n", "\r", "\u2028", "\0", "\x1a", "\ud800")),
        *("[END]", '"[END]"', "é" * 510 + "x[END]", " " * 1021 + "[END]"),
    ],
    ids=lambda text: ascii(text[:9]),
)
def test_no_remark_or_title_starts_a_section(read, write, text):
    network = read()
    written = write(replace(network, title=text), [text])
    assert_same(replace(read_inp(written), title=""), network)
    assert run_epanet(written).link_ids == ["p1", "p2", "p3"]


@pytest.mark.parametrize("name", ["x\n[END]", "[END]", '"x', 'x" y', "", "p2"])
def test_an_id_that_no_file_can_hold_is_refused(read, write, name):
    with pytest.raises(InputError, match="ID"):
        write(changed(read(), "links", ids=(name, "p2", "p3")))


def test_a_value_that_is_no_number_is_refused(read, write):
    with pytest.raises(InputError, match="nan"):
        write(changed(read(), "links", roughness={"p1": np.nan}))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda n: changed(n, "links", roughness={"p1": -1}), "roughness of .p1"),
        (lambda n: changed(n, "links", minor_loss={"v": -1}), "minor loss of .v"),
        (lambda n: changed(n, "links", setting={"u": -1}), "speed of .u"),
        (lambda n: changed(n, "links", kind={"v": LinkKind.TCV}, setting={"v": -1}), "setting of .v"),
        (lambda n: changed(n, "nodes", emitter={"a": -1}), "emitter coefficient of .a"),
        (lambda n: replace(n, tanks=(replace(n.tanks[0], level=4.01),)), "initial level of .T"),
    ],
)
def test_a_value_that_no_reader_takes_is_refused(read, write, change, cause):
    with pytest.raises(InputError, match=cause):
        write(change(read(PLANT)))


@pytest.mark.parametrize(
    "more",
    [
        f"[PIPES]\n{'é' * 16} a b 9 99 99",
        '[PATTERNS]\n"week day" 1',
        "[VALVES]\nv R a 99 PRV 9",
        "[JUNCTIONS]\nalone 1",
        "[TANKS]\nU 40 0 -1 2 5\n[PIPES]\nq U a 9 99 99",
        "Demand Model PDA\nMinimum Pressure -1\nRequired Pressure 9",
    ],
)
def test_what_epanet_cannot_hold_is_written_with_a_note(read, write, more):
    network = read(more)
    written = write(network)
    assert_same(read_inp(written), network)
    assert written.read_text("utf-8").startswith("; EPANET refuses")
    with pytest.raises(ValueError, match="Error"):
        run_epanet(written)


def test_an_id_with_a_semicolon_is_written_with_a_note(read, write):
    network = read('[PIPES]\n"x;y" a b 9 99 99')
    written = write(network)
    assert_same(read_inp(written), network)
    assert written.read_text("utf-8").startswith("; EPANET drops")
    assert run_epanet(written).link_ids == ["p1", "p2", "p3"]


@pytest.mark.parametrize("second", ["w a b 99 PRV 8", "w b c 99 PRV 8"], ids=["parallel", "series"])
def test_valves_that_only_epanet_2_3_takes_are_written_with_a_note(read, write, tmp_path, second):
    network = read(f"[JUNCTIONS]\nc 1\n[PIPES]\nq a c 9 99 99\n[VALVES]\nv a b 99 PRV 9\n{second}")
    written = write(network)
    assert_same(read_inp(written), network)
    assert written.read_text("utf-8").startswith("; EPANET 2.2 refuses")
    assert_same_heads(written, tmp_path / "model.inp")
