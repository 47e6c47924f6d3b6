import math

import pytest

from twin.errors import InputError

HOUR = 3600


def switches(source, until):
    """Each hour at which the supply comes on or goes off."""
    clock, found = 0.0, []
    while (clock := source.next_switch(clock)) < until * HOUR:
        found.append((clock / HOUR, source.is_on(clock)))
    return found


def test_a_window_may_run_through_midnight(scenario):
    source = scenario("sources: {R: {supply: ['22:00', '6:00']}}").sources["R"]
    assert source.is_on(0)
    assert switches(source, 48) == [(6, False), (22, True), (30, False), (46, True)]


def test_a_schedule_may_span_days(scenario):
    source = scenario("sources: {R: {supply: [[6h, 10h], [1d 6h, 2d]], repeat: 3d}}").sources["R"]
    assert switches(source, 80) == [(6, True), (10, False), (30, True), (48, False), (78, True)]


def test_without_windows_it_is_always_on(scenario):
    source = scenario("sources: {R: {max_flow: 5}}").sources["R"]
    assert source.is_on(12345)
    assert source.next_switch(0) == math.inf


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("{r: {max_flow: 1}}", "Did you mean 'R'"),
        ("{T: {max_flow: 1}}", "not a reservoir"),
        ("{R: {max_flow: -1}}", "out of range"),
        ("{R: {supply: [[6h, 30h]]}}", "set `repeat`"),
        ("{R: {supply: [[6h, 6h]]}}", "ends when it starts"),
        ("{R: {repeat: 0}}", "too short"),
    ],
)
def test_bad_keys_are_refused(scenario, keys, message):
    with pytest.raises(InputError, match=message):
        scenario(f"sources: {keys}")
