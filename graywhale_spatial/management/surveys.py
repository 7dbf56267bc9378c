"""Surveys in a trial: the fit's own estimates of an area, then simulated ones.

A future estimate is bias·N·exp(e), where N is the area's 1+ number and e is normal with variance
CV² + (additional CV)². Errors are independent between years. A rule is told the CV alone.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from graywhale_spatial.hypothesis.faults import Fault
from graywhale_spatial.hypothesis.observed import Abundance
from graywhale_spatial.management.futures import Chance
from graywhale_spatial.management.operating import OperatingModel, Values, unknown
from graywhale_spatial.management.stepping import Stepper
from graywhale_spatial.management.trial import by_year
from graywhale_spatial.results.fit import Fit, observations_of

SMALLEST_ESTIMATE = 1e-3  # A survey of an empty area must still have a logarithm.


def absolute_estimates(fit: Fit) -> pd.DataFrame:
    """The rows of the fit's absolute abundance series that moved it, in order of year."""
    names = [
        name for name, each in fit.hypothesis.observations.items() if isinstance(each, Abundance) and not each.relative
    ]
    rows = observations_of(fit)
    return rows[rows["data_set"].isin(names) & rows["counted"]].sort_values("year", kind="stable")


def faults(operating: OperatingModel, estimates: pd.DataFrame) -> Iterator[Fault]:
    hypothesis, surveyed = operating.hypothesis, list(dict.fromkeys(estimates["area"]))
    for name, survey in operating.trial.surveys.items():
        place = ("surveys", name)
        yield from unknown((*place, "area"), "area", [survey.area], hypothesis.areas)
        yield from operating.outside_future(place, [survey.first_year, *(survey.years or [])])
        if survey.area is None and len(surveyed) != 1:
            yield Fault((*place, "area"), f"missing; add it, from: {', '.join(surveyed or hypothesis.areas)}")
        elif survey.area in hypothesis.areas and survey.area not in surveyed:
            if not any(hypothesis.is_exposed(group, survey.area) for group in hypothesis.groups):
                yield Fault((*place, "area"), "no group is exposed there; choose another area")
            elif survey.cv is None:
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
        self.exposure = [operating.hypothesis.mixing[group].get(self.area, 0.0) for group in operating.groups]
        inherited = self.latest.additional_cv if self.latest else 0.0
        self.additional_cv = inherited if declared.additional_cv is None else declared.additional_cv

    def note(self) -> str:
        past = f"the {len(self.past)} estimates of {', '.join(self.data_sets)}" if self.data_sets else "no estimates"
        cv = self.additional_cv
        additional = f"each draw's {cv}" if isinstance(cv, str) else f"an additional CV of {cv:g}"
        return (
            f"The survey '{self.name}' of {self.area} starts from {past}, and adds {len(self.future)} with a CV of "
            f"{self.cv:.3g} and {additional}."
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
        self._exposure = np.stack([values(each) for each in plan.exposure])
        self._capacity = (self._exposure * stepper.capacity).sum(0)
        self._history = stepper.history["abundance"]

    def observe(self, years: np.ndarray, abundance: np.ndarray) -> None:
        """Make the estimates of these years, from their true 1+ numbers [year, group, replicate]."""
        for index in np.flatnonzero(np.isin(self.plan.future, years)):
            counted = self._counted(abundance[self.plan.future[index] - years[0]])
            sd = np.sqrt(self.plan.cv**2 + self._additional_variance(counted))
            estimate = self._bias[index] * counted * np.exp(np.minimum(sd * self._scores[index], 100))
            self.estimates[len(self.plan.past) + index] = np.maximum(estimate, SMALLEST_ESTIMATE)

    def before(self, year: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The years [survey], estimates [survey, replicate] and CVs [survey] known at the start of a year, in order."""
        known = np.argsort(self.plan.years, kind="stable")[: (self.plan.years < year).sum()]
        return self.plan.years[known], self.estimates[known], self.plan.cvs[known]

    def _counted(self, abundance: np.ndarray) -> np.ndarray:
        return np.maximum((self._exposure * abundance).sum(0), 1e-12)

    def _additional_variance(self, counted: np.ndarray) -> np.ndarray:
        """As in the latest fitted series, with any dependence on density, unless the trial gives its own."""
        plan = self.plan
        variance = self._values(plan.additional_cv) ** 2
        if plan.declared.additional_cv is not None or not plan.latest or not plan.latest.variance_by_density:
            return variance
        by_density = plan.latest.variance_by_density
        position = min(by_density.reference_year - self._operating.hypothesis.years.from_, len(self._history) - 1)
        now, then = (
            self._values(by_density.base) + self._values(by_density.slope) * self._capacity / np.maximum(number, 1)
            for number in (counted, self._counted(self._history[position]))
        )
        return variance * now / then
