"""Surveys in a trial: the fit's own estimates of an area, then simulated ones.

A future estimate comes from the same survey model as a fitted one: it is log-normal about bias × the area's 1+ number,
with variance CV² + (additional CV)². It keeps the bias, the conventions and the correlation of the area's latest
series. A rule is told the CV alone. A survey may use the IWC's generator instead.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.components.distributions.normal import LogNormal
from graywhale_spatial.components.observations.abundance import Abundance, additional_cv_by_density
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.declarations.varying import ByYear
from graywhale_spatial.management.chance import RandomNumbers
from graywhale_spatial.management.knowledge import SurveyEstimates
from graywhale_spatial.management.operating import OperatingModel, Values, unknown
from graywhale_spatial.management.series import by_year
from graywhale_spatial.management.sightings import SightingsSurvey
from graywhale_spatial.management.stepping import Stepper, Yearly
from graywhale_spatial.management.survey_errors import (
    IndependentErrors,
    PastErrors,
    SerialErrors,
    SharedErrors,
    shared_loadings,
)
from graywhale_spatial.management.survey_settings import SMALLEST_ESTIMATE, GeneratorConstants, Survey
from graywhale_spatial.results.fit import Fit, observations_of


def absolute_estimates(fit: Fit) -> pd.DataFrame:
    """The rows of the fit's absolute estimates of areas' 1+ numbers that moved it, in order of year.

    Their `sd` is a CV, whatever their errors. For a series that states none, it is the fitted one.
    """
    names = [
        name
        for name, each in fit.hypothesis.observations.items()
        if isinstance(each, Abundance) and each.counts_an_area
    ]
    rows = observations_of(fit)
    rows = rows[rows["data_set"].isin(names) & rows["counted"]].sort_values("year", kind="stable")
    cvs = [_cv(row, fit.hypothesis.observations[row.data_set]) for row in rows.itertuples()]
    return rows.assign(observed=np.maximum(rows["observed"], SMALLEST_ESTIMATE), sd=np.array(cvs, float))


def _cv(row: Any, series: Any) -> float:
    if series.errors == "normal":
        return row.sd / row.observed if row.sd else row.total_sd / row.predicted
    return row.sd or row.total_sd


def faults(operating: OperatingModel, estimates: pd.DataFrame) -> Iterator[Fault]:
    hypothesis, surveyed = operating.hypothesis, list(dict.fromkeys(estimates["area"]))
    for name, declared in operating.trial.surveys.items():
        place = ("surveys", name)
        yield from unknown((*place, "area"), "area", [declared.area], hypothesis.areas)
        first, past = hypothesis.years.from_, operating.years[0] - 1
        past_years = _past_years(declared, estimates)
        dates = [year for year in (declared.first_year, *(declared.years or [])) if year is not None]
        yield from operating.outside_future(place, [year for year in dates if past_years or not first <= year <= past])
        refers_to_them = declared.constants and declared.constants.reference_depletion == "past_estimates"
        if refers_to_them and min(past_years, default=first - 1) < first:
            problem = f"this needs past estimates, and none from before {first}; give a number instead"
            yield Fault((*place, "constants", "reference_depletion"), problem)
        if not first <= (declared.reference_year or past) <= past:
            yield Fault((*place, "reference_year"), f"give a past year, from {first} to {past}")
        if late := [row["year"] for row in declared.past or () if row["year"] > past]:
            yield Fault((*place, "past"), f"{late[0]} is in the future, whose estimates are simulated; remove it")
        if declared.generator == "iwc" and (declared.area or "".join(surveyed)) in hypothesis.without_capacity("area"):
            yield Fault(
                (*place, "generator"), "the IWC's needs the area's carrying capacity, and it has none; remove this"
            )
        if declared.area is None and len(surveyed) != 1:
            yield Fault((*place, "area"), f"missing; add it, from: {', '.join(surveyed or hypothesis.areas)}")
        elif declared.area in hypothesis.areas and declared.area not in surveyed:
            if not any(hypothesis.is_exposed(group, declared.area) for group in hypothesis.groups):
                yield Fault((*place, "area"), "no group is exposed there; choose another area")
            elif declared.cv is None and not declared.past:
                yield Fault((*place, "cv"), "missing, and the fit has no absolute estimate of that area; add it")


def _past_years(declared: Survey, estimates: pd.DataFrame) -> list[float]:
    if declared.past is not None:
        return [row["year"] for row in declared.past]
    return list(estimates["year"][estimates["area"] == declared.area] if declared.area else estimates["year"])


class SurveyPlan:
    """`years` and `cvs` are those of all the estimates: first the `past` ones, then the `simulated` ones."""

    def __init__(self, name: str, operating: OperatingModel, estimates: pd.DataFrame) -> None:
        declared = operating.trial.surveys[name]
        self.name, self.declared = name, declared
        self.area = declared.area or estimates["area"].iloc[0]
        rows = estimates[estimates["area"] == self.area]
        self.data_sets = list(dict.fromkeys(rows["data_set"]))
        self.latest: Abundance | None = (
            operating.hypothesis.observations[rows["data_set"].iloc[-1]] if len(rows) else None  # type: ignore[assignment]
        )
        start = min([operating.years[0], *(declared.years or [declared.first_year or operating.years[0]])])
        possible = np.arange(start, operating.years[-1] + 1)
        self.simulated = possible[declared._happens_in(possible)]
        fitted = rows
        self.latest_rows = rows[rows["data_set"].isin(rows["data_set"].iloc[-1:])]
        if declared.past is not None:
            rows = pd.DataFrame(declared.past, columns=["year", "estimate", "cv"], dtype=float)
            rows = rows.set_axis(["year", "observed", "sd"], axis=1)
        self.cv = declared.cv or float(np.sqrt(((rows if len(rows) else fitted)["sd"] ** 2).mean()))
        self.past = rows["observed"].to_numpy()
        self.years = np.concatenate([rows["year"].to_numpy(int), self.simulated])
        self.cvs = np.concatenate([rows["sd"].to_numpy(), np.full(len(self.simulated), self.cv)])
        self._first_year = int(operating.years[0])
        self.position = list(operating.trial.surveys).index(name)
        inherited = self.latest.additional_cv if self.latest else 0.0
        self.additional_cv = inherited if declared.additional_cv is None else declared.additional_cv

    def usable_in(self, year: int) -> np.ndarray:
        """The positions of the estimates that can be used in a year, in order of their own years."""
        return np.argsort(self.years, kind="stable")[: (self.years <= year - self.declared.delay).sum()]

    def known_at_the_start(self) -> SurveyEstimates:
        """For a batch of one replicate. A past estimate that will be simulated is NaN."""
        estimates = np.append(self.past, np.full(len(self.simulated), np.nan))
        return SurveyEstimates(self.years, estimates[:, None], self.cvs[:, None]).chosen(
            self.usable_in(self._first_year)
        )

    def note(self) -> str:
        if self.declared.past is not None:
            past = f"{len(self.past)} estimates of its own"
        elif self.data_sets:
            past = f"the {len(self.past)} estimates of {', '.join(self.data_sets)}"
        else:
            past = "no estimates"
        cv = self.additional_cv
        additional = f"each draw's {cv}" if isinstance(cv, str) else f"an additional CV of {cv:g}"
        sentences = [
            f"The survey '{self.name}' of {self.area} starts from {past}, and adds {len(self.simulated)} with a CV of "
            f"{self.cv:.3g} and {additional}."
        ]
        if not self.declared.noise:
            sentences.append("They are simulated without noise.")
        if self.latest and self.latest.bias is not None:
            sentences.append("They keep the bias of the fitted series.")
        if self.latest and (self.latest.given("correlation", "covariance") or self.latest.shared_covariance):
            is_kept = self.declared.generator != "iwc"
            sentences.append(f"Their errors are {'' if is_kept else 'not '}correlated as the fitted series' are.")
        return " ".join(sentences)


class SurveySeries:
    """One survey's `estimates`, stated `cvs` and `multipliers` [survey, replicate]. One still to come is NaN."""

    def __init__(
        self, plan: SurveyPlan, operating: OperatingModel, stepper: Stepper, values: Values, random: RandomNumbers
    ) -> None:
        self.plan, self._operating, self._values = plan, operating, values
        self._history, self._random = stepper.history, random
        self.estimates = np.full((len(plan.years), len(random.replicates)), np.nan)
        self.multipliers = self.estimates.copy()
        self.estimates[: len(plan.past)] = plan.past[:, None]
        self.cvs = np.repeat(plan.cvs[:, None], len(random.replicates), 1)
        self._normal_variates = self._variates(RandomNumbers.normal, "survey") * plan.declared.noise
        self._bias = self._declared_bias()
        self._sightings = self._sightings_survey() if plan.declared.generator == "iwc" else None
        self._errors = self._future_errors(random) if plan.declared.noise else IndependentErrors()
        self.observe(operating.hypothesis.years.from_ + np.arange(operating.past), self._history)

    def _variates(self, draw: Callable[..., np.ndarray], stream: str) -> np.ndarray:
        """[simulated survey, replicate]. Those in past years have a stream of their own."""
        positions = self.plan.simulated - self._operating.years[0]
        future = draw(self._random, stream, self.plan.name)[positions[positions >= 0]]
        if not (earlier := int((positions < 0).sum())):
            return future
        return np.concatenate([draw(replace(self._random, years=earlier), f"past {stream}", self.plan.name), future])

    def _declared_bias(self) -> np.ndarray:
        declared = self.plan.declared
        mean, sd = by_year(declared.bias, self.plan.simulated)[:, None], declared.bias_sd
        if not (sd and declared.noise):
            return mean
        if declared.bias_distribution == "log_normal":
            return mean * np.exp(sd * self._variates(RandomNumbers.normal, "survey bias") - sd**2 / 2)
        size = mean * (1 - mean) / sd**2 - 1
        return special.betaincinv(size * mean, size * (1 - mean), self._variates(RandomNumbers.uniform, "survey bias"))

    def _sightings_survey(self) -> SightingsSurvey:
        plan = self.plan
        constants = plan.declared.constants or GeneratorConstants()
        generator = SightingsSurvey(constants, plan.cv, self._values(plan.additional_cv), self._reference(constants))
        if plan.declared.noise:
            degrees = generator.degrees_of_freedom()
            self._uniform_variates = self._variates(RandomNumbers.uniform, "sightings")
            self._cv_factors = (
                self._variates(lambda random, *name: random.chi_square(degrees, *name), "stated cv") / degrees
            )
        return generator

    def _reference(self, constants: GeneratorConstants) -> Any:
        """K/N when the declared CVs hold."""
        plan = self.plan
        if isinstance(constants.reference_depletion, float):
            return 1 / constants.reference_depletion
        by_density = plan.latest.variance_by_density if plan.latest else None
        years = [plan.declared.reference_year or (by_density.reference_year if by_density else None)]
        if constants.reference_depletion:
            years = plan.years[: len(plan.past)].tolist()
        number, capacity = np.mean([self._in_the_past(year) for year in years], 0)
        return capacity / np.maximum(number, 1)

    def observe(self, years: np.ndarray, records: Yearly) -> None:
        """Make the estimates of these years, from their records."""
        plan = self.plan
        for index in np.flatnonzero(np.isin(plan.simulated, years)).tolist():
            now = self._area(records, plan.simulated[index] - years[0])
            bias = self._bias[index] * self._fitted_bias(int(plan.simulated[index]))
            row, normal = len(plan.past) + index, self._normal_variates[index]
            if self._sightings:
                noise = (self._uniform_variates[index], self._cv_factors[index]) if plan.declared.noise else ()
                unbiased, self.cvs[row], multiplier = self._sightings.simulate(*now, normal, *noise)
                estimate, self.multipliers[row] = bias * unbiased, bias * multiplier
            else:
                errors = self._distribution(bias, now, plan.cv, plan.additional_cv)
                year = int(plan.simulated[index])
                estimate = errors._off_by(self._errors.next(year, errors.total_sd, normal))
                self.multipliers[row] = np.where(estimate > 0, np.nan, 1.0)  # It would have seen a single animal.
            self.estimates[row] = np.maximum(estimate, plan.declared.smallest_estimate)

    def _distribution(self, bias: Any, now: Any, cv: float, additional_cv: Any) -> LogNormal:
        """That of an estimate, where the area has this number and capacity."""
        by_density, then = self._by_density()
        additional_cv = additional_cv_by_density(self._values(additional_cv), by_density, (now, then))
        errors = LogNormal(bias * now[0], cv, additional_cv)
        return self.plan.latest.by_convention(errors) if self.plan.latest else errors

    def _future_errors(self, random: RandomNumbers) -> IndependentErrors:
        latest = self.plan.latest
        first = self.plan.simulated.min(initial=self._operating.years[0])
        past = self.plan.latest_rows[self.plan.latest_rows["year"] < first]
        if latest is None or past.empty:
            return IndependentErrors()
        if latest.correlation is not None:
            return SerialErrors(self._values(latest.correlation), self._past_errors(past, latest))
        if loadings := shared_loadings(latest, self._operating.hypothesis):
            return SharedErrors(
                loadings, self._past_errors(past, latest), random.streams("shared error", self.plan.name)
            )
        return IndependentErrors()

    def _past_errors(self, rows: pd.DataFrame, series: Abundance) -> PastErrors:
        errors = []
        sd = []
        for row in rows.itertuples():
            then = self._distribution(
                self._fitted_bias(row.year), self._in_the_past(row.year), row.sd, series.additional_cv
            )
            errors.append(then._error(row.observed))
            sd.append(np.broadcast_to(then.total_sd, errors[-1].shape))
        return PastErrors(rows["year"].to_numpy(), np.array(errors), np.array(sd))

    def known_in(self, year: int) -> SurveyEstimates:
        every = SurveyEstimates(self.plan.years, self.estimates, self.cvs, self.multipliers)
        return every.chosen(self.plan.usable_in(year))

    def _in_the_past(self, year: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The area in that year, or in the last past one."""
        last = self._operating.past - 1
        return self._area(
            self._history, last if year is None else min(year - self._operating.hypothesis.years.from_, last)
        )

    def _area(self, records: Yearly, position: int) -> tuple[np.ndarray, np.ndarray]:
        """The number counted and its capacity."""
        number, capacity = (records[name][position, self.plan.position] for name in ("surveyed", "surveyed_capacity"))
        return number, capacity

    def _fitted_bias(self, year: int) -> Any:
        latest = self.plan.latest
        if latest is None or latest.bias is None:
            return 1.0
        before, after, weight = latest.bias.around(year) if isinstance(latest.bias, ByYear) else (latest.bias, 1.0, 0.0)
        return (1 - weight) * self._values(before) + weight * self._values(after)

    def _by_density(self) -> tuple[Any, Any]:
        """The latest fitted series' dependence on density, and the area in its reference year, if they apply."""
        plan = self.plan
        if plan.declared.additional_cv is not None or not plan.latest or not plan.latest.variance_by_density:
            return None, None
        declared = plan.latest.variance_by_density
        numbers = {name: self._values(getattr(declared, name)) for name in ("base", "slope")}
        return declared.model_copy(update=numbers), self._in_the_past(declared.reference_year)
