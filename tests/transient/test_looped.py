"""A looped network against a plain characteristics code that shares nothing with the engine."""

import numpy as np
import pytest

import twin
from tests.support.pipelines import G, area, transient

PIPES = [  # from, to, m, mm
    ("R", "A", 600, 400),
    ("A", "B", 400, 250),
    ("A", "C", 520, 300),
    ("B", "C", 280, 150),
    ("B", "D", 360, 200),
    ("C", "D", 440, 250),
    ("D", "E", 200, 200),
]
DEMANDS = {"A": 10, "B": 15, "C": 20, "D": 5, "E": 25}
DURATION, CLOSING = 12, 0.4


def engine(folder, step, stretch=1.0):
    net = {
        "RESERVOIRS": "R 120",
        "JUNCTIONS": "|".join(f"{name} 0 {flow}" for name, flow in DEMANDS.items()),
        "PIPES": "|".join(f"{a}{b} {a} {b} {length * stretch} {d} 110" for a, b, length, d in PIPES),
    }
    events = [{"at": 0, "over": CLOSING, "set": {"node.E.extra_demand": -25}}]
    return twin.run(transient(folder, net, step, events=events, duration=DURATION, record_step=0.04))


def plain(start, step, stretch=1.0):
    """Heads and flows on a fixed grid, as in any textbook."""
    pipes = []
    for a, b, length, d in PIPES:
        n = round(length * stretch / (1000 * step))
        heads = np.linspace(start[f"node.{a}.head"][0], start[f"node.{b}.head"][0], n + 1)
        flows = np.full(n + 1, start[f"link.{a}{b}.flow"][0] / 1000)
        r = 10.667 * length * stretch / n / 110**1.852 / (d / 1000) ** 4.871
        pipes.append((a, b, heads, flows, 1000 / (G * area(d)), r))
    rows = [[start[f"node.{name}.head"][0] for name in DEMANDS]]
    for count in range(1, round(DURATION / step) + 1):
        top = {name: -flow / 1000 for name, flow in DEMANDS.items()} | {"R": 0}
        top["E"] *= max(1 - count * step / CLOSING, 0)
        bottom, arrived = dict.fromkeys(top, 0.0), []
        for a, b, h, q, z, r in pipes:
            push = z * q - r * q * np.abs(q) ** 0.852
            plus, minus = (h + push)[:-1], (h - push)[1:]
            h[1:-1], q[1:-1] = (plus[:-1] + minus[1:]) / 2, (plus[:-1] - minus[1:]) / (2 * z)
            arrived.append((minus[0], plus[-1]))
            for node, value in ((a, minus[0]), (b, plus[-1])):
                top[node] += value / z
                bottom[node] += 1 / z
        head = {name: top[name] / bottom[name] for name in top} | {"R": 120}
        for (a, b, h, q, z, _), (minus, plus) in zip(pipes, arrived, strict=True):
            h[0], q[0], h[-1], q[-1] = head[a], (head[a] - minus) / z, head[b], (plus - head[b]) / z
        rows.append([head[name] for name in DEMANDS])
    return np.array(rows[:: round(0.04 / step)])


def heads(result):
    return np.column_stack([result[f"node.{name}.head"] for name in DEMANDS])


def test_heads_agree(tmp_path):
    result = engine(tmp_path, 0.01)
    expected = plain(result, 0.01)
    assert np.abs(heads(result) - expected).max() < 1e-4 * np.ptp(expected)


@pytest.mark.parametrize("stretch", [1.0, 1.025])
def test_halving_the_step_converges(tmp_path, stretch):
    """Also where the pipes are no whole number of reaches."""
    results = [engine(tmp_path, step, stretch) for step in (0.04, 0.01, 0.0025)]
    exact = plain(results[0], 0.001, stretch)
    errors = [np.abs(heads(result) - exact).max() / np.ptp(exact) for result in results]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.02
