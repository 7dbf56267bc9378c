"""The page that sets several fits side by side."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from graywhale_spatial.reporting import fit_tables, reading, trajectories
from graywhale_spatial.reporting.page import Badge, Link, Page, tone_of
from graywhale_spatial.results import shared_data
from graywhale_spatial.results.fit import Fit

_SCORES = ("Objective", "AIC", "ΔAIC", "Log evidence", "Its error", "Log Bayes factor")


def write_index(
    fits_by_folder: Mapping[str, Fit], path: str | PathLike[str], *, failed: Mapping[str, str] | None = None
) -> Path:
    """Write the page. It links to each `<folder>/report.html`, and lists the `failed` hypotheses with their errors."""
    return index_page(fits_by_folder, failed).write(path)


def index_page(fits_by_folder: Mapping[str, Fit], failed: Mapping[str, str] | None = None) -> Page:
    names = [fit.name for fit in fits_by_folder.values()]
    folders = dict(zip(names if len(set(names)) == len(names) else fits_by_folder, fits_by_folder, strict=True))
    fits = {label: fits_by_folder[folder] for label, folder in folders.items()}
    page = Page("Hypotheses side by side", kind="Fits")
    if failed:
        page.callout("Could not be fitted", [f"{name}: {error}" for name, error in failed.items()], tone="bad")
    if unsound := [f"{label}: {fit.warnings[0]}" for label, fit in fits.items() if tone_of(fit.verdict) == "bad"]:
        page.callout("Not converged", unsound, tone="bad")
    serious = [
        f"{label}: {each.problem}" for label, fit in fits.items() for each in fit.notices if each.level == "serious"
    ]
    if fits:
        overview = pd.DataFrame(_overview(label, folders[label], fit) for label, fit in fits.items())
        page.table(overview, "The fits. Data counts the observations that were fitted; the reports give the warnings.")
        if serious:
            page.callout("Warnings that may change the advice", serious, tone="warning")
        _support(page, fits)
        _status(page, fits)
    return page


def _overview(label: str, folder: str, fit: Fit) -> dict[str, object]:
    return {
        "Report": Link(label, f"{folder}/report.html"),
        "Hypothesis": fit.hypothesis.title or "",
        "Method": "prior" if fit.method == "prior" else fit.method.upper(),
        "Data": int(reading.observations(fit)["counted"].sum()),
        "Verdict": Badge(fit.verdict, tone_of(fit.verdict)),
        "Warnings": len(fit.warnings),
    }


def _support(page: Page, fits: dict[str, Fit]) -> None:
    """A table for each set of fits that share their data and their measure of support."""
    alike: dict[tuple[str, str], dict[str, Fit]] = {}
    for measure in ("aic", "log_evidence"):
        having = {label: fit for label, fit in fits.items() if measure in fit.statistics}
        for label, letter in zip(having, shared_data.data_letters(list(having.values())), strict=True):
            alike.setdefault((measure, letter), {})[label] = having[label]
    if len(fits) < 2:
        return
    page.section("Support from the data")
    compared = [each for each in alike.values() if len(each) > 1]
    for each in compared:
        frame = _scores(each)
        caption = "These were fitted to the same data. " + (
            "The lowest AIC is best, and a difference below about 2 says little."
            if "AIC" in frame
            else "Each Bayes factor is against the best supported, and depends on the priors."
        )
        if any(tone_of(fit.verdict) == "bad" for fit in each.values()):
            caption += " A fit that did not converge is not compared."
        if any(not fit.data_sets["weight"].isin([0, 1]).all() for fit in each.values()):
            caption += " The data are weighted, so the differences are only a guide."
        page.table(frame, caption, formats=dict.fromkeys(_SCORES, "{:.2f}"))
    if compared:
        page.paragraph("Before relying on a difference, run graywhale compare, which says what it rests on.")
    if len(compared) > 1:
        page.paragraph("The tables differ in their data or their method, so compare only within one.")
    if alone := [label for label in fits if not any(label in each for each in compared)]:
        page.paragraph(
            f"Not compared: {', '.join(alone)}. Objectives and evidence can be compared only between fits to the same "
            "data, all by maximum likelihood or all by SIR."
        )


def _scores(fits: dict[str, Fit]) -> pd.DataFrame:
    figures = pd.DataFrame([fit.statistics for fit in fits.values()])
    sound = np.array([tone_of(fit.verdict) != "bad" for fit in fits.values()])
    if "aic" in figures:
        aic = figures["aic"].where(sound)
        columns = {"Parameters": figures["parameters"], "Objective": figures["objective"], "AIC": figures["aic"]}
        return pd.DataFrame({"Hypothesis": list(fits), **columns, "ΔAIC": aic - aic.min()})
    evidence = figures["log_evidence"].where(sound)
    columns = {"Log evidence": figures["log_evidence"], "Its error": figures["log_evidence_error"]}
    return pd.DataFrame({"Hypothesis": list(fits), **columns, "Log Bayes factor": evidence - evidence.max()})


def _status(page: Page, fits: dict[str, Fit]) -> None:
    page.section("Abundance and status")
    figure = trajectories.side_by_side({label: fit.trajectories["abundance"] for label, fit in fits.items()})
    alt = "Animals aged 1 and up in each group, under each hypothesis"
    caption = "Best fits or medians, with 90% intervals where there are at most four. Groups are matched by name."
    page.figure(figure, f"{alt}. {caption}", alt=alt)
    frame = pd.concat(
        fit_tables.status(fit).assign(Hypothesis=label, Year=fit.hypothesis.years.to) for label, fit in fits.items()
    )
    frame = frame.iloc[np.argsort(pd.factorize(frame["Group"])[0], kind="stable")]
    first = ["Group", "Hypothesis", "Year"]
    columns = first + [name for name in frame.columns if name not in first]
    caption = "Status in each fit's last year: best fits or medians, with 90% intervals."
    page.table(frame[columns], fit_tables.with_key(caption, frame))
