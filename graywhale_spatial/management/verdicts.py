"""The verdict on a variant: each group's 5% points, against those of its matching single-stock trials.

A matching trial is T1, with the group's own life history and the hunt's selectivity. Its replicates have the group's
draws and first depletions. The catch limit algorithm manages it, at the tuning 0.72 for the threshold of "acceptable"
and at 0.60 for that of "borderline".
"""

from typing import Any

import numpy as np
import pandas as pd

from graywhale_spatial.declarations.base import Domain, marked
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.management.operating import OperatingModel
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.management.running import run
from graywhale_spatial.management.standard import judged_statistics
from graywhale_spatial.management.trial_files import load_trial
from graywhale_spatial.management.uncertainty import sample_of
from graywhale_spatial.results.fit import Fit, remembered
from graywhale_spatial.results.given_draws import fit_from_draws
from graywhale_spatial.runtime.errors import FitError, InputError

TUNINGS = {"acceptable": "0.72", "borderline": "0.60"}
JUDGED = ("final_depletion", "lowest_ratio")

_LOW_POINT = 0.05
_ROUNDING = 1e-9
_PAST_YEARS, _PAST_CATCH = 30, 100
_DEPLETIONS = (0.01, 0.99)  # the range in which a matching trial can start
_DEPLETION = "matched_depletion"


def verdicts(fit: Fit, outcome: Outcome, *, uncertainty: bool) -> pd.DataFrame:
    """A row for each group: its `verdict`, and each of the `JUDGED` with its two thresholds."""
    review = outcome.trial.review
    assert review is not None
    _, *statistics = judged_statistics(fit.hypothesis)
    rows = []
    for group in fit.hypothesis.groups:
        values = [outcome.replicates[name].sel(group=group).values for name in statistics]
        row: dict[str, Any] = {"group": group, "verdict": "unknown"}
        rows.append(row)
        if np.isnan(values).any():  # The replicates that failed may have been the worst.
            continue
        points = np.quantile(values, _LOW_POINT, 1)
        row |= dict(zip(JUDGED, points, strict=True))
        if given := review.thresholds.get(group):
            thresholds = {level: [getattr(each, name) for name in JUDGED] for level, each in given}
        elif points[1] >= 1 - _ROUNDING:  # No ratio is above 1, as in the first year, so no threshold is.
            row["verdict"] = "acceptable"
            continue
        else:
            thresholds = _matching_thresholds(fit, outcome, group, uncertainty)
        passed = [level for level in TUNINGS if (points >= np.array(thresholds[level]) - _ROUNDING).any()]
        row["verdict"] = passed[0] if passed else "unacceptable"
        for level, pair in thresholds.items():
            row |= {f"{level}_{name}": each for name, each in zip(JUDGED, pair, strict=True)}
    numbers = [f"{prefix}{name}" for name in JUDGED for prefix in ("", "acceptable_", "borderline_")]
    return pd.DataFrame(rows, columns=["group", "verdict", *numbers])


def _matching_thresholds(fit: Fit, outcome: Outcome, group: str, uncertainty: bool) -> dict[str, list[float]]:
    """The variants of one trial share them."""
    operating, review = OperatingModel(fit, outcome.trial), outcome.trial.review
    assert review is not None
    sample = sample_of(fit, outcome.seed) if uncertainty else None
    draws = sample.draws if sample else operating.draws
    count = review.matching_replicates
    chosen = outcome.replicates.isel(replicate=np.arange(count) * outcome.replicates.sizes["replicate"] // count)
    document, names = _single_stock(operating, group)
    values = operating.values(draws[:, chosen["draw"].values])
    table = pd.DataFrame({name: values(name) for name in names}, index=range(count))
    first_depletion = chosen[judged_statistics(fit.hypothesis)[0]].sel(group=group).values
    table[_DEPLETION] = np.clip(first_depletion, *_DEPLETIONS)

    def thresholds() -> dict[str, list[float]]:
        try:
            return _thresholds(document, table, operating.years, outcome.seed)
        except (InputError, FitError) as error:
            fix = f"Give review.thresholds.{group}, or set review.verdicts to false"
            raise InputError(f"no single-stock trial matches '{group}': {error}\n{fix}") from error

    key = ("thresholds", repr(document), table.to_numpy().tobytes(), len(operating.years), outcome.seed)
    return remembered(fit, key, thresholds)


def _single_stock(operating: OperatingModel, group: str) -> tuple[dict[str, Any], list[str]]:
    """A hypothesis without its parameters, and their names. A steady catch has brought the stock to its depletion."""
    hypothesis, first = operating.hypothesis, int(operating.years[0])
    life, fleet = hypothesis.life_histories[group], _hunting_fleet(operating, group)
    selection = fleet.model_dump(mode="json", include={"ages", "selectivity"}, exclude_none=True)
    numbers = [*marked(life), *(each for each in marked(fleet) if each[0][0] in selection)]
    names = [value for _, mark, value in numbers if isinstance(mark, Domain) and isinstance(value, str)]
    start = {"depletion": _DEPLETION, "year": first, "solve_capacity": {"between": [100, 1e7]}}
    if hypothesis.model_form.has_ages:
        start["depletion_component"] = "mature_females"
    catches = [{"year": year, "total": _PAST_CATCH} for year in range(first - _PAST_YEARS, first)]
    document = {
        "name": f"the single stock that matches {group}",
        "form": hypothesis.form,
        "max_age": hypothesis.max_age,
        "years": {"from": first - _PAST_YEARS, "to": first},
        "areas": ["range"],
        "stocks": {"stock": {"groups": {"whales": {"start": start}}}},
        "life_history": life.model_dump(mode="json", exclude_defaults=True),
        "mixing": {"whales": {"range": 1}},
        "fleets": {"hunt": {"area": "range", "catches": catches, **selection}},
    }
    return document, list(dict.fromkeys(names))


def _hunting_fleet(operating: OperatingModel, group: str) -> Any:
    """The first of the judged fleets that reaches the group; or if none does, the first."""
    hypothesis: Hypothesis = operating.hypothesis
    fleets = operating.trial.judged_fleets
    reaching = [name for name in fleets if hypothesis.is_exposed(group, hypothesis.catch_records[name].area)]
    return hypothesis.removal_processes[(reaching or fleets)[0]]


def _thresholds(document: dict[str, Any], table: pd.DataFrame, years: np.ndarray, seed: int) -> dict[str, list[float]]:
    """By level: the 5% points of the `JUDGED`."""
    parameters = {name: _holding(column) for name, column in table.items()}
    parameters[_DEPLETION] = {"uniform": list(_DEPLETIONS)}
    matched = fit_from_draws(document | {"parameters": parameters}, table)
    _, *statistics = judged_statistics(matched.hypothesis)
    changes: dict[str, Any] = {"years": len(years), "replicates": len(table)}
    changes |= {"surveys.count.first_year": int(years[0]) - 1, "statistics": None, "review": {"verdicts": False}}
    found = {}
    for level, tuning in TUNINGS.items():
        trial = load_trial("T1", changes=changes | {"name": f"tuning {tuning}", "rules.cla.tuning": tuning})
        outcome = run(matched, trial, seed, with_no_catch=True, uncertainty=False)
        if outcome.failures:
            raise FitError(outcome.failures[0])
        found[level] = [float(np.quantile(outcome.replicates[name], _LOW_POINT)) for name in statistics]
    return found


def _holding(values: pd.Series) -> Any:
    """A declaration of a parameter that allows these values."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        return low
    return {"whole_numbers": [int(low), int(high)]} if (values % 1 == 0).all() else {"uniform": [low, high]}
