"""What leads the page of an Implementation Review: variants by trials, with their verdicts."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from graywhale_spatial.management.outcome import worst
from graywhale_spatial.reporting.page import Badge, Page, Tone
from graywhale_spatial.reporting.trials_tables import Digest, cell
from graywhale_spatial.runtime.words import listed

_TONES: dict[str, Tone] = {"acceptable": "good", "borderline": "warning", "unknown": "bad", "unacceptable": "bad"}
_HEADINGS = {"final_depletion": "final depletion", "lowest_ratio": "lowest ratio"}
_CATCHES = {"catch_a_year": "all years", "catch_first_10": "first 10", "catch_last_10": "last 10"}
_MEANING = (
    "A group is acceptable if the 5% point of its final depletion, or of its lowest ratio to the baseline, is at least "
    "that of its matching single-stock trial under the CLA's tuning 0.72; and borderline if at least that under 0.60."
)


def lead(page: Page, runs: Sequence[Digest]) -> None:
    """For runs that all have a review."""
    judged = [run for run in runs if run.verdicts is not None]
    if judged:
        table = _variants_by_trials(judged)
        if len(table.columns) > 2:
            table["all trials"] = [_overall(judged, variant) for variant in table["variant"]]
        is_given = any(run.trial.review and run.trial.review.thresholds for run in judged)
        given = " The trial gives some thresholds itself." if is_given else ""
        page.table(table, f"The verdict on each variant: that of its worst group. {_MEANING}{given}", left=True)
    rows = [
        {"variant": run.variant, "trial": _trial(run, runs)}
        | {heading: _cell(run, name) for name, heading in (_CATCHES | {"catch_variation": "AAV"}).items()}
        for run in runs
    ]
    table = pd.DataFrame(rows)
    caption = "The judged fleets' mean yearly catch: medians, with the 5% and 95% points. AAV is its variation."
    page.table(table if table["trial"].nunique() > 1 else table.drop(columns="trial"), caption)


def details(page: Page, runs: Sequence[Digest]) -> None:
    """The numbers behind the verdicts."""
    rows = [
        {"trial": _trial(run, runs), "group": row["group"], "variant": run.variant}
        | {heading: _against_thresholds(row, name) for name, heading in _HEADINGS.items()}
        | {"verdict": Badge(row["verdict"], _TONES[row["verdict"]])}
        for run in runs
        if run.verdicts is not None
        for _, row in run.verdicts.dropna().iterrows()
    ]
    if not rows:
        return
    table = pd.DataFrame(rows)
    table = table.iloc[table.groupby(["trial", "group"], sort=False).ngroup().argsort(kind="stable")]
    page.section("Verdicts by group")
    caption = (
        "5% points, with the thresholds of acceptable and of borderline. They count mature females, where the model "
        "has ages. A group that is never below its baseline is acceptable, and is left out."
    )
    page.table(table if table["trial"].nunique() > 1 else table.drop(columns="trial"), caption)


def _variants_by_trials(runs: Sequence[Digest]) -> pd.DataFrame:
    rows: dict[str, dict[str, Any]] = {}
    for run in runs:
        rows.setdefault(run.variant, {"variant": run.variant})[_trial(run, runs)] = _badge(run)
    return pd.DataFrame(list(rows.values())).fillna("–")


def _trial(run: Digest, runs: Sequence[Digest]) -> str:
    """By what sets it apart: its hypothesis, its trial, or both."""
    has_trials = len({each.trial_name for each in runs}) > 1
    if has_trials and len({each.fit for each in runs}) == 1:
        return run.trial_name
    return f"{run.fit}, {run.trial_name}" if has_trials else run.fit


def _badge(run: Digest) -> Badge:
    assert run.verdicts is not None
    verdict = worst(run.verdicts["verdict"])
    groups = run.verdicts["group"][run.verdicts["verdict"] == verdict].tolist()
    is_of_some = verdict in ("borderline", "unacceptable") and len(run.verdicts) > 1
    return Badge(f"{verdict}: {listed(groups)}" if is_of_some else verdict, _TONES[verdict])


def _overall(runs: Sequence[Digest], variant: str) -> Badge:
    own = [worst(run.verdicts["verdict"]) for run in runs if run.variant == variant and run.verdicts is not None]
    verdict = worst(own)
    return Badge(f"{verdict} in {own.count(verdict)} of {len(own)}", _TONES[verdict])


def _cell(run: Digest, name: str) -> str:
    rows = run.rows(name)
    return cell(run, rows.iloc[0]) if len(rows) else "–"


def _against_thresholds(row: pd.Series, name: str) -> str:
    return f"{row[name]:.3f} ({row[f'acceptable_{name}']:.3f}, {row[f'borderline_{name}']:.3f})"
