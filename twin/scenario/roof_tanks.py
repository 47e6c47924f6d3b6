"""One entry of the `roof_tanks` key, or one row of its CSV file."""

from typing import Self

from pydantic import Field, model_validator

from twin.scenario.base import Section

MOST_GROUPS = 2_000_000


class RoofTanks(Section):
    """A group of like tanks at a node. Give `count` and `volume`, or size them from the node's demand."""

    node: str
    """The junction, or a glob for a group at each junction that matches."""
    height: float = Field(ge=0, le=1000)
    """The height of their inlets above the node, in m."""
    count: int | None = Field(None, gt=0, le=10**7)
    """How many tanks there are."""
    volume: float | None = Field(None, gt=0, le=10**5)
    """The volume of each, in m³."""
    litres_per_head: float | None = Field(None, gt=0, le=10**5)
    """Instead of `volume`: the storage for each person served, in L."""
    people_per_building: float | None = Field(None, gt=0, le=10**5)
    """Instead of `count`: the people who share one tank."""
    daily_use: float = Field(260.0, ge=1, le=10**5)
    """What a person uses in a day, in L. It turns the node's demand into people."""
    share: float = Field(1.0, ge=0, le=1)
    """The share of the node's demand that is drawn from these tanks."""
    fill: float = Field(0.0, ge=0, le=1)
    """How full they are at second 0."""
    cv: float = Field(0.57, gt=0, le=1)
    """The discharge coefficient of a tank's float valve, when open."""
    area: float = Field(2.8e-4, gt=0, le=0.1)
    """The area of that valve, in m²."""

    @model_validator(mode="after")
    def _sized_once(self) -> Self:
        for direct, by_demand in (("count", "people_per_building"), ("volume", "litres_per_head")):
            missing = [getattr(self, key) is None for key in (direct, by_demand)]
            if all(missing):
                raise ValueError(f"the tanks have no `{direct}`. Give it, or `{by_demand}`.")
            if not any(missing):
                raise ValueError(f"the tanks have both `{direct}` and `{by_demand}`. Remove one.")
        return self
