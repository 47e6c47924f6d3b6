"""The `benefit` key."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, NonNegativeFloat

from controllers.interface import Pressure
from controllers.times import DAY
from twin.errors import InputError
from twin.scenario.base import InputProblem, Section, unknown_id
from twin.scenario.paths import DataFile
from twin.scenario.plan import TimeOfDay
from twin.scenario.trials import unknown_valves

if TYPE_CHECKING:
    from twin.files.inflow import Readings
    from twin.scenario.model import Scenario

Mode = Literal["fixed", "time", "pressure"]
_Exponent = Annotated[float, Field(ge=0, le=3)]
_ByNode = NonNegativeFloat | dict[str, NonNegativeFloat] | None


class NightUse(Section):
    """What households use in the hour of least flow, in L/h."""

    per_connection: NonNegativeFloat = 0.5
    """Leaks behind the meter, at 50 m."""
    active_share: float = Field(0.06, ge=0, le=1)
    """The share of people who use water in that hour."""
    per_person: NonNegativeFloat = 8.0
    """Use by each of them that does not depend on pressure, such as a flush."""
    per_person_pressure_dependent: NonNegativeFloat = 2.0
    """Use by each of them that does, such as a tap."""


class NonDomestic(Section):
    """What a hospital, factory or the like uses in the hour of least flow, in L/h."""

    fixed: NonNegativeFloat = 0.0
    """The part that does not depend on pressure."""
    pressure_dependent: NonNegativeFloat = 0.0
    """The part that does."""


class Inflow(Section):
    """A logger's export of the flow into the zone. Several days are averaged by time of day."""

    file: DataFile
    """A CSV file with a time column and a flow column."""
    column: str | None = None
    """The heading of the flow. Default: the one column beside the time."""
    time_column: str | None = None
    """The heading of the time. Default: the first column of clock times, or else the first column."""
    unit: str | None = None
    """Such as L/s, m3/h or gpm. Default: the unit in the heading."""

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        try:
            self.read(scenario)
        except InputError as error:
            yield from (InputProblem((), str(problem)) for problem in error.problems)

    def read(self, scenario: "Scenario") -> "Readings":
        from twin.files.inflow import read_inflow

        return read_inflow(scenario.origin.locate(self.file), self.column, self.time_column, self.unit)


class Sensitivity(Section):
    """Each value is tried alone, with the rest as given."""

    inlet_head: list[Annotated[float, Field(ge=-200, le=200)]] = Field([-5.0, 5.0], max_length=50)
    """Changes of the head at the inlet, in m, with the same inflow."""
    leak_exponent: list[_Exponent] = Field([0.5, 1.5], max_length=50)
    """Other values of N1."""
    use_exponent: list[_Exponent] = Field([0.25, 1.0], max_length=50)
    """Other values of N2."""


class Benefit(Section):
    """The network's outflows are taken to include its losses, which the night flow then tells from use."""

    valve: list[str] = Field(default_factory=list)
    """The valve at the zone's inlet; others into that zone move with it. Default: the largest zone's."""
    before: Literal["open", "inp"] = "open"
    """The valve today: fully open, or at the INP's setting."""
    minimum_pressure: Pressure | None = None
    """What every customer must have, in m. Default: as in `study`."""
    leak_exponent: _Exponent = 1.0
    """N1: losses grow with pressure to this power."""
    use_exponent: _Exponent = 0.5
    """N2: so does the use that depends on pressure."""
    production_cost: NonNegativeFloat | None = None
    """Of one m³. Default: as in `study`."""
    selling_price: NonNegativeFloat | None = None
    """Of one m³. Default: as in `study`."""
    night: tuple[TimeOfDay, TimeOfDay] = (0.0, 21_600.0)
    """The start and end of the time-modulated valve's low period. Default: 0h to 6h."""
    night_use: NightUse = NightUse()
    """Households' use at night."""
    people: _ByNode = None
    """By node, or the zone's total to spread by demand. Default: 2.5 for each connection."""
    connections: _ByNode = None
    """By node, or the zone's total. Default: by its people, or else its share of `study.connections`."""
    non_domestic: dict[str, NonDomestic] = Field(default_factory=dict)
    """Other customers' night use, by node."""
    inflow: Inflow | DataFile | None = None
    """A measured inflow, to which the zone's outflows are scaled at each time of day."""
    unused_as_loss: bool = True
    """Count night use that no longer happens as new loss, as the published method does."""
    investment: NonNegativeFloat | dict[Mode, NonNegativeFloat] | None = None
    """What the scheme costs, for the payback: one sum, or one each for `fixed`, `time` and `pressure`."""
    upkeep: NonNegativeFloat | dict[Mode, NonNegativeFloat] = 0.0
    """What it costs a year, in the same form."""
    sensitivity: Sensitivity = Sensitivity()
    """The other inlet heads and exponents to try."""

    @property
    def logger(self) -> Inflow | None:
        return Inflow(file=self.inflow) if isinstance(self.inflow, str) else self.inflow

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        yield from unknown_valves("valve", self.valve, scenario)
        for key in ("people", "connections", "non_domestic"):
            given = getattr(self, key)
            for name in given if isinstance(given, dict) else ():
                yield from unknown_id((key, name), "node", name, scenario.model.node_index)
        if self.night[0] % DAY == self.night[1] % DAY:
            yield InputProblem(("night",), "the night ends when it starts", "Write, for example, [23h, 6h].")
        if isinstance(self.inflow, str):
            yield from (
                problem._replace(path=("inflow",)) for problem in Inflow(file=self.inflow).problems(scenario)
            )
