"""Marks: how many animals that were marked in one area are caught or seen again, and where."""

from collections import Counter
from collections.abc import Iterable
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.distributions.counts import NegativeBinomial, Poisson
from graywhale_spatial.components.distributions.distribution import Distribution
from graywhale_spatial.components.observation import Observation, Plot, Record, Resolve
from graywhale_spatial.components.observations.counted import Counts
from graywhale_spatial.declarations.base import AreaName, Domain, FleetName, Positive, PositiveShare, Share, Value
from graywhale_spatial.declarations.faults import outside_years
from graywhale_spatial.declarations.sources import ColumnTable
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.namespaces import TINY, namespaces
from graywhale_spatial.runtime.words import counted

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows

RELEASES = {"year": "year", "area": "text", "marks": "count"}
_RECAPTURES = {"year": "year", "area": "text", "release_area": "text?", "release_year": "year?", "marks": "count"}


class MarkedSet(NamedTuple):
    area: str
    year: int | None  # None for all the years together

    def __str__(self) -> str:
        return self.area if self.year is None else f"{self.area} in {self.year}"


Cell = tuple[int, str, MarkedSet]
"""The year and area of a count, and whose marks it is of."""


class Marks(Observation):
    """Marked animals that are recovered in a catch, or seen again alive by photographs or genetics.

    Examples
    --------
    >>> photographs = gw.Marks(
    ...     detection="live",
    ...     releases=[{"year": 2004, "area": "bay", "marks": 60}],
    ...     table=[{"year": 2005, "area": "bay", "sampled": 80, "marks": 6}],
    ... )
    >>> photographs.records(float)[0].label
    'bay marks'
    """

    unit: ClassVar = "marked animals"
    plot: ClassVar = Plot(mark="marks", adds_up=True)
    not_inputs: ClassVar = Observation.not_inputs | {"fleets", "absent_rows", "searched"}

    kind: Literal["marks"] = "marks"
    detection: Literal["catch", "live"] = Field(
        description="Whether fleets recover them, or a sample finds them alive."
    )
    releases: ColumnTable = Field(description="Year, area, and the marks put on animals that had none.")
    table: ColumnTable = Field(
        description="Year, area, release_area and the marks found; release_year, for sets by year; if live, sampled."
    )
    absent_rows: Literal["zero"] | None = Field(None, description="With 'zero', a count that has no row is 0.")
    searched: Literal["every_hunt", "as_in_table"] = Field(
        "every_hunt",
        description="Where an absent row is a count of 0: in every year and area in which its fleets hunted, or only "
        "in the table's areas, from its first year to its last.",
    )
    fleets: list[FleetName] | None = Field(
        None, min_length=1, description="The fleets that report marks. Default: all."
    )
    component: Counts = Field("1+", description="The animals that are marked, and that a live sample is of.")
    reported_share: PositiveShare | dict[AreaName, PositiveShare] = Field(
        1.0, description="Of the marks in a catch or a sample, the share that is noticed and reported; or that by area."
    )
    yearly_loss: Share = Field(0.0, description="The share of marks that is lost each year.")
    first_year_loss: Share | None = Field(None, description="That in the year of release. Default: the yearly loss.")
    survival: PositiveShare | None = Field(None, description="In the aggregated form: the animals' natural survival.")
    dispersion: Positive | None = Field(None, description="k: the variance is mean + mean²/k. Default: Poisson.")
    variance_ratio: Annotated[Value, Domain(1, open_low=True)] | None = Field(
        None, description="Or the variance is this many times the mean."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.given("dispersion", "variance_ratio")) > 1:
            raise ValueError("give dispersion or variance_ratio, not both")
        if self.fleets and self.detection == "live":
            raise ValueError("'fleets' is for marks in a catch; remove it")
        self.releases.with_columns(RELEASES)
        self.table.with_columns(_RECAPTURES | ({"sampled": "count"} if self.detection == "live" else {}))
        return self

    @classmethod
    def table_kind(cls, of: str | None = None) -> Any:
        return _RECAPTURES | {"sampled": "count?"}

    def predict(self: Any, population: "History", rows: "Rows") -> Distribution:
        xp = namespaces(self.released)[0]
        alive = 1.0 if self.survival is None else self.survival
        first_year_loss = self.yearly_loss if self.first_year_loss is None else self.first_year_loss
        marked = population.marked(
            self.areas,
            self.released,
            self.sets,
            years=self.followed,
            component=self.component,
            first_year=alive * (1 - first_year_loss),
            later_years=alive * (1 - self.yearly_loss),
        )
        if self.detection == "catch":
            found = marked.in_catch(self.fleets, rows.year).total  # Last year's calves are yearlings by now.
        else:
            some, every = (each.in_area(rows.area, rows.year).number(self.component) for each in (marked, population))
            found = rows.sampled * some / xp.maximum(every, TINY)
        mean = self.reported_share * found
        if self.variance_ratio is not None:
            return NegativeBinomial(mean, xp.maximum(mean, 1e-9) / xp.maximum(self.variance_ratio - 1, 1e-6))
        return Poisson(mean) if self.dispersion is None else NegativeBinomial(mean, self.dispersion)

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        """Only the sets that some row is about are followed, and only from the first release to the last row."""
        cells, released = self._cells(hypothesis), self._released()
        sets = {each: index for index, each in enumerate(dict.fromkeys(each for *_, each in cells))}
        by_year = np.array(
            [[released[each][year] if each in released else 0 for each in sets] for year in years], float
        )
        first = min(*np.flatnonzero(by_year.any(1)).tolist(), *(year - years[0] for year, *_ in cells), len(years))
        fleets = [
            [list(hypothesis.catch_records).index(name) for name in self._fleets(area, hypothesis)]
            for _, area, _ in cells
        ]
        shares = self.reported_share
        return super().inputs(hypothesis, years) | {
            "areas": Input(np.array([list(hypothesis.areas).index(each.area) for each in sets]), ("set",), True),
            "released": Input(by_year, ("year", "set")),
            "sets": Input(np.array([sets[each] for *_, each in cells]), ("row",), True),
            "followed": (first, max(cells, key=lambda cell: cell[0])[0] - years[0]),
            "fleets": [
                Input(np.array([[*each, -1][min(place, len(each))] for each in fleets]), ("row",), True)
                for place in range(max(map(len, fleets)))
            ],
            "reported_share": Input([shares[area] for _, area, _ in cells], ("row",))
            if isinstance(shares, dict)
            else Input(shares),
        }

    def all_records(self, number: Resolve) -> list[Record]:
        return self._records(self._listed())

    def records_in(self, hypothesis: "Hypothesis") -> list[Record]:
        return [each for each in self._records(self._counts(hypothesis)) if each.year not in self.skip_years]

    def _records(self, counts: dict[Cell, float]) -> list[Record]:
        sampled = self._sampled()
        records = []
        for (year, area, marked), count in counts.items():
            given = {"release_year": marked.year, "sampled": sampled.get((year, area))}
            numbers = tuple((name, float(value)) for name, value in given.items() if value is not None)
            records.append(Record(year, year, count, area=area, label=f"{marked.area} marks", given=numbers))
        return records

    def skippable_years(self, hypothesis: "Hypothesis") -> set[int]:
        return {year for year, *_ in [*self._listed(), *self._absent(hypothesis)]}

    def implied_rows(self, hypothesis: "Hypothesis") -> list[bool]:
        """A count can only be 0 before any of its set was released, or where nothing was caught or sampled."""
        searched, since = self._searched(hypothesis), self._first_releases()
        return [
            (year, area) not in searched or year <= since.get(marked, year)
            for year, area, marked in self._cells(hypothesis)
        ]

    def _cells(self, hypothesis: "Hypothesis") -> list[Cell]:
        return [cell for cell in self._counts(hypothesis) if cell[0] not in self.skip_years]

    def _released(self) -> dict[MarkedSet, Counter[int]]:
        """The marks of each set, by year."""
        by_year, found = "release_year" in self.table.read().rows[0], dict[MarkedSet, Counter[int]]()
        for row in (row for row in self.releases.read().rows if row["marks"]):
            marked = MarkedSet(row["area"], row["year"] if by_year else None)
            found.setdefault(marked, Counter())[row["year"]] += row["marks"]
        return found

    def _first_releases(self) -> dict[MarkedSet, int]:
        return {marked: min(years) for marked, years in self._released().items()}

    def _listed(self) -> dict[Cell, float]:
        """The counts that have rows."""
        rows, areas = self.table.read().rows, {row["area"] for row in self.releases.read().rows}
        if "release_area" not in rows[0] and len(areas) > 1:
            raise InputError('marks were released in several areas, so its table needs a column "release_area"')
        counts: dict[Cell, float] = {}
        for row in rows:
            cell = (row["year"], row["area"], MarkedSet(row.get("release_area", min(areas)), row.get("release_year")))
            if cell in counts:
                fix = 'add them up; or, if they differ in the year of release, head that column "release_year"'
                raise InputError(f"its table has two rows for {_in_words(cell)}; {fix}")
            counts[cell] = row["marks"]
        return counts

    def _absent(self, hypothesis: "Hypothesis") -> list[Cell]:
        """The counts that could have had rows: in each live sample, or in the table's years and areas.

        A table of recoveries alone does not show where and when none were made. So it is taken to cover every hunt.
        """
        listed = self._listed()
        years = [year for year, *_ in listed]
        areas = dict.fromkeys(area for _, area, _ in listed)
        occasions = list(self._sampled() or product(range(min(years), max(years) + 1), areas))
        if self.searched == "every_hunt" and (self.absent_rows or all(listed.values())):
            reporting = self.reported_share if isinstance(self.reported_share, dict) else hypothesis.areas
            hunts = {(year, area) for year, area in self._hunts(hypothesis) if area in reporting}
            occasions += sorted(hunts - set(occasions))
        cells = product(occasions, self._first_releases().items())
        possible = [(year, area, marked) for (year, area), (marked, since) in cells if since < year]
        return [cell for cell in possible if cell not in listed]

    def _counts(self, hypothesis: "Hypothesis") -> dict[Cell, float]:
        return self._listed() | dict.fromkeys(self._absent(hypothesis) if self.absent_rows else (), 0.0)

    def _sampled(self) -> dict[tuple[int, str], float]:
        return {(row["year"], row["area"]): row["sampled"] for row in self.table.read().rows if "sampled" in row}

    def _fleets(self, area: str, hypothesis: "Hypothesis") -> list[str]:
        names = (self.fleets or hypothesis.catch_records) if self.detection == "catch" else ()
        return [name for name in dict.fromkeys(names) if hypothesis.catch_records[name].area == area]

    def _hunts(self, hypothesis: "Hypothesis") -> set[tuple[int, str]]:
        """The model's years and areas in which its fleets caught anything."""
        caught = ((name, area) for area in hypothesis.areas for name in self._fleets(area, hypothesis))
        hunts = ((year, area) for name, area in caught for year in hypothesis.catch_records[name].years_hunted)
        return {(year, area) for year, area in hunts if year in hypothesis.year_range}

    def _searched(self, hypothesis: "Hypothesis") -> set[tuple[int, str]]:
        """The years and areas with a sample, or with a catch."""
        return self._hunts(hypothesis) | {when for when, size in self._sampled().items() if size}

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if not hypothesis.model_form.has_rates and self.survival is None:
            yield (
                "survival",
                "missing; the aggregated form has no natural survival of its own, so give the marked animals'",
            )
        if hypothesis.model_form.has_rates and self.survival is not None:
            yield "survival", "marked animals survive as the others do; remove it, and give any loss as yearly_loss"
        if hypothesis.model_form.lacks(self.component != "1+"):
            yield "component", "the aggregated form has no ages or sexes; remove it"
        releases = self.releases.read().rows
        yield from outside_years(hypothesis, "releases", [row["year"] for row in releases], "widen 'years', or trim it")
        for area in dict.fromkeys(
            [*(row["area"] for row in releases), *(each.area for *_, each in self._cells(hypothesis))]
        ):
            if area not in hypothesis.areas:
                fix = f"{suggest(area, hypothesis.areas)} (in a wide table, list the areas' headers in `across`)"
                yield "releases", f"no area '{area}', where marks were released; {fix}"
            elif not any(hypothesis.is_exposed(group, area) for group in hypothesis.groups):
                yield "releases", f"no group is exposed in '{area}'; give one an entry there in 'mixing'"
        for area in dict.fromkeys(area for _, area, _ in self._cells(hypothesis) if area in hypothesis.areas):
            if self.detection == "catch" and not self._fleets(area, hypothesis):
                yield (
                    "table",
                    f"has marks caught in '{area}', where none of its fleets hunts; add one, or remove the rows",
                )
            if isinstance(self.reported_share, dict) and area not in self.reported_share:
                yield "reported_share", f"has no value for '{area}'; add one"
        yield from self._count_faults(hypothesis)

    def _count_faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        counts, searched, sampled = self._counts(hypothesis), self._searched(hypothesis), self._sampled()
        if impossible := [
            cell
            for cell, none in zip(self._cells(hypothesis), self.implied_rows(hypothesis), strict=True)
            if none and counts[cell]
        ]:
            cause = (
                "none was released before that year"
                if impossible[0][:2] in searched
                else "nothing was caught or sampled"
            )
            yield (
                "table",
                f"has {_in_words(impossible[0])}, but {cause}; marks found in their year of release are left out",
            )
        absent = [cell for cell in self._absent(hypothesis) if cell[:2] in searched and cell[0] not in self.skip_years]
        if absent and not self.absent_rows:
            fix = (
                'a count of 0 is data too: add the rows, or set "absent_rows": "zero". If marks were not looked for '
                'then, list years in skip_years, or set "searched": "as_in_table"'
            )
            others = f" or {len(absent) - 1} more" if len(absent) > 1 else ""
            yield "table", f"has no row for {_in_words(absent[0])}{others}; {fix}"
        for row in self.table.read().rows if sampled else ():
            if row["sampled"] != sampled[row["year"], row["area"]] or row["marks"] > row["sampled"]:
                fix = "each of its rows gives all the animals identified then, marked or not"
                yield (
                    "table",
                    f"'sampled' for {row['area']} in {row['year']} differs between rows, or is below 'marks'; {fix}",
                )
                return

    def settings_in_words(self) -> list[str]:
        released = self._released()
        total = sum(each.total() for each in released.values())
        return [
            f"{total:,.0f} marks released, in {counted(len(released), 'set')}",
            self.in_words("releases", *Observation.not_inputs - {"weight"}),
        ]


def _in_words(cell: Cell) -> str:
    return f"marks from {cell[2]} found in {cell[1]} in {cell[0]}"
