"""When things happen: events, ramps, and the rows of the record."""

import numpy as np
import pytest

import twin
from tests.support.line import HOUR, SWINGING, pipe_loss, steered

EXTRA = "node.c.extra_demand"
PUMPED = "[RESERVOIRS]\nwell 10\n[PUMPS]\nP well a HEAD one\n[CURVES]\none 5 50\n"


def event(at, value, tag=EXTRA, **shape):
    return {"at": at, "set": {tag: value}, **shape}


def test_an_event_shows_in_the_row_of_its_own_time(line):
    result = twin.run(line(events=[event(0, 2), event("10min", 5)]))
    assert result[EXTRA][:4] == pytest.approx([2, 2, 5, 5])
    assert result["node.c.pressure"][:4] == pytest.approx(
        40 - pipe_loss(np.array([12, 12, 15, 15])), abs=1e-3
    )


def test_events_between_two_rows_are_in_the_volumes(line):
    result = twin.run(line(events=[event(410.5, 0), event(320, 5)]))
    assert not result[EXTRA].any()
    assert result.summary["volumes_m3"]["consumed"] == pytest.approx(36 + 0.005 * 90.5)


def test_of_two_events_at_one_time_the_later_in_the_file_wins(line):
    assert twin.run(line(events=[event(300, 5), event(300, 2)]))[EXTRA][1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("shape", "share"),
    [
        ({}, lambda gone: gone),
        ({"exponent": 1.5}, lambda gone: 1 - (1 - gone) ** 1.5),
        ({"curve": [[0.2, 0.8]]}, lambda gone: np.interp(gone, [0, 0.2, 1], [0, 0.8, 1])),
    ],
)
@pytest.mark.parametrize("at", [0, 130])
def test_a_ramp_has_its_value_whenever_the_network_is_solved(line, shape, share, at):
    result = twin.run(line(record_step=20, events=[event(at, 8, over=450, **shape), event(0, 2)]))
    extra = 2 + 6 * share(np.clip((result.time - at) / 450, 0, 1))
    assert result[EXTRA] == pytest.approx(extra)
    assert result["node.c.pressure"] == pytest.approx(40 - pipe_loss(10 + extra), abs=1e-3)


def test_a_ramp_takes_over_from_another_where_that_has_got_to(line):
    result = twin.run(line(events=[event(0, 12, over=1200), event(600, 0, over=900)]))
    assert result[EXTRA][:7] == pytest.approx([0, 3, 6, 4, 2, 0, 0])


def test_a_write_ends_a_ramp(line):
    sim = twin.Simulation(line(events=[event(0, 12, over=1200)]))
    sim.step()
    sim.write(EXTRA, 1)
    sim.run_to(HOUR)
    assert sim.read(EXTRA) == pytest.approx(1)


def test_a_write_acts_as_an_event_at_that_time_does(line):
    keys = {"more": "[TANKS]\nT 50 3 0 9 8\n[PIPES]\nriser a T 100 100 100\n", "leakage": {"beta": 1e-8}}
    result, sim = twin.run(line(**keys, events=[event(600, 9)])), twin.Simulation(line(**keys))
    sim.run_to(600)
    sim.write(EXTRA, 9)
    sim.run_to(HOUR)
    assert sim.read("node.T.level") == pytest.approx(result["node.T.level"][-1], abs=1e-6)
    assert sim.summary()["volumes_m3"] == pytest.approx(result.summary["volumes_m3"], rel=1e-6)


@pytest.mark.parametrize("link", ["in", "V", "P", "check"])
def test_every_kind_of_link_can_be_shut_and_opened(line, link):
    more = PUMPED + "[PIPES]\ncheck R a 1000 100 100 0 CV\n"
    status = f"link.{link}.status"
    result = twin.run(line(more, duration=900, events=[event(300, 0, status), event(600, 1, status)]))
    flow = result[f"link.{link}.flow"]
    assert list(result[status]) == [1, 0, 1, 1]
    assert abs(flow[0]) > 1e-3
    assert flow[1:] == pytest.approx([0, flow[0], flow[0]], abs=1e-3)


@pytest.mark.parametrize("link", ["in", "V", "P"])
def test_a_link_that_the_file_has_shut_can_be_opened(line, link):
    events = [event(300, 1, f"link.{link}.status")]
    flow = twin.run(line(f"{PUMPED}[STATUS]\n{link} Closed\n", events=events))[f"link.{link}.flow"]
    assert flow[:2] == pytest.approx([0, twin.run(line(PUMPED))[f"link.{link}.flow"][0]], abs=1e-3)


def test_the_other_writable_tags_move_what_they_name(line):
    values = {"valve.V.setting": 30, "node.R.head_offset": -5, "link.P.speed": 1.1, "node.T.level": 7}
    more = PUMPED + "[TANKS]\nT 50 3 0 9 8\n[PIPES]\nriser a T 100 100 100\n"
    result = twin.run(line(more, duration=300, events=[{"at": 300, "set": values}]))
    assert {tag: result[tag][1] for tag in values} == pytest.approx(values)
    assert [result[f"node.{node}.head"][1] for node in "bRT"] == pytest.approx([30, 55, 57], abs=1e-3)
    lift = 50 * (1.33334 * 1.1**2 - 0.33334 * (result["link.P.flow"][1] / 5) ** 2)
    assert result["node.a.head"][1] == pytest.approx(10 + lift, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({}, np.arange(13) * 300),
        ({"duration": 0}, [0]),
        ({"duration": 1000}, [0, 300, 600, 900]),
        ({"record_step": "20min"}, [0, 1200, 2400, 3600]),
        ({"duration": 700, "control_step": 200, "record_step": 350}, [0, 350, 700]),
        ({"duration": 0.7, "control_step": 0.1}, np.arange(8) / 10),
        ({"duration": 0.9, "control_step": 0.3, "record_step": 0.1}, np.arange(10) / 10),
        ({"duration": 10_000, "record_step": 1}, np.arange(10_001)),
    ],
)
@pytest.mark.parametrize("valves", [None, steered("hl", node="c", target=25)])
def test_there_is_a_row_each_record_step_through_the_duration(line, keys, times, valves):
    scenario = line(valves=valves, **keys)
    result = twin.run(scenario)
    assert result.time == pytest.approx(times, abs=1e-9)
    assert result["sim.time"] == pytest.approx(times, abs=1e-9)
    assert result["sim.step"] == pytest.approx(np.floor(result.time / scenario.tc + 1e-9))
    assert result.summary["volumes_m3"]["consumed"] == pytest.approx(0.01 * scenario.end)


@pytest.mark.parametrize("record_step", [60, 70, 900])
@pytest.mark.parametrize("law", [{"kind": "hl"}, {"kind": "res"}, {"kind": "sd", "gain": 0.001}])
def test_the_record_step_leaves_the_control_alone(line, record_step, law):
    keys = {"valves": steered(**law, stroke_time=10_000, opening=1, node="c", target=25), "duration": "7h"}
    keys["demand"] = {"interpolate": True}
    plain, other = (twin.run(line(SWINGING, record_step=step, **keys)) for step in (300, record_step))
    _, here, there = np.intersect1d(plain.time, other.time, return_indices=True)
    assert other["valve.V.opening"][there] == pytest.approx(plain["valve.V.opening"][here], abs=0.01)
    scores = [run.summary["valves"]["V"]["mean_abs_error_m"] for run in (plain, other)]
    assert scores[1] == pytest.approx(scores[0], rel=0.01)
