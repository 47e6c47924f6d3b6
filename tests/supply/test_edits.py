import pytest

from twin.errors import InputError
from twin.network.model import LinkKind, Status


def ends(network, link):
    k = network.link_index[link]
    return network.nodes.ids[network.links.start[k]], network.nodes.ids[network.links.end[k]]


def test_a_prv_goes_at_the_end_that_it_feeds(scenario):
    loaded = scenario(
        "edits: {prvs: {V: {pipe: main, setting: 20}, W: {pipe: p2, into: b1}}}\nvalves: {W: {}}"
    )
    network = loaded.model
    assert [ends(network, link) for link in ("main", "V")] == [("R", "V_in"), ("V_in", "a")]
    assert [ends(network, link) for link in ("p2", "W")] == [("W_in", "010"), ("W_in", "b1")]
    assert network.links.status[-2:].tolist() == [Status.ACTIVE, Status.OPEN]
    assert network.links.diameter[-2:] == pytest.approx([0.2, 0.1])
    assert network.nodes.elevation[network.node_index["W_in"]] == 14
    assert loaded.tags.find("valve.W.command").writable
    assert ends(loaded.origin.network, "main") == ("R", "a")


def test_tanks_controls_and_rules_keep_their_elements(scenario):
    network = scenario("edits: {prvs: {V: {pipe: main}}}").model
    tank = network.node_index["T"]
    assert network.is_junction.tolist() == [True] * 5 + [False] * 2
    assert [network.tanks[0].node, *(control.node for control in network.controls)] == [tank] * 3
    assert [premise.element for premise in network.rules[0].premises] == [tank, network.link_index["riser"]]


def test_nothing_reopens_a_shut_pipe(scenario):
    network = scenario("edits: {shut: [p3, '?4']}").model
    riser = network.link_index["riser"]
    assert [network.links.ids[k] for k in (network.links.status == Status.CLOSED).nonzero()[0]] == [
        "p3",
        "p4",
    ]
    assert LinkKind.CHECK_VALVE not in network.links.kind
    assert [control.action.link for control in network.controls] == [riser]
    assert [action.link for action in network.rules[0].then] == [riser]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("{shut: [mian]}", "Did you mean 'main'"),
        ("{prvs: {V: {pipe: mian}}}", "Did you mean 'main'"),
        ("{prvs: {p1: {pipe: main}}}", "already has a link"),
        ("{prvs: {V: {pipe: main, into: b1}}}", "Write 'R' or 'a'"),
        ("{prvs: {V: {pipe: riser}}}", "tank or reservoir 'T'"),
        ("{prvs: {V: {pipe: p3, into: b1}}}", "check valve"),
        ("{prvs: {V: {pipe: p1}, W: {pipe: p1, into: a}}}", "has a new valve already"),
        ("{shut: p1, prvs: {V: {pipe: p1}}}", "is shut"),
        ("{prvs: {V: {pipe: p1, diameter: 150}}}", "out of range"),
    ],
)
def test_bad_edits_are_refused(scenario, keys, message):
    with pytest.raises(InputError, match=message):
        scenario(f"edits: {keys}")
