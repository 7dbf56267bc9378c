"""What a kind of data is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from graywhale_spatial.components.component import Component
from graywhale_spatial.components.distributions.distribution import Distribution
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import FixedNonNegative, Names, Value, empty_list, holds, marks_of
from graywhale_spatial.declarations.sources import ColumnTable
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import counted, extent

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows

Resolve = Callable[[Value], float]
"""Gives the number that a fixed value stands for."""


@dataclass(frozen=True)
class Record:
    """One observation, of the years `first_year` to `year`. `given` holds its row's other numbers, by column.

    `label` names a category other than a group.

    Examples
    --------
    >>> gw.Record(2005, 2005, observed=9, area="bay", given=(("hours", 12.0),)).sd
    0.0
    """

    first_year: int
    year: int
    observed: float
    sd: float = 0.0
    area: str = ""
    group: str = ""
    label: str = ""
    given: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True)
class Plot:
    """How reports draw a kind of data.

    Parameters
    ----------
    style : {"series", "proportion", "span"}
        Against the year (`plot_series`); side by side from 0 to 1 (`plot_mixing`); or side by side, for estimates
        that hold over spans of years (`plot_rates`). Data of four or more single years are always a series too.
    error_bars : {"linear", "log"}, optional
        The scale of the column `sd` or `cv`. Without it the observations are exact, as counts are, and the
        prediction carries the interval.
    from_zero : bool
        Whether the axis starts at zero.
    quantity : str, optional
        The result of the model that it measures, such as "abundance". That is drawn through all the years.
    mark : str, optional
        What the diagram of the stock structure says of an area with these data.
    per : str, optional
        A column, such as a sample's size, by which figures divide counts to show them as proportions.
    adds_up : bool
        Whether the counts of one year are independent parts of a total, and so are drawn as that total.

    Examples
    --------
    >>> gw.Plot("proportion", error_bars="linear").from_zero
    True
    """

    style: Literal["series", "proportion", "span"] = "series"
    error_bars: Literal["linear", "log"] | None = None
    from_zero: bool = True
    quantity: str | None = None
    mark: str | None = None
    per: str | None = None
    adds_up: bool = False


class Observation(Component):
    """A kind of data. Subclass it, and declare each data set under `observations`.

    A subclass has a `kind`, by which JSON names it; the `columns` of its table; fields for its settings; and `predict`.

    Attributes
    ----------
    columns : dict
        Each column's name and type: `Year`, `Count`, `Number`, `Positive`, `NonNegative`, `Share`, `AreaName` or
        `GroupName`. One is "year". For data of a span of years, that is the last, and "first_year" the first.
        A class that defines `all_records` may also have `str` columns, and further areas or groups.
    observed : str
        The column that is predicted. Default: the first that holds numbers.
    unit : str
        What that column measures, for figures. Default: its name.
    plot : Plot
        How reports draw it.
    is_relative : bool
        Whether it is an index, whose scale is unknown. `predict` then returns a `LogNormal` about the unscaled
        prediction. A best fit puts the scale at its best and counts it as a parameter, and the Bayesian methods
        integrate it out over a flat prior on its log. It may be a property.
    not_inputs : frozenset of str
        The fields that `predict` does not read. Data sets that differ only in these are predicted together.
    needs_ages : bool
        Whether it has no meaning in the aggregated form.
    vectorised : bool
        Set this if each row's prediction depends on that row alone. All the data sets of the class are then
        predicted in one call, which compiles faster, and its fields have a value for each row.

    Examples
    --------
    >>> from typing import ClassVar, Literal
    >>> class Sightings(gw.Observation):
    ...     kind: Literal["sightings"] = "sightings"
    ...     columns: ClassVar = {"year": gw.Year, "seen": gw.Count, "hours": gw.Positive}
    ...     area: gw.AreaName
    ...     per_hour: gw.Positive
    ...     def predict(self, population, rows):
    ...         return gw.Poisson(self.per_hour * rows.hours * population.in_area(self.area, rows.year).total)
    >>> watch = Sightings(area="bay", per_hour=0.001, table=[{"year": 2005, "seen": 9, "hours": 12}])
    >>> print(watch.describe("watch", fit.hypothesis))
    watch: 1 sightings observation in bay, 2005; per hour = 0.001.
    """

    columns: ClassVar[Mapping[str, Any]] = {}
    observed: ClassVar[str] = ""
    unit: ClassVar[str] = ""
    plot: ClassVar[Plot] = Plot()
    is_relative: ClassVar[bool] = False
    not_inputs: ClassVar[frozenset[str]] = Component.not_inputs | {"table", "weight", "fitted", "skip_years"}

    title: str | None = Field(None, description="The name in words, for reports.")
    weight: FixedNonNegative = Field(1.0, description="Multiplies its log-likelihood.")
    fitted: bool = Field(True, description="If false, it is shown against the fit but does not move it.")
    skip_years: list[int] = Field(default_factory=empty_list, description="Years to leave out.")
    table: ColumnTable = Field(description="A row for each observation.")

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        if "predict" in vars(cls) and "plot" not in vars(cls):
            cls.plot = replace(cls.plot, quantity=None)  # It no longer measures what its base does.

    @field_validator("table", check_fields=False)
    @classmethod
    def _with_columns(cls, table: Any) -> Any:
        if isinstance(table, ColumnTable) and cls.columns:
            return table.with_columns({name: holds(each) for name, each in cls.columns.items()})
        return table

    def predict(self, population: "History", rows: "Rows") -> Distribution:
        """The distribution of the observations, given a run of the model. It runs in compiled code.

        Parameters
        ----------
        population : History
            The population in every year.
        rows : Rows
            The table's columns, as attributes.

        Returns
        -------
        Distribution
            Its parameters are arrays [row, draw], or broadcast to that.
        """
        raise NotImplementedError

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        """One sentence for `graywhale check` and the report: its size, areas and years, and its settings."""
        records = self.records_in(hypothesis)
        areas = ", ".join(dict.fromkeys(record.area for record in records if record.area))
        size = counted(len(records), f"{str(kinds.kind_of(type(self))).replace('_', ' ')} observation")
        years = extent(year for record in records for year in (record.first_year, record.year))
        parts = [f"{name}: {size}{' in ' + areas if areas else ''}, {years}", *self.settings_in_words()]
        parts += [f"without {', '.join(map(str, self.skip_years))}"] if self.skip_years else []
        return "; ".join(filter(None, [*parts, "" if self.fitted else "shown but not fitted"])) + "."

    def settings_in_words(self) -> list[str]:
        """The phrases on its settings, for `describe`."""
        return [self.in_words("area", *self.not_inputs - {"weight"})]

    def all_records(self, number: Resolve) -> list[Record]:
        """The observations. By default they are the table's rows, read by `columns`."""
        roles, records = self._roles(), []
        for row in self.table.read().rows:
            area, group = (row[roles[each]] if each in roles else getattr(self, each, "") for each in ("area", "group"))
            places = (area if isinstance(area, str) else "", group if isinstance(group, str) else "")
            given = tuple((name, row[name]) for name in self.columns if name not in roles.values())
            numbers = (row[roles["observed"]], row.get(roles.get("sd", ""), 0.0))
            years = (row["first_year" if "first_year" in row else "year"], row["year"])
            records.append(Record(*years, *numbers, *places, given=given))
        return records

    def records(self, number: Resolve) -> list[Record]:
        """The observations, without the skipped years."""
        return [record for record in self.all_records(number) if record.year not in self.skip_years]

    def records_in(self, hypothesis: "Hypothesis") -> list[Record]:
        """The `records`, with any that follow from the rest of the hypothesis, such as zeros in years with a catch."""
        return self.records(hypothesis.number)

    def stated_sds(self, records: list[Record]) -> np.ndarray:
        """The sampling SDs of the records, unless they have a covariance."""
        return np.array([record.sd for record in records], float)

    def covariance_of(self, records: list[Record], number: Resolve) -> np.ndarray | None:
        """The records' sampling covariance, which `predict` finds as `rows.covariance`. None if independent."""
        return None

    @property
    def shares_an_area(self) -> bool:
        """Whether each row is a group's or a stock's share of the animals in its area, which a map can show."""
        return False

    def skippable_years(self, hypothesis: "Hypothesis") -> set[int]:
        """The years that `skip_years` may name."""
        return {record.year for record in self.all_records(hypothesis.number)}

    def implied_rows(self, hypothesis: "Hypothesis") -> list[bool]:
        """For each record, whether the model or the other rows fix its value. It is then shown, but not counted."""
        return []

    @property
    def is_compared_on_logs(self) -> bool:
        """Whether fits are ranked by the density of its numbers' logs, as they are if its column is `Positive`."""
        return bool(self.columns) and holds(self.columns[self._roles()["observed"]]) == "positive"

    @property
    def is_predicted_with_others(self) -> bool:
        """Whether it can be predicted in one call with others of its class."""
        return self.vectorised

    @property
    def own_plot(self) -> Plot:
        """How this data set is drawn, which may depend on its table."""
        return self.plot

    @property
    def measured_quantity(self) -> str | None:
        """The result of the model that is its prediction in every year, if there is one."""
        return self.plot.quantity

    @property
    def own_unit(self) -> str:
        """What this data set measures, which may depend on its settings."""
        return self.unit or self._roles()["observed"].replace("_", " ")

    @classmethod
    def table_kind(cls, of: str | None = None) -> Any:
        """What `graywhale table` reads its table as: a kind, or what each column holds. `of` is a composition's."""
        kind = getattr(cls.model_fields["table"].annotation, "kind", None)
        return kind or {name: holds(each) for name, each in cls.columns.items()}

    @classmethod
    def _roles(cls) -> dict[str, str]:
        """The column that fills each field of a `Record`."""
        held = {name: holds(each) for name, each in cls.columns.items()}
        numbers = [name for name, each in held.items() if each not in ("year", "text")]
        if held.get("year") != "year" or not numbers or (cls.observed or numbers[0]) not in numbers:
            raise InputError(f"the `columns` of {cls.__name__} must hold 'year': gw.Year, and the observed number")
        roles = {"observed": cls.observed or numbers[0]}
        roles |= {name: name for name in ("first_year", "year") if name in held}
        if errors := [name for name in ("sd", "cv") if name in numbers and name != roles["observed"]]:
            roles["sd"] = errors[0]
        for name in (name for name, each in held.items() if each == "text"):
            role = next((mark.kind for mark in marks_of(cls.columns[name]) if isinstance(mark, Names)), None)
            is_further = role is None or roles.setdefault(role, name) != name
            if is_further and cls.all_records is Observation.all_records:
                raise InputError(
                    f"the `columns` of {cls.__name__} may name one area and one group only; make '{name}' a field, "
                    "or define `all_records` to turn it into numbers"
                )
        return roles
