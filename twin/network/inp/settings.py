"""Writes [TIMES] and [OPTIONS]: the network's settings, and then the file's that we do not simulate."""

from collections.abc import Iterator, Sequence
from math import isclose

from twin.network.inp.context import Context
from twin.network.inp.lines import NEXT_TO_NOTHING, Field, clock, number, unused_id
from twin.network.inp.options import (
    FRICTION_NAMES,
    LARGEST_ABSOLUTE_VISCOSITY,
    LEAST_PRESSURE_RANGE,
    WITHOUT_EFFECT,
)
from twin.network.inp.original import NEW, Original
from twin.network.inp.source import keyword
from twin.network.inp.times import NOT_HYDRAULIC
from twin.network.inp.unsimulated import Unsimulated
from twin.network.model import NONE, Network, Options, Times


def time_lines(network: Network, original: Original, unsimulated: Unsimulated) -> Iterator[str]:
    return _lines("TIMES", _times(network.times), NOT_HYDRAULIC, original, unsimulated)


def option_lines(network: Network, original: Original, unsimulated: Unsimulated) -> Iterator[str]:
    return _lines("OPTIONS", _options(network, original.context), WITHOUT_EFFECT, original, unsimulated)


def _lines(
    section: str, ours: dict[str, Field], others: Sequence[str], original: Original, unsimulated: Unsimulated
) -> Iterator[str]:
    """Our settings, and then those of the file that start with one of `others`."""
    entries = original.entries(section)
    old = {_key(entry.fields): entry for entry in entries}
    for name, value in ours.items():
        fields = [*name.split(), value]
        yield from old.get(_key(fields), NEW).rewritten(fields, aligned=False)
    yield from unsimulated.lines(section, (e for e in entries if keyword(e.fields[0], *others)))


def _key(fields: Sequence[Field]) -> tuple[str, ...]:
    words = fields[: 2 if len(fields) > 2 else 1]
    return tuple(word[:4].upper() for word in words if isinstance(word, str) and word.isalpha())


def _times(times: Times) -> dict[str, Field]:
    seconds = {
        "Duration": times.duration,
        "Hydraulic Timestep": times.hydraulic_step,
        "Pattern Timestep": times.pattern_step,
        "Pattern Start": times.pattern_start,
        "Report Timestep": times.report_step,
        "Report Start": times.report_start,
        "Rule Timestep": times.rule_step,
        "Start ClockTime": times.clock_start,
    }
    return {name: clock(value) for name, value in seconds.items()}


def _options(network: Network, context: Context) -> dict[str, Field]:
    options, units = network.options, context.units
    viscosity = options.viscosity / Options.viscosity
    if viscosity <= LARGEST_ABSOLUTE_VISCOSITY:
        viscosity = options.viscosity / units.length**2
    refuses_backflow = not options.emitter_backflow and network.nodes.emitter.any()
    given: dict[str, Field | None] = {
        "Units": units.flow_name,
        "Pressure": units.pressure_name,
        "Headloss": FRICTION_NAMES[options.friction],
        "Specific Gravity": units.specific_gravity,
        "Viscosity": viscosity,
        "Pattern": _default_pattern(network, context),
        "Demand Multiplier": options.demand_multiplier or NEXT_TO_NOTHING,
        "Emitter Exponent": options.emitter_exponent,
        "Backflow Allowed": "NO" if refuses_backflow else None,
    }
    written = {name: value for name, value in given.items() if value is not None}
    return written | _demand_model(options, units.pressure)


def _default_pattern(network: Network, context: Context) -> str:
    """Every demand names its pattern, so one that has none needs a default that does not exist."""
    ids = network.pattern_ids
    if context.default_pattern != NONE and (network.demands.pattern != NONE).all():
        return context.pattern_names.ids[context.default_pattern]
    return "1" if "1" not in ids else unused_id("none", ids)


def _demand_model(options: Options, unit: float) -> dict[str, Field]:
    minimum, required = float(number(options.minimum_pressure / unit)), options.required_pressure / unit
    usual = minimum == 0 and isclose(required, LEAST_PRESSURE_RANGE) and options.pressure_exponent == 0.5
    if not options.pressure_driven and (usual or minimum < 0 or options.pressure_exponent < 0):
        return {}
    if float(number(required)) - minimum < LEAST_PRESSURE_RANGE:  # as is 5.1 − 5, which EPANET refuses
        required = minimum + LEAST_PRESSURE_RANGE + 1e-8
    return {
        "Demand Model": "PDA" if options.pressure_driven else "DDA",
        "Minimum Pressure": minimum,
        "Required Pressure": required,
        "Pressure Exponent": options.pressure_exponent,
    }
