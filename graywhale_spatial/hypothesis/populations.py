"""Breeding stocks, their feeding aggregations, and the sub-areas."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from graywhale_spatial.declarations.base import (
    AreaName,
    Declaration,
    FixedPositive,
    Name,
    Nameable,
    PlainNumber,
    Positive,
    PositiveShare,
    Whole,
)
from graywhale_spatial.hypothesis.biology import LifeHistory

Longitude = Annotated[PlainNumber, Field(ge=-180, le=360)]
Latitude = Annotated[PlainNumber, Field(ge=-90, le=90)]


class Position(Declaration):
    """A point on the map, in decimal degrees.

    Examples
    --------
    >>> strait = gw.Area(position=gw.Position(latitude=65.8, longitude=-169))
    """

    latitude: Latitude = Field(description="Degrees north; those south are negative.")
    longitude: Longitude = Field(description="Degrees east; those west are negative, or above 180.")


class Area(Nameable):
    """A sub-area: a place, a season of a place, or a latent area that defines what a survey counts.

    Examples
    --------
    >>> areas = {"bay": gw.Area(title="The bay in summer"), "counted": gw.Area(latent=True)}
    """

    _named_as: ClassVar = "area"

    title: str | None = Field(None, description="The name in words, for reports.")
    latent: bool = Field(False, description="Marks an area that is not a place. It changes no number.")
    position: Position | None = Field(None, description="Where a map marks it. Default: the middle of its outline.")
    outline: list[tuple[Longitude, Latitude]] | None = Field(
        None, min_length=3, description="Its corners on a map, each as [longitude, latitude], as in GeoJSON."
    )


class CapacitySearch(Declaration):
    """Where to look for the carrying capacity that hits the reference abundance.

    Examples
    --------
    >>> start = gw.Start(abundance="N_1968", year=1968, solve_capacity=gw.CapacitySearch(between=(5000, 70000)))
    """

    between: tuple[FixedPositive, FixedPositive] = Field(description="The lowest and highest capacity to try.")
    steps: int = Field(40, ge=1, le=100_000, description="Geometric steps of the scan. More find narrower roots.")
    within: FixedPositive = Field(10.0, description="A root must land within this many animals of the target.")


class Start(Declaration):
    """The first year. With nothing given, the group starts at its carrying capacity. Without one, give `abundance`.

    Examples
    --------
    >>> depleted = gw.Start(depletion=0.2)
    >>> backwards = gw.Start(abundance="N_1968", year=1968)
    """

    depletion: PositiveShare | None = Field(None, description="1+ abundance over K in the first year, or in `year`.")
    depletion_component: Literal["1+", "mature_females"] = Field("1+", description="What a depletion in `year` counts.")
    abundance: Positive | None = Field(None, description="1+ abundance in the first year, or in `year`.")
    year: int | None = Field(
        None, description="The backwards form: the first year's depletion is solved to hit `abundance` in this year."
    )
    solve_capacity: CapacitySearch | None = Field(
        None, description="Start at capacity, and solve for K instead. The group then declares no capacity."
    )
    harvested_from_age: Whole = Field(
        1, ge=0, description="A depleted start has the steady age structure of a notional harvest from this age up."
    )
    age_structure: Literal["stable", "stationary"] | None = Field(
        None,
        description="Without a capacity: the stable ages of the first year's rates (the default), or those of a "
        "group whose births have just replaced its deaths.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.depletion is not None and self.abundance is not None:
            raise ValueError("give depletion or abundance, not both")
        if self.year is not None and self.abundance is None and not self.hits_a_depletion:
            raise ValueError("a reference 'year' needs the 'abundance' to hit, or a 'depletion' and solve_capacity")
        if self.depletion_component != "1+" and not self.hits_a_depletion:
            raise ValueError("depletion_component is for a 'depletion' that solve_capacity is to hit; remove it")
        if self.solve_capacity and self.year is None:
            raise ValueError("solve_capacity needs the 'abundance' to hit, and its 'year'")
        return self

    @property
    def hits_a_depletion(self) -> bool:
        """Whether K is solved so that the catches leave this depletion."""
        return bool(self.solve_capacity) and self.depletion is not None


class Group(Nameable):
    """A feeding aggregation: the unit that has its own numbers, capacity and births.

    Examples
    --------
    >>> group = gw.Group(capacity="K", start=gw.Start(depletion=0.2), regulated_by=["bay"])
    >>> group = gw.Group(capacity=gw.Parameter(uniform=(500, 5000)))
    """

    _named_as: ClassVar = "group"

    title: str | None = Field(None, description="The name in words, for reports.")
    capacity: Positive | None = Field(
        None, description="K: the carrying capacity, in animals aged 1 and up. Without one, nothing limits it."
    )
    capacity_component: Literal["1+", "mature_females"] = Field("1+", description="What its `capacity` counts.")
    start: Start = Field(default_factory=Start, description="The first year. Default: at capacity.")
    regulated_by: list[AreaName] | None = Field(
        None, min_length=1, description="The areas whose crowding sets its birth rate. Default: its own numbers do."
    )
    life_history: LifeHistory | None = Field(None, description="Entries that differ from the shared life history.")
    exposure_shares: bool = Field(
        False,
        description="Divides its exposures by their sum over the areas, so that they are shares that add up to 1.",
    )
    recovery_factor: FixedPositive | None = Field(
        None, description="F_r of its PBR; 0.1 is usual for an endangered stock. Default: that under 'reporting'."
    )

    @model_validator(mode="after")
    def _one_capacity(self) -> Self:
        if self.capacity is not None and self.start.solve_capacity:
            raise ValueError("start.solve_capacity solves for the capacity; remove 'capacity'")
        if self.capacity is None and self.capacity_component != "1+":
            raise ValueError("capacity_component says what the group's own 'capacity' counts; give one, or remove it")
        return self


class Stock(Nameable):
    """A breeding stock. Stocks never exchange animals.

    Examples
    --------
    >>> stock = gw.Stock(groups={"north": gw.Group(capacity=20000), "coastal": gw.Group(capacity="K")})
    """

    _named_as: ClassVar = "stock"

    title: str | None = Field(None, description="The name in words, for reports.")
    capacity: Positive | None = Field(
        None, description="K of all its groups, which then declare none: dispersal's stationary distribution splits it."
    )
    groups: dict[Name, Group] = Field(min_length=1, description="Its feeding aggregations, by name.")

    @property
    def groups_without_capacity(self) -> list[str]:
        """Those that are given an abundance to start from, and no carrying capacity in any way."""
        if self.capacity is not None:
            return []
        return [
            name
            for name, group in self.groups.items()
            if group.capacity is None and group.start.abundance is not None and not group.start.solve_capacity
        ]

    @field_validator("groups", mode="before")
    @classmethod
    def _from_a_list(cls, given: Any) -> Any:
        if not (isinstance(given, list | tuple) and given and all(isinstance(each, Group) for each in given)):
            return given
        groups = {each.name: each for each in given}
        if None in groups or len(groups) < len(given):
            raise ValueError("each group in a list needs a `name` of its own; name them, or make the list a dict")
        return groups
