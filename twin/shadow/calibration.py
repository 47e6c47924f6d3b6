"""What the shadow has learned: as a few figures, and as a network that EPANET can run."""

from dataclasses import replace
from math import gcd, lcm
from typing import Any

import numpy as np

from controllers.times import DAY, HOUR
from twin.arrays import Floats
from twin.network.model import NONE, Curve, Demands, Friction, Links, Network, Pump
from twin.scenario.model import Scenario
from twin.shadow.estimator import Estimator

_WEEK = 7 * int(DAY)
_LONGEST_PATTERN = 4 * _WEEK  # to which one is repeated, so that it holds whole weeks
_USUAL_SPEED = 0.3  # m/s, the least at which a wall's roughness is fitted
_WALL = (1e-6, 0.05)  # the least and most roughness, as a share of the bore
_LEAST_PRESSURE = 5.0  # m, below which an emitter could not pass a leak's flow
_LEAST_LEFT = 0.1  # of a node's demand


def _factors(estimator: Estimator) -> Floats:
    """On each node's demand, pipe's resistance and pump's speed, apart from what changes with the hour."""
    u, values = estimator.unknowns, estimator.kalman.faded(estimator.kalman.values, np.inf)
    values[u.profile] = 0.0
    values[u.drifts.stop : u.quick] = 0.0
    return np.asarray(np.exp(np.clip(u.correction(values, 0.0), -4.0, 4.0)))


def figures(estimator: Estimator) -> dict[str, Any]:
    """Factors on the network's file, and each sensor's error and noise."""
    u, kalman, sensors, model = estimator.unknowns, estimator.kalman, estimator.sensors, estimator.model
    factors, network = _factors(estimator), model.network
    by_hour = u.matrix[: model.size, u.drifts] @ estimator.habits.daily + kalman.values[u.profile]
    of_demand = (factors[: model.size] * np.exp(by_hour.mean(axis=1)))[network.demands.node]
    weights, true = np.abs(network.demands.base) + 1e-30, np.nan_to_num(estimator.expected)
    errors, noise = u.misreading(kalman.values, true), sensors.noise(true) * np.sqrt(kalman.caution)
    of_pipes = factors[model.size :][network.is_pipe]
    return {
        "demand_factor": float(of_demand @ weights / (weights.sum() + 1e-30)),
        "background_lps": float(estimator.seeping.sum()),
        "resistance_factor": float(np.median(of_pipes)) if len(of_pipes) else 1.0,
        "sensors": {
            sensors.names[i]: {"used": not estimator.health.out[i], "error": errors[i], "noise": noise[i]}
            for i in np.flatnonzero(sensors.observes)
        },
    }


def calibrated(scenario: Scenario, estimator: Estimator) -> tuple[Network, list[str]]:
    """The scenario's network with what was learned, and remarks on what that is."""
    network, factors, size = scenario.model, _factors(estimator), estimator.model.size
    remarks = [
        f"Calibrated by prvtwin on {estimator.learned / DAY:.1f} days of readings.",
        "Roughness, demands, patterns and leakage are fitted to the sensors as a whole.",
        "One pipe's or node's value is no measurement of it. Tank levels and controls are as they were.",
    ]
    links = _with_friction(network, factors[size:], estimator.model.state()[size:] / 1000)
    if bores := int((links.diameter != network.links.diameter).sum()):
        remarks.append(f"No roughness gives the head loss of {bores} of the pipes, so their bore is changed.")
    pumps = tuple(_at_speed(pump, factors[size + pump.link]) for pump in network.pumps)
    network = replace(network, links=links, pumps=pumps)
    network = _with_patterns(network, estimator, factors[:size] * scenario.demand.multiplier, scenario.tc)
    network = _with_leaks(network, estimator, remarks)
    return _with_heads(network, estimator, remarks), remarks


def _with_friction(network: Network, factors: Floats, flows: Floats) -> Links:
    links, pipes, options = network.links, network.is_pipe, network.options
    rough, bore, factors = links.roughness.copy(), links.diameter.copy(), factors[pipes]
    if options.friction != Friction.DARCY_WEISBACH:
        rough[pipes] *= factors ** (-1 / 1.852 if options.friction == Friction.HAZEN_WILLIAMS else 0.5)
        return replace(links, roughness=rough)
    # Swamee and Jain: the friction factor goes as 1/ln²(roughness/3.7D + 5.74/Re^0.9).
    d = bore[pipes]
    viscous = (
        5.74
        * (np.maximum(np.abs(flows[pipes]) / (np.pi / 4 * d**2), _USUAL_SPEED) * d / options.viscosity)
        ** -0.9
    )
    wanted = np.log(rough[pipes] / d / 3.7 + viscous) / np.sqrt(factors)
    free = 3.7 * (np.exp(wanted) - viscous)
    share = np.clip(free, np.minimum(_WALL[0], rough[pipes] / d), np.maximum(_WALL[1], rough[pipes] / d))
    left = (np.log(share / 3.7 + viscous) / wanted) ** 2
    bore[pipes] = np.where(np.abs(left - 1) < 0.02, d, d * left**-0.2)
    rough[pipes] = share * bore[pipes]
    return replace(links, roughness=rough, diameter=bore)


def _at_speed(pump: Pump, speed: float) -> Pump:
    """By the affinity laws, so that the speeds in controls and patterns may stay."""
    curve = pump.curve and Curve(pump.curve.x * speed, pump.curve.y * speed**2)
    return replace(pump, curve=curve, power=pump.power * speed**3)


def _with_patterns(network: Network, estimator: Estimator, factors: Floats, tc: float) -> Network:
    """Each zone gets its own copy of each demand pattern."""
    u, habits, times, demands = estimator.unknowns, estimator.habits, network.times, network.demands
    step, period = gcd(times.pattern_step, int(HOUR)), _WEEK if habits.weekly.any() else int(DAY)
    patterns = [np.repeat(pattern, times.pattern_step // step) for pattern in network.patterns]
    names, base, chosen = (
        list(network.pattern_ids),
        demands.base * factors[demands.node],
        demands.pattern.copy(),
    )
    zone = u.zone + 1
    for z, p in np.unique([zone[demands.node], demands.pattern], axis=1).T.tolist():
        rows = (zone[demands.node] == z) & (demands.pattern == p)
        old = np.ones(1) if p == NONE else patterns[p]
        length = lcm(len(old) * step, period)
        old = np.resize(old, length // step if length <= _LONGEST_PATTERN else max(len(old), period // step))
        shares = np.average(u.matrix[demands.node[rows], u.drifts], 0, np.abs(base[rows]) + 1e-30)
        # Each value is for the control steps that lie in its period.
        at: Floats = np.arange(len(old), dtype=float) * step - times.pattern_start + max(step - tc, 0.0) / 2
        learned = np.exp(
            np.dot(habits.over(at), shares) + u.hours(at[:, None]) @ estimator.kalman.values[u.profile]
        )
        mean = float(np.average(learned, weights=np.abs(old) + 1e-30))
        base[rows], chosen[rows] = base[rows] * mean, len(patterns)
        patterns.append(old * learned / mean)
        names.append(
            _unused(f"{'flat' if p == NONE else names[p].encode()[:20].decode(errors='ignore')}-z{z}", names)
        )
    times = replace(times, pattern_step=step, hydraulic_step=min(times.hydraulic_step, step))
    return replace(
        network,
        demands=Demands(demands.node, base, chosen),
        patterns=tuple(patterns),
        pattern_ids=tuple(names),
        times=replace(times, rule_step=min(times.rule_step, times.hydraulic_step)),
    )


def _with_leaks(network: Network, estimator: Estimator, remarks: list[str]) -> Network:
    """Leaks become emitters. Diffuse leakage that only moves water within a zone goes to the demands."""
    model, u, nodes, demands, options = (
        estimator.model,
        estimator.unknowns,
        network.nodes,
        network.demands,
        network.options,
    )
    pressures = model.state()[: model.size] - nodes.elevation
    placed, background = np.maximum(estimator.diagnosis.effects()[1], 0.0), np.zeros(model.size)
    for members in u.zones.values():
        shares = u.by_length[members] / (u.by_length[members].sum() + 1e-30)
        background[members] = shares * max(estimator.seeping[members].sum(), 0.0)
    leaks = (
        (placed + background + np.maximum(model.leaks(), 0.0))
        * (pressures > _LEAST_PRESSURE)
        * network.is_junction
    )
    emitters = leaks / 1000 / np.maximum(pressures, _LEAST_PRESSURE) ** options.emitter_exponent
    means = np.array([pattern.mean() for pattern in network.patterns])[demands.pattern]
    drawn = 1000 * options.demand_multiplier * np.bincount(demands.node, demands.base * means, model.size)
    rest = np.divide(estimator.seeping - background, drawn, out=np.zeros(model.size), where=drawn > 0)
    kept = np.maximum(1 + rest, _LEAST_LEFT)
    for members in u.zones.values():  # what a node could not give up, its zone does
        if (now := drawn[members] @ kept[members]) > 0:
            kept[members] *= max(drawn[members] @ (1 + rest[members]), 0.0) / now
    remarks.append(f"Emitters hold all leakage, {leaks.sum():.1f} L/s, at the pressures of the last step.")
    remarks += [
        f"Of that, a leak of {placed[i]:.1f} L/s is near node {nodes.ids[i]}."
        for i in np.flatnonzero(placed > 0.05)
    ]
    none = np.zeros(len(network.links.ids))
    return replace(
        network,
        nodes=replace(nodes, emitter=np.where(pressures > _LEAST_PRESSURE, emitters, nodes.emitter)),
        links=replace(network.links, leak_area=none, leak_expansion=none),
        demands=replace(demands, base=demands.base * kept[demands.node]),
    )


def _with_heads(network: Network, estimator: Estimator, remarks: list[str]) -> Network:
    """Reservoirs and regulating valves, as they stand now."""
    model, u, values = estimator.model, estimator.unknowns, estimator.kalman.values
    nodes, links = network.nodes, network.links
    heads, settings = nodes.elevation.copy(), links.setting.copy()
    for node, offset in zip(model.reservoirs.tolist(), values[u.heads].tolist(), strict=True):
        pattern = nodes.head_pattern[node]
        heads[node] += offset / (1.0 if pattern == NONE else float(network.patterns[pattern].mean()) or 1.0)
        remarks += [f"The head of reservoir {nodes.ids[node]} is changed by {offset:+.2f} m."] * (
            abs(offset) > 0.05
        )
    for link, offset in zip(model.regulators.tolist(), values[u.settings].tolist(), strict=True):
        if links.kind[link] == model.network.links.kind[link]:
            settings[link] = max(model.settings[link] + offset, 0.0)
            change = settings[link] - links.setting[link]
            remarks += [f"The setting of valve {links.ids[link]} is changed by {change:+.2f} m."] * bool(
                abs(change) > 0.05
            )
    return replace(network, nodes=replace(nodes, elevation=heads), links=replace(links, setting=settings))


def _unused(name: str, taken: list[str]) -> str:
    while name in taken:
        name += "'"
    return name
