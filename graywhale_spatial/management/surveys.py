"""Surveys in a trial: the fit's own estimates of an area, then simulated ones.

A future estimate comes from the same survey model as a fitted one: it is log-normal about bias × the area's 1+ number,
with variance CV² + (additional CV)². It keeps the bias and the conventions of the area's latest series. Errors are
independent between years. A rule is told the CV alone.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from graywhale_spatial.hypothesis.faults import Fault
from graywhale_spatial.hypothesis.observations.abundance import Abundance, survey
from graywhale_spatial.hypothesis.varying import ByYear
from graywhale_spatial.management.futures import Chance
from graywhale_spatial.management.operating import OperatingModel, Values, unknown
from graywhale_spatial.management.stepping import Stepper, Yearly
from graywhale_spatial.management.trial import by_year
from graywhale_spatial.results.fit import Fit, observations_of

SMALLEST_ESTIMATE = 1e-3  # A survey of an empty area must still have a logarithm.


def absolute_estimates(fit: Fit) -> pd.DataFrame:
    """The rows of the fit's absolute estimates of areas' 1+ numbers that moved it, in order of year."""
    names = [
        name
        for name, each in fit.hypothesis.observations.items()
        if isinstance(each, Abundance) and each._counts_an_area
    ]
    rows = observations_of(fit)
    return rows[rows["data_set"].isin(names) & rows["counted"]].sort_values("year", kind="stable")


def faults(operating: OperatingModel, estimates: pd.DataFrame) -> Iterator[Fault]:
    hypothesis, surveyed = operating.hypothesis, list(dict.fromkeys(estimates["area"]))
    for name, declared in operating.trial.surveys.items():
        place = ("surveys", name)
        yield from unknown((*place, "area"), "area", [declared.area], hypothesis.areas)
        yield from operating.outside_future(place, [declared.first_year, *(declared.years or [])])
        if declared.area is None and len(surveyed) != 1:
            yield Fault((*place, "area"), f"missing; add it, from: {', '.join(surveyed or hypothesis.areas)}")
        elif declared.area in hypothesis.areas and declared.area not in surveyed:
            if not any(hypothesis.is_exposed(group, declared.area) for group in hypothesis.groups):
                yield Fault((*place, "area"), "no group is exposed there; choose another area")
            elif declared.cv is None:
                yield Fault((*place, "cv"), "missing, and the fit has no absolute estimate of that area; add it")


class SurveyPlan:
    """`years` and `cvs` are those of all the estimates: first the `past` ones, then the `future` ones."""

    def __init__(self, name: str, operating: OperatingModel, estimates: pd.DataFrame) -> None:
        self.name, self.declared = name, (declared := operating.trial.surveys[name])
        self.area = declared.area or estimates["area"].iloc[0]
        rows = estimates[estimates["area"] == self.area]
        self.data_sets = list(dict.fromkeys(rows["data_set"]))
        self.latest: Abundance | None = (
            operating.hypothesis.observations[rows["data_set"].iloc[-1]] if len(rows) else None  # type: ignore[assignment]
        )
        first = operating.years[0] if declared.first_year is None else declared.first_year
        regular = range(first, operating.years[-1] + 1, declared.every)
        self.future = np.array(sorted(set(regular if declared.years is None else declared.years)), dtype=int)
        self.cv = declared.cv or float(np.sqrt((rows["sd"] ** 2).mean()))
        self.past = rows["observed"].to_numpy()
        self.years = np.concatenate([rows["year"].to_numpy(), self.future])
        self.cvs = np.concatenate([rows["sd"].to_numpy(), np.full(len(self.future), self.cv)])
        self.position = list(operating.trial.surveys).index(name)
        inherited = self.latest.additional_cv if self.latest else 0.0
        self.additional_cv = inherited if declared.additional_cv is None else declared.additional_cv

    def note(self) -> str:
        past = f"the {len(self.past)} estimates of {', '.join(self.data_sets)}" if self.data_sets else "no estimates"
        cv = self.additional_cv
        additional = f"each draw's {cv}" if isinstance(cv, str) else f"an additional CV of {cv:g}"
        biased, serial = (self.latest is not None and self.latest.given(key) for key in ("bias", "correlation"))
        return (
            f"The survey '{self.name}' of {self.area} starts from {past}, and adds {len(self.future)} with a CV of "
            f"{self.cv:.3g} and {additional}."
            + " They keep the bias of the fitted series." * bool(biased)
            + " Their errors are independent, though those of the fitted series are not." * bool(serial)
        )


class SurveySeries:
    """One survey's `estimates` [survey, replicate] for a batch. One that is still to come is NaN."""

    def __init__(
        self, plan: SurveyPlan, operating: OperatingModel, stepper: Stepper, values: Values, chance: Chance
    ) -> None:
        self.plan, self._operating, self._values = plan, operating, values
        self.estimates = np.full((len(plan.years), len(chance.replicates)), np.nan)
        self.estimates[: len(plan.past)] = plan.past[:, None]
        self._scores = chance.normal("survey", plan.name)[plan.future - operating.years[0]]
        self._bias = by_year(plan.declared.bias, plan.future)
        self._history = stepper.history

    def observe(self, years: np.ndarray, records: Yearly) -> None:
        """Make the estimates of these years, from their records."""
        plan = self.plan
        for index in np.flatnonzero(np.isin(plan.future, years)):
            now = self._area(records, plan.future[index] - years[0])
            by_density, then = self._by_density()
            expected = self._bias[index] * self._fitted_bias(int(plan.future[index])) * now[0]
            errors = survey(expected, plan.cv, self._values(plan.additional_cv), by_density, (now, then))
            errors = plan.latest._by_convention(errors) if plan.latest else errors
            estimate = errors._off_by(errors.total_sd * self._scores[index])
            self.estimates[len(plan.past) + index] = np.maximum(estimate, SMALLEST_ESTIMATE)

    def before(self, year: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The years [survey], estimates [survey, replicate] and CVs [survey] known at the start of a year, in order."""
        known = np.argsort(self.plan.years, kind="stable")[: (self.plan.years < year).sum()]
        return self.plan.years[known], self.estimates[known], self.plan.cvs[known]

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
        declared, past = plan.latest.variance_by_density, self._operating.past
        position = min(declared.reference_year - self._operating.hypothesis.years.from_, past - 1)
        numbers = {name: self._values(getattr(declared, name)) for name in ("base", "slope")}
        return declared.model_copy(update=numbers), self._area(self._history, position)
