"""Who lives in a zone, and so what part of its night flow is use."""

import numpy as np

from twin.arrays import Floats
from twin.errors import InputError
from twin.network.demands import mean_demand
from twin.scenario.model import Scenario
from twin.simulation.accounts.summary import named
from twin.studies.findings import Remarks
from twin.studies.imposed import Day
from twin.studies.night_flow import NightFlow
from twin.studies.zones import Zone

_PER_CONNECTION = 2.5  # people
_FLAT = 1.05  # the day's highest flow over its lowest


def night_flow_of(
    scenario: Scenario, zone: Zone, before: Day, connections: float, said: Remarks
) -> NightFlow:
    """The method, set up for this zone. `connections` are those of the whole network."""
    keys, use, outflow = scenario.benefit, scenario.benefit.night_use, before.outflow.clip(min=0)
    ids = [scenario.model.nodes.ids[i] for i in zone.junctions]

    def by_node(key: str, given: float | dict[str, float]) -> Floats:
        if not isinstance(given, dict):
            spread: Floats = given * outflow.sum(axis=0) / max(outflow.sum(), 1e-9)
            return spread
        if outside := sorted(given.keys() - ids):
            listed = named(outside, np.arange(len(outside)))
            said.warnings.append(f"benefit.{key}: {listed} is not in the zone, and is left out.")
        return np.array([given.get(name, 0.0) for name in ids])

    people = None if keys.people is None else by_node("people", keys.people)
    if keys.connections is not None:
        homes = by_node("connections", keys.connections)
    else:
        demand = mean_demand(scenario.model)
        homes = (
            connections * demand[zone.junctions] / demand.sum()
            if people is None
            else people / _PER_CONNECTION
        )
        said.notes.append(
            f"The zone is taken to have {homes.sum():,.0f} connections. Set benefit.connections."
        )
    if people is None:
        people = _PER_CONNECTION * homes
        said.notes.append(f"The zone is taken to have {people.sum():,.0f} people. Set benefit.people.")
    fixed, dependent = (
        by_node(
            "non_domestic", {name: getattr(customer, part) for name, customer in keys.non_domestic.items()}
        )
        for part in ("fixed", "pressure_dependent")
    )
    method = NightFlow(
        outflow=outflow,
        pressure=np.nan_to_num(before.record.pressure[:, zone.junctions]),
        night=int(outflow.sum(axis=1).round(6).argmin()),
        plumbing=use.per_connection * homes / 3600,
        fixed=(use.active_share * use.per_person * people + fixed) / 3600,
        dependent=(use.active_share * use.per_person_pressure_dependent * people + dependent) / 3600,
        leak_exponent=keys.leak_exponent,
        use_exponent=keys.use_exponent,
        unused_as_loss=keys.unused_as_loss,
    )
    _check(scenario, method, ids, said)
    return method


def _check(scenario: Scenario, method: NightFlow, ids: list[str], said: Remarks) -> None:
    loss, flows = method.night_loss(method.pressure[method.night]), method.outflow.sum(axis=1)
    if loss.sum() <= 0:
        cause = f"night use of {flows.min() - loss.sum():.3g} L/s leaves no loss in the {flows.min():.3g} L/s"
        cure = "Check the people. Give `inflow` or `leakage` if the INP's demands leave losses out."
        raise InputError(scenario.origin.problem(("benefit",), cause, cure))
    if len(over := np.flatnonzero(loss < -1e-9)):
        said.warnings.append(
            f"No loss is counted at {named(ids, over)}, where night use exceeds the night flow."
        )
    if flows.max() < _FLAT * flows.min():
        said.warnings.append("The flow hardly changes in a day, so most of it counts as loss. Give `inflow`.")
