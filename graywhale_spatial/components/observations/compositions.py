"""Compositions: how a sample of animals divides among groups, areas, sexes, stages or ages."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.distributions.compositions import DirichletMultinomial, Multinomial
from graywhale_spatial.components.observation import Observation, Plot, Record, Resolve
from graywhale_spatial.components.observations.counted import Counted, Counts
from graywhale_spatial.components.observations.samples import Sample, columns_of, samples_of
from graywhale_spatial.declarations import varying
from graywhale_spatial.declarations.base import AreaName, FleetName, Name, Positive
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.namespaces import TINY, namespaces

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows

_CLASSES = {"sex": ["female", "male"], "stage": ["calf", "immature", "mature"]}
_IF_WIDE = ". In a wide table, list the headers of the classes in 'categories'"
_OTHER_NAMES = {"f": "female", "females": "female", "m": "male", "males": "male", "calves": "calf"}


class Composition(Counted, Observation):
    """Counts of a sample by group, area, sex, stage or age; or its proportions, with the sample's size.

    Examples
    --------
    >>> rows = [{"year": 2005, "group": "a", "count": 31}, {"year": 2005, "group": "b", "count": 9}]
    >>> genetics = gw.Composition(of="group", area="bay", table=rows)
    >>> rows = [{"year": 2005, "stage": "calf", "count": 4, "sample_size": 52}]
    >>> calves = gw.Composition(of="stage", area="bay", table=rows)
    """

    unit: ClassVar = "share of the sample"
    plot: ClassVar = Plot("proportion", mark="sampled", per="sample_size")

    kind: Literal["composition"] = "composition"
    of: Literal["group", "area", "sex", "stage", "age"] = Field(description="What the sample is divided by.")
    fleet: FleetName | None = Field(None, description="The fleet whose catch was sampled.")
    component: Counts | None = Field(
        None, description="The animals sampled. Default: 1+, but 0+ by stage or age, and in a catch."
    )
    among: list[AreaName] | None = Field(
        None, min_length=2, description="By area: the areas whose shares add up to 1. Default: those in the table."
    )
    categories: list[Name] | None = Field(
        None, min_length=1, description="For a table with a column for each category: their headers."
    )
    proportions: bool = Field(False, description="Whether those columns hold proportions, not counts.")
    concentration: Positive | None = Field(
        None,
        description="Makes the counts Dirichlet-multinomial: no sample is worth more than this many animals plus 1.",
    )
    rename: dict[Name, Name] = Field(default_factory=dict, description="Reads a category of the table as another.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.of == "area" and (self.given("area", "fleet") or not (self.total or self.groups or self.stock)):
            raise ValueError(
                "by area, say whose shares they are with 'stock', 'groups' or 'total', and give no area or fleet"
            )
        if self.fleet and (self.area or self.total):
            raise ValueError("a fleet has its own area; remove 'area' or 'total'")
        if self.among and self.of != "area":
            raise ValueError("'among' is for a composition by area; remove it")
        if self.proportions and not self.categories:
            raise ValueError("'proportions' goes with 'categories'; in other tables, head the column \"proportion\"")
        if self.component not in (None, "0+", "1+") and (
            self.of in ("stage", "age") or (self.of, self.component) == ("sex", "mature_females")
        ):
            raise ValueError(f"by {self.of}, the component cannot be {self.component}; give 0+ or 1+")
        self.table.with_columns(columns_of(self.of, self.categories, self.proportions))
        return self

    @classmethod
    def table_kind(cls, of: str | None = None) -> Any:
        choices = get_args(cls.model_fields["of"].annotation)
        if of not in choices:
            raise InputError(f"say what the samples are divided by, with --of; {suggest(of or '', choices)}")
        return columns_of(str(of), None, proportions=False)

    def predict(self: Any, population: "History", rows: "Rows") -> Multinomial:
        shares = self._shares(population, rows)
        if self.concentration is None:
            return Multinomial(rows.sample_size, shares, self.samples)
        return DirichletMultinomial(rows.sample_size, shares, self.samples, concentration=self.concentration)

    def _shares(self: Any, population: "History", rows: "Rows") -> Any:
        xp = namespaces(self.samples)[0]
        if self.of == "area":
            own, *all_areas = (
                self._animals(population, each, rows.year).number(self.component) for each in (rows.area, *self.among)
            )
            return own / xp.maximum(sum(all_areas), TINY)
        if self.fleet:  # A catch's own sex ratio is given to the model. What can be predicted is that of its source.
            source = population.exposed_to if self.of == "sex" else population.in_catch
            here = source(self.fleet, rows.year).of(self.groups)
        else:
            here = self._animals(population, vars(rows).get("area"), rows.year)
        if self.of == "group":
            return here.share_of(rows.group, self.component)
        if self.of == "age":
            classes = here.by_age()
        elif self.of == "stage":
            classes = xp.stack([here.calves, xp.maximum(here.total - here.mature, 0.0), here.mature], 1)
        else:
            classes = xp.stack([here.of(sex=sex).number(self.component) for sex in _CLASSES["sex"]], 1)
        return (classes * self.own).sum(1) / xp.maximum((classes * self.sampled).sum(1), TINY)

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        samples = self._fitted_samples()
        inputs = self._group_inputs(hypothesis)
        inputs |= {"of": self.of, "fleet": self.fleet, "component": self._component(hypothesis), "among": self._areas()}
        inputs["concentration"] = self.concentration and Input(self.concentration)
        inputs["samples"] = Input(np.array([n for n, each in enumerate(samples) for _ in each.counts], float), ("row",))
        if self.of not in ("group", "area"):
            every = self._classes(hypothesis)
            pairs = [
                (self._covered(name, hypothesis), self._possible(each, hypothesis))
                for each in samples
                for name in each.counts
            ]
            for side, name in enumerate(("own", "sampled")):
                inputs[name] = Input(
                    np.array([[each in pair[side] for each in every] for pair in pairs], float), ("row", "class")
                )
        return inputs

    def all_records(self, number: Resolve) -> list[Record]:
        records = []
        for sample in self._samples():
            for name, count in sample.counts.items():
                record = Record(
                    sample.year, sample.year, count, area=sample.area, given=(("sample_size", sample.size),)
                )
                where = (
                    {"group": name}
                    if self.of == "group"
                    else {"area": name}
                    if self.of == "area"
                    else {"label": self._label(name)}
                )
                records.append(replace(record, **where))  # type: ignore[arg-type]
        return records

    def implied_rows(self, hypothesis: "Hypothesis") -> list[bool]:
        """Of a sample that lists every category, the oldest or the last in the alphabet, whatever the rows' order."""
        samples = self._fitted_samples()
        return [
            not self._unlisted(each, hypothesis) and name == self._last(each, hypothesis)
            for each in samples
            for name in each.counts
        ]

    def _last(self, sample: Sample, hypothesis: "Hypothesis") -> str:
        return max(sample.counts, key=lambda name: max(self._covered(name, hypothesis)))

    def _samples(self) -> list[Sample]:
        return samples_of(self.table.read().rows, self.of, self.categories, self.proportions, self.area, self._renamed)

    def _fitted_samples(self) -> list[Sample]:
        return [each for each in self._samples() if each.year not in self.skip_years]

    def _renamed(self, name: str) -> str:
        name = self.rename.get(name, name)
        return _OTHER_NAMES.get(name.casefold(), name.casefold()) if self.of in _CLASSES else name

    def _label(self, name: str) -> str:
        return f"age {name}" if self.of == "age" else name

    def _component(self, hypothesis: "Hypothesis") -> str:
        with_calves = hypothesis.model_form.has_ages and (self.fleet or self.of in ("stage", "age"))
        return self.component or ("0+" if with_calves else "1+")

    def _areas(self) -> list[str]:
        named = (name for each in self._samples() for name in each.counts)
        return list(dict.fromkeys(self.among or named)) if self.of == "area" else []

    def _classes(self, hypothesis: "Hypothesis") -> list[Any]:
        """The smallest parts that its categories are made of."""
        if self.of in ("group", "area"):
            return self._members(hypothesis) if self.of == "group" else self._areas()
        return list(range(hypothesis.max_age + 1)) if self.of == "age" else _CLASSES[self.of]

    def _covered(self, name: str, hypothesis: "Hypothesis") -> set[Any]:
        """The classes in a category."""
        if self.of != "age":
            if name not in (known := self._classes(hypothesis)):
                raise InputError(
                    f"no {self.of} '{name}' can be in its samples; {suggest(name, known)} (see also 'rename'){_IF_WIDE}"
                )
            return {name}
        if not (found := re.fullmatch(r"(\d+)\s*(?:(\+)|(?:-|–|to)\s*(\d+))?", name)):
            raise InputError(f"its table has the age '{name}'; write each as 3, 5-9 or 10+{_IF_WIDE}")
        first, oldest = int(found[1]), hypothesis.max_age
        last = oldest if found[2] else int(found[3] or first)
        if not first <= last <= oldest - (not found[2]):
            raise InputError(
                f"the model cannot tell the age '{name}' apart; pool ages as {oldest}+, or raise 'max_age'"
            )
        return set(range(first, last + 1))

    def _possible(self, sample: Sample, hypothesis: "Hypothesis") -> set[Any]:
        """The classes that the sample was drawn from. Counts by age without a sample size are of their own ages."""
        if self.of == "age" and not sample.has_size:
            return set().union(*(self._covered(name, hypothesis) for name in sample.counts))
        possible = set(self._classes(hypothesis)) - (
            {"calf", 0} if self.of in ("stage", "age") and self.component == "1+" else set()
        )
        area = hypothesis.catch_records[self.fleet].area if self.fleet else sample.area
        if self.of == "area":
            return {each for each in possible if any(hypothesis.is_exposed(g, each) for g in self._members(hypothesis))}
        return (
            {each for each in possible if hypothesis.is_exposed(each, area)}
            if area and self.of == "group"
            else possible
        )

    def _unlisted(self, sample: Sample, hypothesis: "Hypothesis") -> list[Any]:
        listed = set().union(*(self._covered(name, hypothesis) for name in sample.counts))
        return sorted(self._possible(sample, hypothesis) - self._out_of_reach(sample, hypothesis) - listed)

    def _out_of_reach(self, sample: Sample, hypothesis: "Hypothesis") -> set[Any]:
        """The ages, or the calves, that its fleet does not take or that are not in its area."""
        if self.of not in ("age", "stage"):
            return set()
        fleet = hypothesis.catch_records[self.fleet] if self.fleet else None
        area, ages = fleet.area if fleet else sample.area, hypothesis.max_age + 1
        reached = np.ones((2, ages), bool)
        if fleet and fleet.selected:
            reached &= fleet.selected(hypothesis).values != 0
        if area:
            exposures = (hypothesis.mixing.get(group, {}).get(area, 0.0) for group in self._members(hypothesis))
            reached &= np.any([varying.spelt_out(each, [sample.year], 2, ages)[0] != 0 for each in exposures], axis=0)
        missed = set(np.flatnonzero(~reached.any(0)).tolist())
        return missed if self.of == "age" else {"calf"} if 0 in missed else set()

    @property
    def shares_an_area(self) -> bool:
        return self.of == "group"

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if hypothesis.model_form.lacks(self.of not in ("group", "area") or self.component not in (None, "1+")):
            yield "the aggregated form has no ages or sexes; give a composition of 1+ animals by group or area"
            return
        samples = self._fitted_samples()
        if self.fleet and samples[0].area:
            yield (
                "table",
                'names areas, but a fleet has its own; choose its rows with "where", and set "columns": {"area": ""}',
            )
        elif not (self.fleet or self.total or self.groups or self.stock or samples[0].area):
            yield "say what was sampled: give an 'area', a 'fleet', 'groups' or a 'stock', or \"total\": true"
        elif self.total and samples[0].area:
            yield "total", "counts animals in no area, but the table names areas; remove it"
        else:
            found: dict[str, list[Sample]] = defaultdict(list)
            for sample in samples:
                if problem := self._problem(sample, hypothesis):
                    found[problem].append(sample)
            for problem, (first, *more) in found.items():
                others = f" (and {len(more)} more)" if more else ""
                yield "table", f"the sample of {first}{others} {problem}"

    def _problem(self, sample: Sample, hypothesis: "Hypothesis") -> str | None:
        covered = [self._covered(name, hypothesis) for name in sample.counts]
        possible, out_of_reach = self._possible(sample, hypothesis), self._out_of_reach(sample, hypothesis)
        unlisted = self._unlisted(sample, hypothesis)
        if sum(map(len, covered)) > len(set().union(*covered)):
            return "has age classes that overlap; correct them"
        if impossible := [name for name, each in zip(sample.counts, covered, strict=True) if not each <= possible]:
            return f"has a row for '{impossible[0]}', which cannot be in it; check 'mixing' and 'component'"
        for (name, count), classes in zip(sample.counts.items(), covered, strict=True):
            if count and classes <= out_of_reach:
                return f"has animals of '{name}', which cannot be in it; check 'mixing', and the ages that are taken"
        if unlisted and not sample.has_size:
            fix = '"component": "1+" if calves were not sampled' if unlisted == ["calf"] else "a column sample_size"
            return f"has no row for '{unlisted[0]}'; add one, with a count of 0 if none was found, or give {fix}"
        if not unlisted and len(covered) < 2:
            return "has only one possible category, and so says nothing; add the others, or remove it"
        if not unlisted and not sample.is_whole:
            share = sum(sample.counts.values()) / sample.size
            problem = f"they do not add up to its size, but to {share:.3g} of it; correct them"
            return f"lists every category that can be in it, and {problem}"
        if self.fleet and sample.year not in hypothesis.catch_records[self.fleet].years_hunted and self.of != "sex":
            return f"is of a year in which '{self.fleet}' took nothing; add the catch, or list the year in skip_years"
        return None

    def settings_in_words(self) -> list[str]:
        return [
            f"by {self.of}",
            self.in_words("area", "of", "categories", "proportions", *self.not_inputs - {"weight"}),
        ]
