"""The keys of the offline studies."""

from pydantic import Field, NonNegativeFloat

from controllers.interface import Pressure
from twin.scenario.base import Section
from twin.scenario.benefit import Benefit
from twin.scenario.plan import Plan
from twin.scenario.sharing import Sharing
from twin.scenario.trials import Compare, Tune


class Study(Section):
    """The service level and the prices that all studies judge by. A study says which defaults it took."""

    minimum_pressure: Pressure | None = None
    """For customers, in m. Default: `demand.pressure_driven.required`, the lowest remote target, or 20."""
    production_cost: NonNegativeFloat | None = None
    """Of one m³, in any currency. Default: 1."""
    selling_price: NonNegativeFloat | None = None
    """Of one m³. Default: the production cost."""
    connections: int | None = Field(None, ge=0, le=10**9)
    """Service connections in the whole network, for the ILI. Default: one for each 500 L a day of demand."""
    service_pipes: NonNegativeFloat = 0.0
    """The length of all service pipes from the street to the meters, in m, for the ILI."""


class StudyKeys(Section):
    """Top-level keys of the scenario."""

    sharing: Sharing = Sharing()
    """How valves that feed one zone share its flow under remote control."""
    study: Study = Study()
    """The minimum pressure, prices and connections that the studies use."""
    compare: Compare = Compare()
    """What `twin compare` sets side by side."""
    tune: Tune = Tune()
    """What `twin tune` varies, and what it aims at."""
    plan: Plan = Plan()
    """What `twin plan` works out."""
    benefit: Benefit = Benefit()
    """The night-flow study of `twin benefit`."""
