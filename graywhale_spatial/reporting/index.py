"""The page that sets several fits side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from graywhale_spatial.reporting import answer, fit_tables, overlay, reading, trajectories
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.page import Badge, Link, Page, tone_of
from graywhale_spatial.results import shared_data
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.presentation import chosen

_CRITERIA = ("Objective", "AIC", "ΔAIC", "Log evidence", "Log Bayes factor")


@default_settings()
def index_page(
    fits_by_folder: Mapping[str, Fit], failed: Mapping[str, str] | None = None, *, linked: bool = True
) -> Page:
    """The page of several fits, which lists the `failed` hypotheses with their errors.

    If `linked`, it links to each `<folder>/report.html`.
    """
    names = [fit.name for fit in fits_by_folder.values()]
    folders = dict(zip(names if len(set(names)) == len(names) else fits_by_folder, fits_by_folder, strict=True))
    fits = {label: fits_by_folder[folder] for label, folder in folders.items()}
    page = Page("Hypotheses side by side", kind="Fits")
    if failed:
        page.callout("Could not be fitted", [f"{name}: {error}" for name, error in failed.items()], tone="bad")
    if unsound := [f"{label}: {fit.warnings[0]}" for label, fit in fits.items() if tone_of(fit.verdict) == "bad"]:
        page.callout("Not converged", unsound, tone="bad")
    if fits:
        years = {label: chosen().years_of(fit.hypothesis) for label, fit in fits.items()}
        overview = pd.DataFrame(_overview(label, linked and folders[label], fit) for label, fit in fits.items())
        answer.of_several_fits(page, fits, years)
        page.section("The hypotheses")
        page.table(overview, "The fits. Data counts the observations that were fitted; the reports give the warnings.")
        _support(page, fits)
        _status(page, fits, years)
        overlay.show(page, fits)
    return page


def _overview(label: str, folder: str | bool, fit: Fit) -> dict[str, object]:
    return {
        "Name": Link(label, f"{folder}/report.html") if folder else label,
        "Hypothesis": reading.what_it_supposes(fit),
        "Method": fit._method.label,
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
    for (measure, letter), each in list(alike.items()):
        if measure == "aic" and not shared_data.aics_compare(each.values()):
            for label, fit in alike.pop((measure, letter)).items():
                alike.setdefault((fit.method, letter), {})[label] = fit
    compared = [each for each in alike.values() if len(each) > 1]
    for each in compared:
        frame = _criteria(each)
        caption = "These were fitted to the same data. " + (
            "The lowest AIC is best, and a difference below about 2 says little."
            if "AIC" in frame
            else "Each Bayes factor is against the best supported, and depends on the priors."
        )
        if any(tone_of(fit.verdict) == "bad" for fit in each.values()):
            caption += " A fit that did not converge is not compared."
        if any(not fit.data_sets["weight"].isin([0, 1]).all() for fit in each.values()):
            caption += " The data are weighted, so the differences are only a guide."
        page.table(frame, caption, formats=dict.fromkeys(_CRITERIA, "{:.2f}") | {"Its error": "{:.2g}"})
    if compared:
        page.paragraph("Before relying on a difference, run graywhale compare, which says what it rests on.")
    if len(compared) > 1:
        page.paragraph("The tables differ in their data or their method, so compare only within one.")
    if alone := [label for label in fits if not any(label in each for each in compared)]:
        page.paragraph(
            f"Not compared: {', '.join(alone)}. Objectives and evidence can be compared only between fits to the same "
            "data, all best fits or all by SIR or NUTS."
        )


def _criteria(fits: dict[str, Fit]) -> pd.DataFrame:
    statistics = pd.DataFrame([fit.statistics for fit in fits.values()])
    sound = np.array([tone_of(fit.verdict) != "bad" for fit in fits.values()])
    if "aic" in statistics:
        aic = statistics["aic"].where(sound)
        columns = {
            "Parameters": statistics["parameters"],
            "Objective": statistics["objective"],
            "AIC": statistics["aic"],
        }
        return pd.DataFrame({"Hypothesis": list(fits), **columns, "ΔAIC": aic - aic.min()})
    evidence = statistics["log_evidence"].where(sound)
    columns = {"Log evidence": statistics["log_evidence"], "Its error": statistics["log_evidence_error"]}
    return pd.DataFrame({"Hypothesis": list(fits), **columns, "Log Bayes factor": evidence - evidence.max()})


def _status(page: Page, fits: dict[str, Fit], years: dict[str, list[int]]) -> None:
    page.section("Abundance and status")
    unit = answer.unit_of(*fits.values())
    animals = reading.animals(*fits.values())
    intervals = f"{chosen().interval}%"
    abundances = {label: reading.status_of(fit, "abundance", unit).rename(name="group") for label, fit in fits.items()}
    alt = f"{animals.capitalize()} in each {unit}, under each hypothesis"
    caption = (
        f"Best fits or medians, with {intervals} intervals where there are at most four. They are matched by name."
    )
    page.figure(trajectories.side_by_side(abundances, animals), f"{alt}. {caption}", alt=alt)
    frame = pd.concat(
        fit_tables.status(fit, year, *fits.values()).assign(Hypothesis=label, Year=year)
        for label, fit in fits.items()
        for year in years[label]
    )
    frame = frame.iloc[np.argsort(pd.factorize(frame["Group"])[0], kind="stable")]
    first = ["Group", "Hypothesis", "Year"]
    columns = first + [name for name in frame.columns if name not in first]
    caption = f"Status under each hypothesis: best fits or medians, with {intervals} intervals."
    page.table(frame[columns].fillna("–"), fit_tables.with_key(caption, frame))
