"""The equation of a valve that is at its goal.

In the matrix such a valve is an ordinary conductance. Its goal settles a flow u that runs beside it.
"""

import math

from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.elements.graph import ACTIVE, FLOW_TOLERANCE, FORCED, OPEN, SHUT, THROTTLED, set_state
from twin.hydraulics.elements.pilot import pilot_capacity, pilot_error
from twin.hydraulics.elements.valves import FLOW, GAUGE_HEAD, INLET_HEAD, LOSS, PILOTED
from twin.hydraulics.solver.connectivity import felt_head
from twin.hydraulics.solver.system import System

# Each equation gives way by this share of u, so that it has a solution even if the valve cannot move what it
# aims at, and so that valves with the same goal share the flow. At the solution u is 0, and nothing gives.
_GIVE = 1e-9
_ABSURD_HEAD = 1e4
_ABSURD_VELOCITY = 1e3
_LEAST_AREA = 0.01  # m². Files often leave a valve's bore at a default, such as 12 mm
_STRIKES = 3
_LEAST_ROOT = 0.01  # of a pilot valve's loss in m, below which its law is a straight line


@kernel
def goal_error(s: System, v: int) -> float:
    """How far a valve is from its goal, in m. Above 0 it should shut further."""
    valves, links, nodes = s.valves, s.links, s.nodes
    k, goal, aim = valves.link[v], valves.goal[v], valves.aim[v]
    inlet, outlet = felt_head(nodes, links.start[k]), felt_head(nodes, links.end[k])
    if goal == GAUGE_HEAD:
        head = felt_head(nodes, valves.gauge[v]) if links.state[k] == SHUT else nodes.head[valves.gauge[v]]
        return float(head - aim - valves.rise[v] * links.flow[k] ** 2)
    if goal == INLET_HEAD:
        return float(aim - inlet)
    if goal == LOSS:
        return float(aim - (inlet - outlet))
    if goal == FLOW:
        return float((links.flow[k] - aim) / max(links.area[k], _LEAST_AREA))
    if goal == PILOTED:
        x = 0.0 if links.state[k] == SHUT else s.motors.pilots.stop[v]
        return pilot_error(s.motors.pilots, v, x, nodes.head[links.end[k]], aim)[0]
    return 0.0


@kernel
def _pilot_equation(s: System, v: int) -> tuple[float, float, float, float]:
    """q = Cv(x)·√loss, with the lift's equation put in: its error, and its gradients in heads and q."""
    links, pilots, k = s.links, s.motors.pilots, s.valves.link[v]
    q, drop, x = links.flow[k], links.drop[k], pilots.lift[v]
    capacity, widening = pilot_capacity(pilots, v, x)
    excess, stiffness = pilot_error(pilots, v, x, s.nodes.head[links.end[k]], s.valves.aim[v])
    root = math.sqrt(max(drop, _LEAST_ROOT**2))
    if q > 0 and capacity > 0:  # touch the law at the present flow, unless that is far from the present loss
        root = min(max(q / capacity, 0.3 * root), max(3 * root, 1.0))
    root = max(root, _LEAST_ROOT)
    by_drop = capacity / root / (2 if root > _LEAST_ROOT else 1)
    by_excess = 0.0 if x >= pilots.stop[v] and excess < 0 else widening * root / stiffness
    scale = 1 / (by_excess + by_drop + 1e-3 * links.area[k])
    error = q - capacity * root - by_drop * (drop - root**2) + by_excess * excess
    return scale * error, -scale * by_drop, scale * (by_drop + by_excess * pilots.weight[v]), scale


@kernel
def linearise_goal(s: System, v: int) -> float:
    """Enter an active valve's equation in the border. Gives its error in m."""
    links, border, k, goal = s.links, s.border, s.valves.link[v], s.valves.goal[v]
    conductance = max(links.area[k], _LEAST_AREA)  # any will do: 1 m/s for each m
    error, by_inlet, by_outlet, by_gauge, by_flow = goal_error(s, v), 0.0, 0.0, 0.0, 0.0
    if goal == GAUGE_HEAD:
        by_gauge, by_flow = 1.0, -2 * s.valves.rise[v] * links.flow[k]
    elif goal == INLET_HEAD:
        by_inlet = -1.0
    elif goal == LOSS:
        by_inlet, by_outlet = -1.0, 1.0
    elif goal == FLOW:
        by_flow = 1 / conductance
    else:
        error, by_inlet, by_outlet, by_flow = _pilot_equation(s, v)
    links.conductance[k], links.offset[k] = conductance, links.flow[k]
    border.nodes[3 * v + 2], border.weights[3 * v + 2] = s.valves.gauge[v], by_gauge
    border.weights[3 * v] = by_inlet + by_flow * conductance
    border.weights[3 * v + 1] = by_outlet - by_flow * conductance
    border.own[v], border.error[v] = by_flow + _GIVE / conductance, error
    border.chosen[border.count] = v
    border.count += 1
    return abs(error) * (1.0 if goal == PILOTED else 10.0)


@kernel
def give_up_absurd_goals(s: System) -> bool:
    """Change the state of each valve whose goal takes absurd flows or heads. True if there was one."""
    links, border, step, changed = s.links, s.border, s.matrix.rhs, False
    for r in range(border.count):
        v = border.chosen[r]
        k, u = s.valves.link[v], border.unknown[r]
        more = step[links.start[k]] - step[links.end[k]]
        flow = links.flow[k] + u + links.conductance[k] * more
        most_flow = _ABSURD_VELOCITY * max(links.area[k], _LEAST_AREA)
        starves = more > _ABSURD_HEAD
        s.strikes[v] = s.strikes[v] + 1 if starves else 0
        state = ACTIVE
        if flow > most_flow or links.drop[k] + more < -_ABSURD_HEAD:
            state = OPEN
        elif (starves or flow < -most_flow) and not math.isinf(s.valves.most[v]):
            state = THROTTLED
        elif flow < -most_flow or (starves and flow < FLOW_TOLERANCE):
            state = SHUT
        elif s.strikes[v] > _STRIKES:  # the low heads opened no other way in, and no demand gave way
            state = FORCED
        if state != ACTIVE:
            set_state(links, k, state)
            s.strikes[v], changed = 0, True
    return changed


@kernel
def take_goal_step(s: System, share: float) -> None:
    """Add each u to its valve's offset, and move the lift of pilots with the heads."""
    links, border, pilots = s.links, s.border, s.motors.pilots
    for r in range(border.count):
        v = border.chosen[r]
        k = s.valves.link[v]
        links.offset[k] += border.unknown[r]
        if s.valves.goal[v] == PILOTED:
            x, outlet = pilots.lift[v], s.nodes.head[links.end[k]] + s.matrix.rhs[links.end[k]]
            excess, stiffness = pilot_error(pilots, v, x, outlet, s.valves.aim[v])
            most = max(0.3 * x, 5e-4)
            x -= share * min(max(excess / stiffness, -most), most)
            pilots.lift[v] = min(max(x, 0.0), pilots.stop[v])
