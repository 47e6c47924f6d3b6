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
from twin.shadow.unknowns import mean_demands

_WEEK = 7 * int(DAY)
_LONGEST_PATTERN = 4 * _WEEK  # to which one is repeated, so that it holds whole weeks
_USUAL_SPEED = 0.3  # m/s, the least at which a wall's roughness is fitted
_WALL = (1e-6, 0.05)  # the least and most roughness, as a share of the bore
_LEAST_PRESSURE = 5.0  # m, below which an emitter could not pass a leak's flow
_LEAST_LEFT = 0.05  # of a node's demand
_REMADE = 2.0  # a pattern that is off by this factor at any hour gives way to the estimates' own mean day
_MOST_STEADY = 0.9  # the share of a node's least outflow that may be leakage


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
    background = _background(estimator)
    network = _with_patterns(network, estimator, factors[:size], background, scenario)
    network = _with_leaks(network, estimator, background, remarks)
    return _as_metered(_with_heads(network, estimator, remarks), estimator, scenario.tc, remarks), remarks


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


def _background(estimator: Estimator) -> Floats:
    """Each zone's background leakage, spread by length of pipe, in L/s by node."""
    u, found = estimator.unknowns, np.zeros(estimator.model.size)
    for members in u.zones.values():
        shares = u.by_length[members] / (u.by_length[members].sum() + 1e-30)
        found[members] = shares * max(estimator.seeping[members].sum(), 0.0)
    weights, estimated, _ = estimator.habits.drawn
    least = np.divide(estimated, weights, out=np.full_like(weights, np.inf), where=weights > 0).min(axis=1)
    return np.asarray(np.clip(_MOST_STEADY * least, 0.0, found))


def _with_patterns(
    network: Network, estimator: Estimator, factors: Floats, background: Floats, scenario: Scenario
) -> Network:
    """Each zone gets its own copy of each demand pattern, so that it draws what was estimated at each hour.

    `factors` stand in for nodes of which there is no estimate yet.
    """
    u, habits, times, demands = estimator.unknowns, estimator.habits, network.times, network.demands
    counted, estimated, plain = habits.drawn
    estimated = estimated - background[:, None] * counted
    known = np.abs(plain.sum(axis=1)) > 1e-9
    factors = np.divide(estimated.sum(axis=1), plain.sum(axis=1), out=factors.copy(), where=known)
    factors = np.maximum(factors, _LEAST_LEFT)
    step, period = gcd(times.pattern_step, int(HOUR)), _WEEK if habits.weekly.any() else int(DAY)
    patterns = [np.repeat(pattern, times.pattern_step // step) for pattern in network.patterns]
    names, chosen, zone = list(network.pattern_ids), demands.pattern.copy(), u.zone[demands.node] + 1
    base = demands.base * factors[demands.node] * scenario.demand.multiplier
    means = np.abs(mean_demands(network))
    shares = means / (np.bincount(demands.node, means)[demands.node] + 1e-30)  # of its node's
    for z, p in np.unique([zone, demands.pattern], axis=1).T.tolist():
        rows, old = (zone == z) & (demands.pattern == p), np.ones(1) if p == NONE else patterns[p]
        length, nodes = lcm(len(old) * step, period), demands.node[rows]
        old = np.resize(old, length // step if length <= _LONGEST_PATTERN else max(len(old), period // step))
        got, usual = shares[rows] @ estimated[nodes], (shares[rows] * factors[nodes]) @ plain[nodes]
        by_hour = np.divide(got, usual, out=np.ones_like(got), where=np.abs(usual) > 1e-9)
        if counted[0].all() and not (1 / _REMADE < by_hour.min() <= by_hour.max() < _REMADE):
            old, by_hour = (
                np.full_like(old, old.mean()),
                got / counted[0] * counted[0].sum() / (usual.sum() or 1.0),
            )
        # Each value is for the control steps that lie in its period.
        at: Floats = (
            np.arange(len(old), dtype=float) * step - times.pattern_start + max(step - scenario.tc, 0) / 2
        )
        learned = np.interp(at / HOUR, np.arange(24), np.maximum(by_hour, 0.0), period=24)
        learned *= np.exp(habits.of_week(at) @ np.average(u.matrix[nodes, u.drifts], 0, means[rows] + 1e-30))
        chosen[rows] = len(patterns)
        patterns.append(old * learned)
        stem = "flat" if p == NONE else names[p].encode()[:20].decode(errors="ignore")
        names.append(_unused(f"{stem}-z{z}", names))
    times = replace(times, pattern_step=step, hydraulic_step=min(times.hydraulic_step, step))
    return replace(
        network,
        demands=Demands(demands.node, base, chosen),
        patterns=tuple(patterns),
        pattern_ids=tuple(names),
        times=replace(times, rule_step=min(times.rule_step, times.hydraulic_step)),
    )


def _with_leaks(network: Network, estimator: Estimator, background: Floats, remarks: list[str]) -> Network:
    """Leaks of every kind become emitters."""
    model, nodes, placed = estimator.model, network.nodes, estimator.diagnosis.placed()
    pressures = model.state()[: model.size] - nodes.elevation
    passes = (pressures > _LEAST_PRESSURE) & network.is_junction
    leaks = (placed + background + np.maximum(model.leaks(), 0.0)) * passes
    emitters = leaks / 1000 / np.maximum(pressures, _LEAST_PRESSURE) ** network.options.emitter_exponent
    remarks.append(f"Emitters hold all leakage, {leaks.sum():.1f} L/s, at the pressures of the last step.")
    for i in np.flatnonzero(placed > 0.05):
        remarks.append(f"Of that, a leak of {placed[i]:.1f} L/s is near node {nodes.ids[i]}.")
    none = np.zeros(len(network.links.ids))
    return replace(
        network,
        nodes=replace(nodes, emitter=np.where(passes, emitters, nodes.emitter)),
        links=replace(network.links, leak_area=none, leak_expansion=none),
    )


def _with_heads(network: Network, estimator: Estimator, remarks: list[str]) -> Network:
    """Reservoirs and regulating valves, as they stand now."""
    model, u, values = estimator.model, estimator.unknowns, estimator.kalman.values
    nodes, links = network.nodes, network.links
    heads, settings = nodes.elevation.copy(), links.setting.copy()
    offsets = values[u.heads] + model.operation()["offset"][model.reservoirs]
    for node, offset in zip(model.reservoirs.tolist(), offsets.tolist(), strict=True):
        pattern = nodes.head_pattern[node]
        heads[node] += offset / (1.0 if pattern == NONE else float(network.patterns[pattern].mean()) or 1.0)
        if abs(offset) > 0.05 and node not in estimator.sensors.node:
            remarks.append(f"The head of reservoir {nodes.ids[node]} is changed by {offset:+.2f} m.")
    for link, offset in zip(model.regulators.tolist(), values[u.settings].tolist(), strict=True):
        if links.kind[link] == model.network.links.kind[link]:
            settings[link] = max(model.settings[link] + offset, 0.0)
            change = settings[link] - links.setting[link]
            remarks += [f"The setting of valve {links.ids[link]} is changed by {change:+.2f} m."] * bool(
                abs(change) > 0.05
            )
    return replace(network, nodes=replace(nodes, elevation=heads), links=replace(links, setting=settings))


def _as_metered(network: Network, estimator: Estimator, tc: float, remarks: list[str]) -> Network:
    """A metered demand, and a gauged reservoir's head, follow the mean day of their readings."""
    sensors, nodes, demands, times = estimator.sensors, network.nodes, network.demands, network.times
    at = np.arange(0.0, DAY, times.pattern_step) - times.pattern_start + max(times.pattern_step - tc, 0.0) / 2
    names, patterns = list(network.pattern_ids), list(network.patterns)
    heads, head_patterns = nodes.elevation.copy(), nodes.head_pattern.copy()
    for i, tag in enumerate(sensors.tags):
        is_head, node = sensors.node[i] in estimator.model.reservoirs, int(sensors.element[i])
        is_demand = tag.quantity == "demand" and not sensors.observes[i]
        if not (is_head or is_demand) or (day := estimator.habits.usual_reading(i, at)) is None:
            continue
        day += sensors.datum[i]
        mean = float(np.abs(day).mean()) or 1.0
        if is_head:
            node = int(sensors.node[i])
            heads[node], head_patterns[node] = mean, len(patterns)
        else:
            rows, base = demands.node != node, mean / 1000 / (network.options.demand_multiplier or 1.0)
            demands = Demands(
                np.r_[demands.node[rows], node],
                np.r_[demands.base[rows], base],
                np.r_[demands.pattern[rows], len(patterns)],
            )
        patterns.append(day / mean)
        names.append(_unused(f"measured-{i + 1}", names))
        remarks.append(f"Pattern {names[-1]} is the mean day of {tag.name}.")
    nodes = replace(nodes, elevation=heads, head_pattern=head_patterns)
    return replace(network, nodes=nodes, demands=demands, patterns=tuple(patterns), pattern_ids=tuple(names))


def _unused(name: str, taken: list[str]) -> str:
    while name in taken:
        name += "'"
    return name
