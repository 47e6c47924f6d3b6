"""The pacer, on a clock that the test turns."""

import math
import random
from types import SimpleNamespace

import numpy as np
import pytest

from adapters.live.pacing import Pacer


@pytest.fixture
def wall():
    return SimpleNamespace(now=100.0)


def started(wall, speed):
    pacer = Pacer(speed, clock=lambda: wall.now)
    pacer.begin(600)
    return pacer


def test_deadlines_are_absolute_so_lateness_does_not_add_up(wall):
    pacer = started(wall, 300)
    wall.now += 1.4
    assert pacer.seconds_until(900) == pytest.approx(-0.4)
    assert pacer.seconds_until(1200) == pytest.approx(0.6)


def test_a_pause_and_a_new_speed_keep_the_part_of_the_step_that_has_passed(wall):
    pacer = started(wall, 300)
    pacer.seconds_until(900)
    wall.now += 0.25
    pacer.set_paused(True)
    wall.now += 50
    assert pacer.seconds_until(900) == math.inf
    pacer.set_speed(150)
    pacer.set_paused(False)
    assert pacer.seconds_until(900) == pytest.approx(1.5)


def test_slowing_down_forgives_the_backlog(wall):
    pacer = started(wall, 1e6)
    wall.now += 10
    pacer.seconds_until(900)
    pacer.set_speed(300)
    assert pacer.seconds_until(1200) == pytest.approx(1)


def test_the_figures_are_the_sample_quantiles_to_one_percent(wall):
    pacer, rng = started(wall, 3000), random.Random(0)
    late = np.array([rng.lognormvariate(-6, 2) for _ in range(5000)])
    for seconds in late:
        pacer.count_step(seconds, 0.02, 300)
    figures = pacer.figures()
    assert figures["late_p99_ms"] == pytest.approx(
        1e3 * np.quantile(late, 0.99, method="inverted_cdf"), rel=0.011
    )
    assert figures["late_max_ms"] == pytest.approx(1e3 * late.max(), abs=1e-3)
    assert figures["overruns"] == (late > 0.08).sum() > 0


@pytest.mark.parametrize("speed", [0, -1, math.nan, math.inf])
def test_a_speed_that_cannot_be_kept_is_refused(wall, speed):
    with pytest.raises(ValueError, match="speed"):
        started(wall, 1).set_speed(speed)
