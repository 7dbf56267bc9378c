"""The report of projections and closed-loop trials."""

import json
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from graywhale_spatial.io import files, folders
from graywhale_spatial.io.result_kinds import Kind
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.management.standard import ReportPart
from graywhale_spatial.reporting import trials_figures as figures
from graywhale_spatial.reporting import trials_headline as headline
from graywhale_spatial.reporting import trials_tables as tables
from graywhale_spatial.reporting import trials_verdicts as verdicts
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.page import Link, Page
from graywhale_spatial.reporting.reading import without_ages
from graywhale_spatial.reporting.trials_tables import Digest
from graywhale_spatial.results.presentation import presenting
from graywhale_spatial.runtime.errors import InputError

_FANS = {
    "abundance": ("Abundance", "animals aged 1+", "Abundance"),
    "mature_females": ("Mature females", "mature females", "Mature females"),
    "fleet_catch": ("Catches", "animals a year", "Catches"),
    "deviation": ("Environment", "deviation", "Yearly deviations, with any event deviation,"),
}
_FILES = {
    "summary.csv": "every statistic, with its mean, its quantiles and their Monte Carlo errors",
    "trajectories.csv": "each quantity by year",
    "replicates.csv": "each replicate's statistics, its draw, and why it failed if it did",
    "trials.json": "each future as it was declared, with its seed and warnings",
}
_VERDICTS_FILE = {"verdicts.csv": "each group's verdict, with its 5% points and their thresholds"}


def report_outcomes(
    outcomes: Outcome | Iterable[Outcome], folder: str | PathLike[str], *, export: bool = False
) -> Path:
    """Write a page and its tables for the results of `project` or `evaluate`.

    Parameters
    ----------
    outcomes : Outcome or iterable of Outcome
        A generator keeps only one in memory at a time.
    folder : str or path
        Gets `index.html`, `summary.csv`, `trajectories.csv`, `replicates.csv` and `trials.json`, and any
        `verdicts.csv`, in place of any earlier result.
        The folder of a fit is refused, since that has a `summary.csv` of its own.
    export : bool, default False
        Also write the page's figures and tables as files, in a folder of that name.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> gw.report_outcomes(gw.project(fit, 5, years=10), "future").name
    'index.html'
    """
    given = outcomes if isinstance(outcomes, Iterable) else [outcomes]
    if not (runs := [_digest(each) for each in given]):
        raise InputError("give at least one result of project or evaluate")
    tables.name_runs(runs)
    declared = {run.label: _record(run) for run in runs}
    contents = {name: files.csv_bytes(table) for name, table in tables.csv_tables(runs).items()}
    with presenting(export=export):
        contents |= _page(runs).files() | {"trials.json": (json.dumps(declared, indent=2) + "\n").encode()}
    folders.write_result(Path(folder), Kind.TRIAL if _is_closed_loop(runs) else Kind.PROJECTION, contents)
    return Path(folder) / "index.html"


def _digest(outcome: Outcome) -> Digest:
    if not isinstance(outcome, Outcome):
        raise InputError(f"give results of project or evaluate, not a {type(outcome).__name__}")
    return Digest.of(outcome)


def _record(run: Digest) -> dict[str, Any]:
    declared = {"fit": run.fit, "seed": run.seed, "trial": run.trial.to_dict(), "uncertainty": run.uncertainty}
    return declared | {"warnings": run.warnings, "fit_notices": [each.to_dict() for each in run.fit_notices]}


def _has_verdicts(runs: Sequence[Digest]) -> bool:
    return any(run.verdicts is not None for run in runs)


def _is_closed_loop(runs: Sequence[Digest]) -> bool:
    return any(run.is_closed_loop for run in runs)


@default_settings()
def _page(runs: Sequence[Digest]) -> Page:
    closed_loop = _is_closed_loop(runs)
    fits = dict.fromkeys(run.fit for run in runs)
    trials = {run.trial_name: run.trial for run in runs}
    only = runs[0].trial if len(trials) == 1 else None
    rules = len({run.rule for run in runs})
    subtitle = (
        (only.title or runs[0].trial_name) if only else f"{len(trials)} {'trials' if closed_loop else 'projections'}"
    )
    if closed_loop and rules > 1:
        subtitle += f", under {rules} rules"
    page = Page(
        ", ".join(fits) if len(fits) <= 2 else f"{len(fits)} hypotheses",
        subtitle,
        kind="Closed-loop trials" if closed_loop else "Projection",
    )
    if unsound := [run.title for run in runs if run.failed or any(each.level == "failure" for each in run.fit_notices)]:
        text = f"Replicates failed, or the fit did not converge: {'; '.join(unsound)}. The warnings below say more."
        page.callout("These results may be wrong", tone="bad", text=text)
    reviewed = [run for run in runs if run.is_closed_loop and run.trial.review]
    if reviewed:
        verdicts.lead(page, reviewed)
    if closed_loop:
        _lead(page, runs, has_table=len(reviewed) < len(runs))
    if warnings := _once_each(runs, lambda run: run.warnings):
        page.callout("Read with care", warnings, tone="bad" if any(run.failed for run in runs) else "warning")
    if serious := _once_each(runs, lambda run: [each.text for each in run.fit_notices if each.is_serious]):
        failing = any(each.level == "failure" for run in runs for each in run.fit_notices)
        page.callout("Warnings of the fit that may change the advice", serious, tone="bad" if failing else "warning")
    lesser = _once_each(runs, lambda run: [each.text for each in run.fit_notices if not each.is_serious])
    for text in _once_each(runs, lambda run: [run.uncertainty]):
        page.paragraph(text)
    if lesser:
        page.paragraph("Lesser warnings of the fit are listed near the end.")
    if only and only.description:
        page.paragraph(only.description)
    verdicts.details(page, reviewed)
    _statistics(page, runs)
    for quantity in _FANS:
        if quantity != "mature_females" or not closed_loop:
            _fans(page, runs, quantity)
    page.section("What was run")
    page.bullets(f"{name}: {trial.title}." for name, trial in trials.items() if trial.title and not only)
    if any(run.trial.fleets for run in runs):
        page.table(tables.hunts_table(runs), "The future catches. A series runs straight between the years shown.")
    page.bullets(_once_each(runs, lambda run: run.notes))
    if lesser:
        page.section("Lesser warnings of the fit")
        page.paragraph("These hold for the future as much as for the past.")
        page.bullets(lesser)
    page.section("Files")
    written = _FILES | (_VERDICTS_FILE if _has_verdicts(runs) else {})
    page.bullets((Link(name, name), f": {meaning}.") for name, meaning in written.items())
    return page


def _lead(page: Page, runs: Sequence[Digest], *, has_table: bool) -> None:
    trials = [run for run in runs if run.is_closed_loop]
    caption = "How each rule does in each trial: medians, with the 5% and 95% points."
    if any("D1" in run.replicates for run in trials):
        caption += " Final depletion is the last year's abundance over K."
    if has_table:
        page.table(headline.rules_by_trials(trials), f"{caption} {headline.HOW_CHOSEN}")
    if trade_off := figures.trade_off(trials):
        caption = (
            "Conservation against need: the final status against what the hunt gets. Up and to the right is better. "
        )
        page.figure(trade_off, f"{caption}Points are medians, and lines run from the 5% to the 95% point.")


def _worded(runs: Sequence[Digest], text: str) -> str:
    return text if all("mature_females" in run.trajectories for run in runs) else without_ages(text)


def _once_each(runs: Sequence[Digest], texts_of: Callable[[Digest], list[str]]) -> list[str]:
    """Each remark, with the runs that it concerns unless it concerns all."""
    concerned: dict[str, list[Digest]] = {}
    for run in runs:
        for text in texts_of(run):
            concerned.setdefault(text, []).append(run)
    remarks = []
    for text, some in concerned.items():
        fits = dict.fromkeys(run.fit for run in some)
        names = fits if len(some) == sum(run.fit in fits for run in runs) else [run.title for run in some]
        remarks.append(text if len(some) == len(runs) else f"{text} ({'; '.join(names)})")
    return remarks


def _statistics(page: Page, runs: Sequence[Digest]) -> None:
    """A table for each section, or for each axis that its statistics have."""
    page.section("Results")
    for section in filter(None, ReportPart):
        by_axis: dict[str, dict[str, dict[str, Any]]] = {}
        for run in runs:
            for name, array in run.statistics.items():
                if array.attrs["section"] == section:
                    by_axis.setdefault(str(array.dims[1]), {})[name] = array.attrs
        for axis, attributes in by_axis.items():
            headings = {name: each["heading"] for name, each in attributes.items()}
            table = tables.statistics_table(runs, axis, headings, in_full=section is ReportPart.DECLARED)
            if not table.empty:
                shown = [each for each in attributes.values() if each["heading"] in table]
                page.table(table, _caption(section, runs, shown))


def _caption(section: ReportPart, runs: Sequence[Digest], attributes: list[dict[str, Any]]) -> str:
    sentences = [section.value]
    for each in attributes:
        if each["is_explained"]:
            heading = each["heading"][0].upper() + each["heading"][1:]
            sentences.append(f"{heading}: {_worded(runs, each['long_name'])}.")
    styles = {each["style"] for each in attributes}
    if styles - {"probability", "share"} and any(run.count > 1 for run in runs):
        sentences.append("Medians, with the 5% and 95% points.")
    has_probabilities = "probability" in styles and not all(run.is_single_draw for run in runs)
    if has_probabilities:
        sentences.append("A percentage is the share of replicates in which it happens.")
    if "probability" in styles and any(run.is_single_draw for run in runs):
        sentences.append("A single draw gives no probabilities, only whether it happens.")
    if has_probabilities or "share" in styles:
        sentences.append("After ± is the Monte Carlo standard error, in percentage points.")
    return " ".join(sentences)


def _fans(page: Page, runs: Sequence[Digest], quantity: str) -> None:
    heading, ylabel, words = (_worded(runs, each) for each in _FANS[quantity])
    if not (sets := list(figures.arranged(runs, quantity))):
        return
    page.section(heading)
    for unit, panels in sets:
        caption = f"{words}{f' of {unit}' if unit else ''} by year. The vertical line is the first future year."
        page.figure(figures.fans(panels, quantity, ylabel, same_scale=bool(unit)), caption)
    if len({unit for _, panels in sets for _, unit, _ in panels}) == figures.MOST_UNITS:
        page.paragraph(f"At most {figures.MOST_UNITS} are drawn; trajectories.csv has all of them.")
