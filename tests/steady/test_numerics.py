"""The sparse factorisation and the power functions, against SciPy and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu, spsolve

from twin.hydraulics.compiled import powers
from twin.hydraulics.linear.border import build_border, solve_border
from twin.hydraulics.linear.sparse import analyse, build_matrix, factorise, substitute


def grid(side):
    at = np.arange(side**2).reshape(side, side)
    return np.r_[at[:-1].ravel(), at[:, :-1].ravel()], np.r_[at[1:].ravel(), at[:, 1:].ravel()]


def looped(size, loops, seed):
    """A random tree with more links, some of them side by side."""
    random, nodes = np.random.default_rng(seed), np.arange(1, size)
    i = np.r_[nodes, random.integers(size, size=loops), nodes[:3]]
    j = np.r_[random.integers(nodes), random.integers(size, size=loops), 0 * nodes[:3]]
    return i[i != j], j[i != j]


GRAPHS = {
    "chain": (np.arange(499), np.arange(1, 500)),
    "star": (np.zeros(80, np.int64), np.arange(1, 81)),
    "grid": grid(30),
    "complete": np.triu_indices(40, 1),
    "islands": (np.array([0, 1, 5]), np.array([1, 2, 6])),
    **{f"random {seed}": looped(300, 40 * seed, seed) for seed in range(8)},
}


def system(i, j, conductance, ground, load):
    """The pattern, our matrix and SciPy's. `ground` and `load` are in the order of elimination."""
    size = len(ground)
    pattern = analyse(size, i, j)
    place, matrix = np.argsort(pattern.order), build_matrix(pattern, size)
    np.add.at(matrix.values, pattern.entries(place[i], place[j]), conductance)
    matrix.values[matrix.grounds :], matrix.rhs[:] = ground, load
    between = coo_array((conductance, (place[i], place[j])), (size, size))
    between = between + between.T
    return pattern, matrix, (diags_array(between.sum(axis=1) + ground) - between).tocsc()


def random_system(name, random):
    i, j = GRAPHS[name]
    size = max(i.max(), j.max()) + 1
    return system(
        i, j, 10 ** random.uniform(-3, 2, len(i)), random.uniform(0.01, 1, size), random.random(size)
    )


@pytest.mark.parametrize("name", GRAPHS)
def test_the_solution_and_the_fill_are_scipys(name):
    pattern, matrix, peer = random_system(name, np.random.default_rng(0))
    expected = spsolve(peer, matrix.rhs)
    factorise(matrix)
    substitute(matrix)
    assert_allclose(matrix.rhs, expected, rtol=1e-9)
    theirs = splu(peer, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert len(pattern.row) + matrix.size < 1.6 * theirs.L.nnz


def test_conductances_fifteen_orders_apart_lose_no_accuracy():
    """A flow of 1 through resistances in series, to ground at node 0."""
    conductance, (i, j) = 10 ** np.random.default_rng(0).uniform(-5, 10, 499), GRAPHS["chain"]
    order = analyse(500, i, j).order
    _, matrix, _ = system(i, j, conductance, 1.0 * (order == 0), 1.0 * (order == 499))
    factorise(matrix)
    substitute(matrix)
    assert_allclose(matrix.rhs, np.cumsum(np.r_[1, 1 / conductance])[order], rtol=1e-4)


@pytest.mark.parametrize("name", ["grid", "chain", "random 3"])
def test_the_bordered_system_is_solved_exactly(name):
    random, count = np.random.default_rng(1), 6
    pattern, matrix, peer = random_system(name, random)
    size = matrix.size
    nodes = random.permutation(size)[: 3 * count].reshape(count, 3)
    border = build_border(pattern, nodes, np.ones(count, np.bool_))
    border.count, border.chosen[:] = count, range(count)
    for values in (border.weights, border.own, border.error):
        values[:] = random.normal(size=len(values))
    whole = np.zeros((size + count, size + count))
    whole[:size, :size], whole[size:, size:] = peer.toarray(), np.diag(border.own)
    for v, three in enumerate(nodes):
        whole[three[:2], size + v], whole[size + v, three] = (1, -1), border.weights[3 * v : 3 * v + 3]
    expected = np.linalg.solve(whole, np.r_[matrix.rhs, -border.error])
    factorise(matrix)
    solve_border(border, matrix)
    substitute(matrix)
    assert_allclose(np.r_[matrix.rhs, border.unknown], expected, rtol=1e-7, atol=1e-9)


def test_logarithms_and_powers():
    random = np.random.default_rng(0)
    x = np.r_[10 ** random.uniform(-29, 12, 3000), 1, 2, 0.5**0.5, np.nextafter([1, 1], [0, 2])]
    assert_allclose([powers.log(one) for one in x], np.log(x), rtol=1e-11, atol=1e-11)
    y = np.r_[random.uniform(-700, 700, 3000), 0]
    assert_allclose([powers.exp(one) for one in y], np.exp(y), rtol=2e-11)
    for exponent in (-0.9, 0.5, 0.852, 2.0):
        assert_allclose([powers.power(one, exponent) for one in x], x**exponent, rtol=3e-11)
    assert 0 <= powers.power(0.0, 0.852) < 1e-25
