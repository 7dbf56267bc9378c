"""Tuning: the value of one setting at which a trial just meets an objective."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from graywhale_spatial.management.evaluation import evaluate
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.management.series import is_number
from graywhale_spatial.management.trial_files import TrialSource, load_trial
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.errors import FitError, InputError, suggest

_HALVINGS = 10
_FIGURES = {"mean": "estimate", "estimate": "estimate", "q05": "q05", "median": "q50", "q50": "q50", "q95": "q95"}
_OBJECTIVE = re.compile(r"\s*(\w+) of ([^\[\]\s]+)\[(.+)\]\s*(>=|<=)\s*(-?\d*\.?\d+(?:[eE]-?\d+)?)\s*")


class _Goal(NamedTuple):
    column: str
    quantity: str
    unit: str
    sign: int
    target: float

    @classmethod
    def of(cls, text: str) -> "_Goal":
        if not (found := _OBJECTIVE.fullmatch(str(text))):
            raise InputError(
                f"cannot read the objective {text!r}; write it as FIGURE of STATISTIC[GROUP] >= NUMBER, or with <=, as "
                "in 'q05 of D1[north] >= 0.6'"
            )
        if found[1] not in _FIGURES:
            raise InputError(f"the objective has no figure '{found[1]}'; {suggest(found[1], _FIGURES)}")
        return cls(_FIGURES[found[1]], found[2], found[3], 1 if found[4] == ">=" else -1, float(found[5]))

    def measured(self, outcome: Outcome) -> tuple[float, float]:
        """The figure, and its Monte Carlo error."""
        rows = outcome.summary()
        for column, name, kind in (("quantity", self.quantity, "statistic"), ("group", self.unit, "group or fleet")):
            if name not in (known := list(dict.fromkeys(rows[column]))):
                raise InputError(f"the objective's {kind} '{name}' is not in the results; {suggest(name, known)}")
            rows = rows[rows[column] == name]
        if np.isnan(figure := rows[self.column].item()):
            raise InputError(f"{self.quantity} is a chance; ask for its mean, and give a best fit its uncertainty")
        return figure, rows[f"{self.column}_error"].item()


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
        tried = self.table.astype(object).where(self.table.notna(), None).to_dict("records")
        error = None if np.isnan(self.value_error) else self.value_error
        found = {"objective": self.objective, "value": self.value, "value_error": error, "warnings": self.warnings}
        return found | {"tried": tried, "outcome": self.outcome.to_dict()}

    def __repr__(self) -> str:
        return f"<Tuning {self.value:.4g}, for {self.objective}>"


def tune(
    fit: Fit,
    trial: TrialSource,
    setting: str | Callable[[float], Any],
    between: tuple[float, float],
    objective: str,
    *,
    whole: bool = False,
    replicates: int | None = None,
    seed: int = 1,
    uncertainty: bool = False,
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
        As in "q05 of D1[north] >= 0.6". The figure is `mean`, `q05`, `median` or `q95`, and the statistic and its
        group or fleet are any of `Outcome.summary`.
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
    goal, declared, tried, failed = _Goal.of(objective), load_trial(trial), [], set[float]()
    ends = _checked_ends(between, whole)
    if not (isinstance(setting, str) or callable(setting)):
        raise InputError("give the setting as a dotted path in the trial, or as a function from its value to a rule")

    def attempt(value: float) -> Outcome | None:
        """The outcome, if it meets the objective."""
        changed = load_trial(declared, changes={setting: value}) if isinstance(setting, str) else declared
        rule = None if isinstance(setting, str) else setting(value)
        outcome = evaluate(fit, changed, rule=rule, replicates=replicates, seed=seed, uncertainty=uncertainty)
        figure, error = goal.measured(outcome)
        tried.append((value, figure, error, bool(goal.sign * (figure - goal.target) >= -1e-12 * abs(goal.target))))
        failed.update([value] * bool(outcome.failures))
        return outcome if tried[-1][-1] else None

    first, second = map(attempt, ends)
    if not (best := first or second) or (first and second):
        figures = " and ".join(f"{figure:.4g} at {value:g}" for value, figure, *_ in tried)
        which = "both ends meet" if best else "neither end meets"
        raise FitError(
            f"{which} the objective {objective.strip()}: it is {figures}; widen the range, or change the aim"
        )
    meets, fails = ends if first else ends[::-1]
    while abs(meets - fails) > (1 if whole else 1.001 * abs(ends[1] - ends[0]) / 2**_HALVINGS):
        middle = (meets + fails) // 2 if whole else (meets + fails) / 2
        best, meets, fails = (found, middle, fails) if (found := attempt(middle)) else (best, meets, middle)
    table = pd.DataFrame(sorted(tried), columns=["value", "figure", "figure_error", "meets"])
    warnings = _doubts(table, goal) + [
        f"Some replicates failed at {len(failed)} of the values tried, and the objective leaves them out."
    ] * bool(failed)
    what = f"{setting} is" if isinstance(setting, str) else "The rule's setting is"
    best = replace(best, notes=[f"{what} tuned to {meets:.6g}, which just meets {objective.strip()}.", *best.notes])
    return Tuning(objective.strip(), meets, _value_error(table, goal, meets), best, table, warnings)


def _checked_ends(between: Any, whole: bool) -> list[Any]:
    ends = list(between) if isinstance(between, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(is_number(each, -1e8) for each in ends) or ends[0] == ends[1]:
        raise InputError(f"give two different numbers to search between, not {between!r}")
    if whole and any(each != int(each) for each in ends):
        raise InputError(f"a whole setting needs whole numbers to search between, not {between!r}")
    return [int(each) if whole else float(each) for each in ends]


def _rising(table: pd.DataFrame, goal: _Goal) -> pd.DataFrame:
    """From the end that fails to the one that meets, with the `margin` by which each meets."""
    return table.assign(margin=goal.sign * (table["figure"] - goal.target))[:: 1 if table["meets"].iloc[-1] else -1]


def _value_error(table: pd.DataFrame, goal: _Goal, value: float) -> float:
    """Half the distance between the values at which the figure is one standard error from its target."""
    error, rows = table.set_index("value").loc[value, "figure_error"], _rising(table, goal)
    return float(np.ptp(np.interp([-error, error], rows["margin"].cummax(), rows["value"])) / 2)


def _doubts(table: pd.DataFrame, goal: _Goal) -> list[str]:
    rows = _rising(table, goal)
    if (rows["margin"].cummax() - rows["margin"] > 2 * rows["figure_error"].fillna(0) + 1e-9).any():
        return ["The figure does not move steadily with the setting, so other values may meet the objective too."]
    return []
