"""Small seeded towns of looped streets on hills, as INP text, for filling and draining."""

import numpy as np

from configs.town.streets import street_plan

HILLS = 30.0  # m from the lowest ground to the highest


def looped_town(seed, spare_head=25.0):
    """One or two reservoirs stand `spare_head` above the highest ground. Below 0, hilltops stay dry."""
    random = np.random.default_rng(seed)
    side = int(random.integers(3, 6))
    corners = side**2
    plan = np.ones((side, side), np.bool_)
    streets = street_plan(random, plan, np.zeros(plan.shape, np.int64), int(1.25 * corners))
    ground = random.uniform(0, HILLS, corners)
    ground[random.random(corners) < 0.2] = HILLS / 3  # some pipes are level
    demand = random.uniform(0.2, 2, corners) * (random.random(corners) < 0.8)
    lengths = np.where(random.random(len(streets)) < 0.15, 3, random.uniform(40, 400, len(streets)))
    bores = random.choice([80, 100, 150, 250], len(streets))
    inlets = random.choice(corners, random.integers(1, 3), replace=False)
    sections = {
        "JUNCTIONS": [f"n{i} {ground[i]:.2f} {demand[i]:.3f}" for i in range(corners)],
        "RESERVOIRS": [f"r{n} {ground.max() + spare_head + n:.2f}" for n in range(len(inlets))],
        "PIPES": [f"main{n} r{n} n{i} 300 200 120" for n, i in enumerate(inlets)]
        + [f"p{k} n{a} n{b} {lengths[k]:.1f} {bores[k]} 110" for k, (a, b) in enumerate(streets)],
        "OPTIONS": ["Units LPS", "Demand Model PDA", "Required Pressure 15"],
    }
    return "".join(f"[{name}]\n" + "\n".join(rows) + "\n" for name, rows in sections.items())
