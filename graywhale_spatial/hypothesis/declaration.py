"""The hypothesis as a whole."""

import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, model_serializer

from graywhale_spatial.hypothesis.base import AreaName, Declaration, GroupName, Name, NonNegative, Place, Value
from graywhale_spatial.hypothesis.biology import LifeHistory
from graywhale_spatial.hypothesis.derived import Derived, Reporting
from graywhale_spatial.hypothesis.observed import Observation
from graywhale_spatial.hypothesis.parameters import Parameter, ParameterName, fixed_values
from graywhale_spatial.hypothesis.populations import Area, Dispersal, Group, Stock
from graywhale_spatial.hypothesis.processes import Bycatch, Environment, Event, Fleet
from graywhale_spatial.hypothesis.sources import Table
from graywhale_spatial.runtime import files, limits

FORMAT = 1


def _from_names(given: Any) -> Any:
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        return {name: {} for name in given}
    return given


def _variable_name(name: str) -> str:
    if "/" in name or name in ("chain", "draw", ".", ".."):
        raise ValueError("this name labels a variable in saved fits: it cannot hold / or be 'chain' or 'draw'")
    return name


def _scenario_name(name: str) -> str:
    if set(name) & set(":+/\\"):
        raise ValueError("a scenario's name cannot hold any of : + / \\")
    return name


Areas = Annotated[dict[Name, Area], BeforeValidator(_from_names, json_schema_input_type=dict[str, Area] | list[str])]
DataSetName = Annotated[Name, AfterValidator(_variable_name)]
ScenarioName = Annotated[Name, AfterValidator(_scenario_name)]


class Years(Declaration):
    """The years that the model runs through."""

    from_: int = Field(alias="from", description="The first year.")
    to: int = Field(description="The last year.")


class Hypothesis(Declaration):
    """A stock hypothesis: who lives where, what removes them, the data, and the parameters to estimate."""

    format: Literal[1] = Field(1, description="The version of this file format.")
    name: Name = Field("hypothesis", description="A short name. Default: the file's.")
    title: str | None = Field(None, description="One line for reports.")
    description: str | None = Field(None, description="What it supposes, in words.")
    reference: str | None = Field(None, description="The publication that it follows.")
    method: Literal["ml", "sir", "nuts", "prior"] = Field("ml", description="The method used when a fit names none.")
    years: Years = Field(description="The first and last year.")
    form: Literal["age_structured", "aggregated"] = Field(
        "age_structured", description="aggregated groups have no ages or sexes, and grow logistically."
    )
    max_age: int = Field(15, ge=2, le=limits.MAX_AGE, description="The plus group: this age and all older.")
    areas: Areas = Field(min_length=1, max_length=limits.AREAS, description="The sub-areas.")
    stocks: dict[Name, Stock] = Field(min_length=1, description="The breeding stocks and their groups.")
    life_history: LifeHistory = Field(default_factory=LifeHistory, description="The biology that groups share.")
    mixing: dict[GroupName, dict[AreaName, NonNegative]] = Field(
        description="For each group, its relative exposure in each area where it occurs."
    )
    dispersal: dict[Name, Dispersal] = Field(default_factory=dict, description="Movement between groups.")
    events: dict[Name, Event] = Field(default_factory=dict, description="Mortality events.")
    environment: dict[Name, Environment] = Field(default_factory=dict, description="Yearly deviations in vital rates.")
    fleets: dict[Name, Fleet] = Field(default_factory=dict, description="The hunts.")
    bycatch: dict[AreaName, Bycatch] = Field(default_factory=dict, description="Incidental deaths, by area.")
    untaken_catch: Literal["smooth", "exhaust", "exhaust_females"] = Field(
        "smooth",
        description="A catch larger than the animals present is penalised (smooth), or makes the draw impossible: "
        "for either sex (exhaust), or for females only (exhaust_females).",
    )
    observations: dict[DataSetName, Observation] = Field(default_factory=dict, description="The data sets.")
    parameters: dict[ParameterName, Parameter] = Field(default_factory=dict, description="Every named number.")
    derived: dict[ParameterName, Derived] = Field(default_factory=dict, description="Numbers to report or to bound.")
    reporting: Reporting = Field(default_factory=Reporting, description="Settings of reported quantities.")
    stand_ins: dict[Name, str] = Field(
        default_factory=dict, description="Assumptions that stand in for missing data. Every fit repeats them."
    )
    scenarios: dict[ScenarioName, dict[str, Any]] = Field(
        default_factory=dict, description="Named changes, chosen as NAME:one+another. null removes an entry."
    )

    @model_serializer(mode="wrap")
    def _with_format(self, handler: Any) -> Any:
        return {"format": self.format, **handler(self)}

    @property
    def year_range(self) -> range:
        return range(self.years.from_, self.years.to + 1)

    @property
    def aggregated(self) -> bool:
        return self.form == "aggregated"

    @property
    def groups(self) -> dict[str, Group]:
        """The groups of all stocks."""
        return {name: group for stock in self.stocks.values() for name, group in stock.groups.items()}

    @property
    def stock_of(self) -> dict[str, str]:
        """The stock that each group belongs to."""
        return {group: name for name, stock in self.stocks.items() for group in stock.groups}

    @property
    def life_histories(self) -> dict[str, LifeHistory]:
        """Each group's life history, with its own entries in place."""
        return {name: self.life_history.overridden_by(group.life_history) for name, group in self.groups.items()}

    @property
    def free_parameters(self) -> list[str]:
        return [name for name, parameter in self.parameters.items() if parameter.free]

    @cached_property
    def _fixed(self) -> dict[str, float]:
        return fixed_values(self.parameters)

    def number(self, value: Value) -> float:
        """The number that a fixed value stands for."""
        return self._fixed[value] if isinstance(value, str) else value

    def is_exposed(self, group: str, area: str) -> bool:
        """Whether the group can occur in the area."""
        exposure = self.mixing.get(group, {}).get(area, 0.0)
        return (self._fixed.get(exposure, 1.0) if isinstance(exposure, str) else exposure) > 0

    def tables(self) -> Iterator[tuple[Place, Table]]:
        """Every table, with its place."""
        return _tables(self, ())

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, as Python objects."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def to_json(self) -> str:
        """The JSON form. `load` reads it back to an equal hypothesis."""
        return json.dumps(self.to_dict(), indent=2, ensure_ascii=False) + "\n"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the JSON form with every table inside it, so that the file stands alone."""
        files.write_text(Path(path), self.embedded().to_json())

    def embedded(self) -> "Hypothesis":
        """The same hypothesis with each table's rows in place of its file."""
        document = self.to_dict()
        for (*route, last), table in self.tables():
            holder: Any = document
            for step in route:
                holder = holder[step]
            holder[last] = table.embedded().model_dump(mode="json", exclude_defaults=True)
        return Hypothesis.model_validate(document)

    def with_changes(self, changes: Mapping[str, Any]) -> "Hypothesis":
        """A checked copy with changes merged in, as `extends` does. A key may be a dotted path; None removes."""
        from graywhale_spatial.hypothesis.loading import load

        return load(self, changes=changes)

    def with_scenarios(self, *names: str) -> "Hypothesis":
        """A checked copy with the named scenarios applied."""
        from graywhale_spatial.hypothesis.loading import load

        return load(self, scenarios=names)

    def describe(self) -> str:
        """The hypothesis in words, with its mixing table and free parameters."""
        from graywhale_spatial.hypothesis.description import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from graywhale_spatial.hypothesis.description import as_html

        return as_html(self)


def _tables(value: Any, place: Place) -> Iterator[tuple[Place, Table]]:
    if isinstance(value, Table):
        yield place, value
    elif isinstance(value, BaseModel):
        for name in type(value).model_fields:
            yield from _tables(getattr(value, name), (*place, name))
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _tables(item, (*place, key))
