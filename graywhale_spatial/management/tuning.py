"""Tuning: the value of one setting at which a trial just meets an objective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from graywhale_spatial.hypothesis.loading import Source
from graywhale_spatial.management.evaluation import evaluate
from graywhale_spatial.management.objectives import Goal
from graywhale_spatial.management.outcome import USUAL_QUANTILES, Outcome, json_records
from graywhale_spatial.management.series import is_number
from graywhale_spatial.management.trial_files import TrialSource, load_trial
from graywhale_spatial.management.unfitted import as_fit
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.errors import FitError, InputError

_HALVINGS = 10


class _Attempt(NamedTuple):
    """One value of the setting, and what the trial achieved there. The first four are a row of `Tuning.table`."""

    value: float
    achieved: float
    error: float
    meets: bool
    has_failures: bool


@dataclass(frozen=True, eq=False)
class Tuning:
    """What `tune` returns."""

    objective: str
    value: float
    value_error: float
    outcome: Outcome
    table: pd.DataFrame
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """As `graywhale tune --json` prints it."""
        tried = json_records(self.table)
        error = None if np.isnan(self.value_error) else self.value_error
        found = {"objective": self.objective, "value": self.value, "value_error": error, "warnings": self.warnings}
        return found | {"tried": tried, "outcome": self.outcome.to_dict()}

    def __repr__(self) -> str:
        return f"<Tuning {self.value:.4g}, for {self.objective}>"


def tune(
    fit: Fit | Source,
    trial: TrialSource,
    setting: str | Callable[[float], Any],
    between: tuple[float, float],
    objective: str,
    *,
    whole: bool = False,
    replicates: int | None = None,
    seed: int = 1,
    uncertainty: bool = True,
) -> Tuning:
    """Find the value of one setting at which a trial just meets an objective, by bisection on the same futures.

    Parameters
    ----------
    fit, trial
        As for `evaluate`.
    setting : str or callable
        A dotted path in the trial. Or a function from the value to a `rule`, as `evaluate` takes it.
    between : pair of float
        Values on either side: one meets the objective, and the other does not.
    objective : str
        As in "q05 of D1[north] >= 0.6". It is about the `mean`, the `median`, any quantile such as `q10`, or a
        chance, as in "chance of (D1[north] < 0.6) <= 0.05". The statistic and its group or fleet are any of
        `Outcome.summary`. The target may be a multiple of another such number, as in "... >= 0.7 * median of ...".
    whole : bool, default False
        Whether the setting is a whole number.
    replicates, seed, uncertainty
        As for `evaluate`.

    Returns
    -------
    Tuning
        Its `value` meets the objective, and is within a thousandth of the range from one that does not. It also has
        `value_error`, its rough Monte Carlo error; the `outcome` there; a `table` of all that were tried; `warnings`;
        and `to_dict()`.

    Raises
    ------
    FitError
        If both ends meet the objective, or neither does.

    Examples
    --------
    >>> trial = {"years": 10, "fleets": {"boats": {"catch": 5}}}
    >>> tuned = gw.tune(fit, trial, "fleets.boats.catch", (0, 40), "mean of mean_catch[boats] <= 12", whole=True)
    >>> tuned.value
    12
    """
    goal, declared = Goal.of(objective), load_trial(trial)
    objective = objective.strip()
    if (quantile := goal.summary.quantile) and quantile not in (*USUAL_QUANTILES, *declared.quantiles):
        declared = load_trial(declared, changes={"quantiles": [*declared.quantiles, quantile]})
    ends = _checked_ends(between, whole)
    if not (isinstance(setting, str) or callable(setting)):
        raise InputError("give the setting as a dotted path in the trial, or as a function from its value to a rule")
    tried: list[_Attempt] = []
    fit = as_fit(fit, seed)

    def attempt(value: float) -> Outcome | None:
        """The outcome, if it meets the objective."""
        changed = load_trial(declared, changes={setting: value}) if isinstance(setting, str) else declared
        rule = None if isinstance(setting, str) else setting(value)
        outcome = evaluate(fit, changed, rule=rule, replicates=replicates, seed=seed, uncertainty=uncertainty)
        achieved, error = goal.measured(outcome)
        tried.append(_Attempt(value, achieved, error, goal.is_met_by(achieved), bool(outcome.failures)))
        return outcome if tried[-1].meets else None

    first, second = map(attempt, ends)
    best = first or second
    if best is None or (first and second):
        at_the_ends = " and ".join(f"{each.achieved:.4g} at {each.value:g}" for each in tried)
        which = "both ends meet" if best else "neither end meets"
        raise FitError(f"{which} the objective {objective}: it is {at_the_ends}; widen the range, or change the aim")

    meets, fails = ends if first else ends[::-1]
    tolerance = 1 if whole else 1.001 * abs(ends[1] - ends[0]) / 2**_HALVINGS
    while abs(meets - fails) > tolerance:
        middle = (meets + fails) // 2 if whole else (meets + fails) / 2
        if outcome := attempt(middle):
            best, meets = outcome, middle
        else:
            fails = middle

    table = pd.DataFrame([each[:4] for each in sorted(tried)], columns=["value", "figure", "figure_error", "meets"])
    warnings = []
    if not _is_monotonic(table, goal):
        warnings.append(
            "The statistic does not move steadily with the setting, so other values may meet the objective too."
        )
    if failed := sum(each.has_failures for each in tried):
        warnings.append(f"Some replicates failed at {failed} of the values tried, and the objective leaves them out.")
    what = setting if isinstance(setting, str) else "The rule's setting"
    best = replace(best, notes=[f"{what} is tuned to {meets:.6g}, which just meets {objective}.", *best.notes])
    return Tuning(objective, meets, _value_error(table, goal, meets), best, table, warnings)


def _checked_ends(between: Any, whole: bool) -> list[Any]:
    ends = list(between) if isinstance(between, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(is_number(each, -1e8) for each in ends) or ends[0] == ends[1]:
        raise InputError(f"give two different numbers to search between, not {between!r}")
    if whole and any(each != int(each) for each in ends):
        raise InputError(f"a whole setting needs whole numbers to search between, not {between!r}")
    return [int(each) if whole else float(each) for each in ends]


def _with_margins(table: pd.DataFrame, goal: Goal) -> pd.DataFrame:
    """The table from the end that fails to the one that meets, with the `margin` by which each value meets."""
    rows = table.assign(margin=goal.sign * (table["figure"] - goal.target))
    return rows if table["meets"].iloc[-1] else rows[::-1]


def _value_error(table: pd.DataFrame, goal: Goal, value: float) -> float:
    """Half the distance between the values at which the statistic is one standard error from its target."""
    error = table.set_index("value").loc[value, "figure_error"]
    rows = _with_margins(table, goal)
    low, high = np.interp([-error, error], rows["margin"].cummax(), rows["value"])
    return float(abs(high - low) / 2)


def _is_monotonic(table: pd.DataFrame, goal: Goal) -> bool:
    """Within twice the Monte Carlo error."""
    rows = _with_margins(table, goal)
    drop = rows["margin"].cummax() - rows["margin"]
    return not (drop > 2 * rows["figure_error"].fillna(0) + 1e-9).any()
