"""Minimising over the unit cube in batches, whose sizes do not depend on the number of workers."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy.optimize import Bounds, differential_evolution
from scipy.stats import qmc

from twin.arrays import Floats

_SURVEY, _EVOLUTION = 0.35, 0.45  # shares of the trials; the rest close in on the best
_LEAST_POPULATION = 5
_REACHES = np.array([-1.0, -0.5, 0.5, 1.0])


def minimise(cost: Callable[[Floats], Floats], size: int, trials: int, seed: int) -> None:
    """Survey the cube evenly, evolve the best points found, then search along each axis from the best.

    `cost` takes a row for each point, and keeps what it needs of them. Its values must be finite.
    """
    rng, count = np.random.default_rng(seed), max(round(_SURVEY * trials), _LEAST_POPULATION)
    points = (
        np.linspace(0, 1, count)[:, None] if size == 1 else qmc.LatinHypercube(size, rng=rng).random(count)
    )
    population = points[np.argsort(cost(points), kind="stable")[: 6 + 4 * size]]
    found = differential_evolution(
        cast(Any, lambda columns: cost(columns.T)),
        Bounds(np.zeros(size), np.ones(size)),
        maxiter=int(_EVOLUTION * trials / len(population)),
        tol=0,
        init=population,
        rng=rng,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    best, least, reach = found.x, found.fun, 1 / count ** (1 / size)
    steps = np.concatenate([np.outer(_REACHES, axis) for axis in np.eye(size)])
    for _ in range(int((1 - _SURVEY - _EVOLUTION) * trials / len(steps))):
        points = (best + reach * steps).clip(0, 1)
        costs = cost(points)
        if costs.min() < least:
            best, least = points[costs.argmin()], costs.min()
        else:
            reach /= 3
