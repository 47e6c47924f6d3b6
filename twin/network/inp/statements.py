"""Writes [CONTROLS] and [RULES]. Those that the user disabled are kept as comments, as EPANET 2.2 needs."""

import re
from collections.abc import Iterator

import numpy as np

from twin.errors import InputError, Problem
from twin.network.inp.lines import Field, moment, number
from twin.network.inp.original import NEW, Entry, Original, rewritten_rows
from twin.network.inp.reader import read_inp
from twin.network.inp.rules import TOLERANCE
from twin.network.inp.source import keyword, shown
from twin.network.inp.units import Units
from twin.network.model import (
    NONE,
    Action,
    Control,
    LinkKind,
    Network,
    NodeKind,
    Premise,
    Relation,
    Rule,
    Status,
    Trigger,
    Variable,
)

_SIGNS = dict(zip(Relation, ("=", "<>", "<", "<=", ">", ">="), strict=True))


def control_lines(network: Network, original: Original) -> Iterator[str]:
    entries, units = original.entries("CONTROLS"), original.units
    enabled = [entry for entry in entries if entry.fields[-1].upper() != "DISABLED"]
    described: dict[tuple[Field, ...], Entry] = {}
    if any(entry.comment or entry.above for entry in enabled):  # a control has no ID but what it says
        before = read_inp(original.path)
        described = dict(zip((_control(before, units, c) for c in before.controls), enabled, strict=True))
    for control in network.controls:
        words = _control(network, units, control)
        yield from described.pop(words, NEW).rewritten(words, aligned=False)
    for entry in entries:
        if entry.fields[-1].upper() == "DISABLED":
            yield from entry.commented_out()


def rule_lines(network: Network, original: Original) -> Iterator[str]:
    drafts: list[list[Entry]] = []
    for entry in original.entries("RULES"):
        if keyword(entry.fields[0], "RULE") or not drafts:
            drafts.append([])
        drafts[-1].append(entry)
    disabled = [any(keyword(entry.fields[0], "DISABLED") for entry in draft) for draft in drafts]
    named = {" ".join(d[0].fields[1:]): d for d, off in zip(drafts, disabled, strict=True) if not off}
    for count, rule in enumerate(network.rules, 1):
        if rule.then or rule.otherwise:
            name = re.sub(r'[\s;"]', "_", rule.name) or str(count)  # EPANET takes one word
            clauses = [("RULE", name), *_clauses(network, original.units, rule)]
            yield from rewritten_rows(clauses, named.pop(rule.name, []), aligned=False)
            yield ""
    for draft, off in zip(drafts, disabled, strict=True):
        for entry in draft if off else ():
            yield from entry.commented_out()


def _control(network: Network, units: Units, control: Control) -> tuple[Field, ...]:
    action, nodes = control.action, network.nodes
    if action.status == Status.ACTIVE and network.links.kind[action.link] != LinkKind.GPV:
        action = Action(action.link, None, network.links.setting[action.link])  # EPANET has no word for it
    start = ("LINK", network.links.ids[action.link], _value(network, units, action))
    if control.trigger in (Trigger.TIME, Trigger.CLOCK):
        return (
            *start,
            "AT",
            "TIME" if control.trigger == Trigger.TIME else "CLOCKTIME",
            moment(control.value),
        )
    unit = units.pressure if nodes.kind[control.node] == NodeKind.JUNCTION else units.length
    level = round((control.value - nodes.elevation[control.node]) / unit, 10)
    return (*start, "IF", "NODE", nodes.ids[control.node], Trigger(control.trigger).name, level)


def _value(network: Network, units: Units, action: Action) -> str:
    if action.status is not None:
        return Status(action.status).name
    return number(action.setting / units.setting(network.links.kind[action.link]))


def _clauses(network: Network, units: Units, rule: Rule) -> Iterator[tuple[Field, ...]]:
    for i, premise in enumerate(rule.premises):
        yield ("IF" if i == 0 else "OR" if premise.either else "AND", *_premise(network, units, premise))
    for word, actions in (("THEN", rule.then or (_idle_action(network, rule),)), ("ELSE", rule.otherwise)):
        for i, action in enumerate(actions):
            what = "SETTING" if action.status is None else "STATUS"
            link = _link(network, action.link)
            yield ("AND" if i else word, *link, what, "IS", _value(network, units, action))
    if rule.priority:
        yield ("PRIORITY", rule.priority)


def _idle_action(network: Network, rule: Rule) -> Action:
    """A rule needs a THEN. Where shutting links took all of it, it closes a link that never opens."""
    actions = [control.action for control in network.controls]
    actions += [action for other in network.rules for action in (*other.then, *other.otherwise)]
    moving = {action.link for action in actions}
    moving |= {pump.link for pump in network.pumps if pump.speed_pattern != NONE}
    for link in np.flatnonzero(network.links.status == Status.CLOSED).tolist():
        if link not in moving:
            return Action(link, Status.CLOSED)
    raise InputError(Problem(f"The rule {shown(rule.name)} has an ELSE but no THEN", "Give it an action."))


def _link(network: Network, link: int) -> tuple[str, str]:
    kind = network.links.kind[link]
    word = "PIPE" if kind < LinkKind.PUMP else "PUMP" if kind == LinkKind.PUMP else "VALVE"
    return word, network.links.ids[link]


def _premise(network: Network, units: Units, premise: Premise) -> tuple[Field, ...]:
    variable, element, value = Variable(premise.variable), premise.element, premise.value
    sign = _SIGNS[premise.relation]
    if variable in (Variable.TIME, Variable.CLOCK):
        return "SYSTEM", "TIME" if variable == Variable.TIME else "CLOCKTIME", sign, moment(value)
    if variable == Variable.SYSTEM_DEMAND:
        return "SYSTEM", "DEMAND", sign, value / units.flow
    if variable == Variable.STATUS:
        sign = {"=": "IS", "<>": "NOT"}.get(sign, sign)
        return *_link(network, element), "STATUS", sign, Status(int(value)).name
    if variable in (Variable.FLOW, Variable.SETTING):
        unit = units.flow if variable == Variable.FLOW else units.setting(network.links.kind[element])
        return *_link(network, element), variable.name, sign, value / unit
    kind = NodeKind(network.nodes.kind[element])
    words = [("PRESSURE", units.pressure), ("LEVEL", units.length)][:: -1 if kind == NodeKind.TANK else 1]
    word, unit = {
        Variable.DEMAND: ("DEMAND", units.flow),
        Variable.HEAD: ("HEAD", units.length),
        Variable.FILL_TIME: ("FILLTIME", 3600.0),
        Variable.DRAIN_TIME: ("DRAINTIME", 3600.0),
        # The two words mean the same, in different units. The tolerance tells which the file used.
        Variable.PRESSURE: min(words, key=lambda pair: abs(TOLERANCE * pair[1] - premise.tolerance)),
    }[variable]
    return kind.name, network.nodes.ids[element], word, sign, value / unit
