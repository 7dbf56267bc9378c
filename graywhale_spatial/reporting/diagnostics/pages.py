"""The pages of `diagnose`, `compare` and `grid`, with their tables as CSV."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from graywhale_spatial.diagnostics import criteria
from graywhale_spatial.diagnostics.result import TITLES, Diagnostic
from graywhale_spatial.diagnostics.suite import Diagnosis
from graywhale_spatial.io import files, folders
from graywhale_spatial.io.result_kinds import Kind
from graywhale_spatial.reporting import answer, overlay, reading
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.diagnostics import between_fits, one_fit
from graywhale_spatial.reporting.diagnostics.figures import FIGURES, main_figure
from graywhale_spatial.reporting.fit_tables import DAGGER, with_interval
from graywhale_spatial.reporting.page import Badge, Link, Page, Tone, probability
from graywhale_spatial.results import storage
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.presentation import presenting
from graywhale_spatial.results.statistics import MARK
from graywhale_spatial.runtime.words import listed

_CAPTIONS = {
    "residual_tests": "Spread is the root mean square residual, and should be near 1. A small p signals that pattern.",
    "identifiability": "What determines each parameter. Low and high are a 90% interval.",
    "combinations": "Parameters that trade off against each other, and the combination that the data do determine.",
    "profile_intervals": "Profile intervals. An open end is set by a bound, not by the data.",
    "mohns_rho": "Mohn's rho: the mean relative difference of each peel from the full fit, in the peel's last year.",
    "hindcast_skill": "Forecasts one survey ahead. A MASE below 1 beats carrying the last observation forward.",
    "left_out": "Without each data set: how much better the others fit, in log-likelihood, and which status moves "
    "most. Shift is that change in standard errors.",
    "bootstrap_intervals": "90% intervals from the refits, beside the fit's own (the curvature columns).",
    "self_test": "The refits against the truth. Coverage should be near 90%. Only status raises the flag.",
    "prior_sensitivity": "The change to each prior that moves status most. Shift is in posterior SD.",
    "ranking": "Delta is the AIC, −2·ln(evidence) or −2·elpd above the best.",
    "differences": "Each hypothesis's delta, split by its source. A positive part favours the best hypothesis.",
    "observation_differences": "The observations that matter most. Difference is what delta loses without one, if "
    "nothing is refitted. By construction names the hypotheses in which no free parameter moves its prediction.",
    "prior_widths": "If a prior of one hypothesis alone were twice as wide: the change in its log evidence, and its "
    "weight then. A prior that all share, widened in all, changes the weights far less.",
    "averaged": "Parameters and derived numbers averaged over hypotheses, with 90% intervals. Weight is that of the "
    "hypotheses which have one of that name. averaged.csv has every quantity in every year.",
    "status": "Status in the last year that all the hypotheses cover: best fits or medians, with 90% intervals. "
    "† A bound decides it.",
    "averaged_status": "Status averaged over hypotheses. Weight is that of the hypotheses which have the group.",
    "data_sets": "Log-likelihood by data set: higher is better. Compare along a row only where it is shared.",
    "unshared_observations": "Observations that some other fit lacks, or has with another value, error or weight.",
    "read_differently": "Shared observations that the hypotheses take to be of different groups or areas.",
    "cross_test": "Median delta is the fitted hypothesis's AIC, or −2·ln(evidence), less that of the true one.",
    "effects": "For each factor, the status that it moves most: the typical change, and the range over all pairs. "
    "For a posterior these are changes in its mean.",
}
_SHARES = ("coverage", "chosen", "typical", "level")
_CHANGES = ("change", "median_relative_error", "lowest", "highest")
_HUNDREDTHS = ("shift", "spread", "mase", "others_gain", "delta", "median_delta", "objective", "aic", "sd_over_prior")
_FORMATS = (
    dict.fromkeys(_SHARES, "{:.0%}")
    | dict.fromkeys(_CHANGES, "{:+,.1%}")
    | dict.fromkeys(
        (*_HUNDREDTHS, "shift_from_prior", "aicc", "elpd_loo", "p_loo", "pareto_k", "delta_error"), "{:.2f}"
    )
    | dict.fromkeys(("difference", "log_evidence_change"), "{:+.2f}")
    | dict.fromkeys(("weight", "aicc_weight", "new_weight"), "{:.3f}")
    | {"rho": "{:+.3f}", "effective_samples": "{:,.0f}"}
)
_HEADINGS = {"q05": "5%", "q50": "median", "q95": "95%", "aic": "AIC", "aicc": "AICc", "aicc_weight": "AICc weight"}
_HEADINGS |= {"mase": "MASE", "elpd_loo": "elpd", "p_loo": "effective parameters", "pareto_k": "Pareto k"}
_MOST_ROWS = 60
_LEADING_OBSERVATIONS = _MOST_NAMED = 5
_OF_FITS = ["hypothesis", "method", "verdict", "data", "observations"]
_TONES: dict[str, Tone] = {"failure": "bad", "serious": "warning"}


def write_diagnosis(diagnosis: Diagnosis, folder: Path, *, export: bool = False) -> Path:
    with presenting(export=export):
        return _write_diagnosis(diagnosis, folder)


@default_settings()
def _write_diagnosis(diagnosis: Diagnosis, folder: Path) -> Path:
    fit = diagnosis.fit
    saved = {}
    page = Page(fit.name, fit.hypothesis.title or "", kind="Diagnostics")
    flagged = [each for each in diagnosis.results.values() if each.flag]
    page.callout(
        f"{len(flagged)} of {len(diagnosis.results)} diagnostics raise a flag",
        [f"{TITLES[name]} could not be finished: {reason}." for name, reason in diagnosis.failed.items()],
        tone="bad" if diagnosis.failed or fit.verdict == "not converged" else "warning" if flagged else "good",
        text=f"The fit is by {fit.method}, and its verdict is: {fit.verdict}. {_refits(diagnosis.results.values())}",
    )
    page.table(_overview(diagnosis))
    for result in diagnosis.results.values():
        _section(page, result)
        if result.name == "retrospective" and len(result.tables["hindcasts"]):
            page.figure(one_fit.hindcasts(result.tables), "Each peel's forecast of the next survey, and the naive one.")
        if result.name == "bootstrap":
            page.paragraph(
                "Projections and trials can take these refits as draws: ", Link("bootstrap.nc", "bootstrap.nc"), "."
            )
            saved["bootstrap.nc"] = result.fits[0]
    return _write(page, list(diagnosis.results.values()), folder, Kind.DIAGNOSIS, saved, part_of=Kind.DIAGNOSIS)


def _overview(diagnosis: Diagnosis) -> pd.DataFrame:
    readings = {name: each.reading for name, each in diagnosis.results.items()} | diagnosis.failed
    readings |= {name: f"Not run: {reason}." for name, reason in diagnosis.skipped.items()}
    rows = [(TITLES[name], _badge(diagnosis, name), text) for name, text in readings.items()]
    return pd.DataFrame(rows, columns=["diagnostic", "result", "reading"])


def _badge(diagnosis: Diagnosis, name: str) -> Badge:
    if name not in diagnosis.results:
        return Badge("failed", "bad") if name in diagnosis.failed else Badge("skipped")
    return Badge("flag", "warning") if diagnosis.results[name].flag else Badge("clear", "good")


@default_settings()
def write_comparison(
    comparison: Diagnostic, crossed: Diagnostic | str, folder: Path, refits: Mapping[str, Fit], inputs: Sequence[Path]
) -> Path:
    """Write a comparison's page and tables.

    `crossed` is the cross-test, or why there is none. `refits` are by file name, and `inputs` are never removed.
    """
    tables = comparison.tables
    page = Page("Comparison of hypotheses", ", ".join(comparison.table["hypothesis"]), kind="Comparison")
    fits = dict(zip(comparison.table["hypothesis"], comparison.fits, strict=True))
    year = int(tables["status"]["year"].max())
    _leader(page, comparison)
    answer.of_several_fits(
        page,
        fits,
        {name: [year if year in fit.hypothesis.year_range else fit.hypothesis.years.to] for name, fit in fits.items()},
    )
    page.section("Support from the data")
    _reading(page, comparison)
    described = tables["ranking"][_OF_FITS].copy()
    described.insert(1, "supposes", [reading.what_it_supposes(fit) for fit in fits.values()])
    page.table(described, "The hypotheses. Fits with the same letter have the same data.")
    if "differences" in tables:
        _tables(page, {"ranking": tables["ranking"].drop(columns=_OF_FITS[1:])})
    _tables(page, {name: tables[name] for name in ("unshared_observations", "read_differently")})
    if "differences" in tables:
        _rests_on(page, tables)
    page.section("Trajectories and status")
    page.figure(main_figure(comparison), FIGURES["compare"][1])
    page.table(_side_by_side(tables["status"]), _CAPTIONS["status"])
    if "averaged" in tables:
        declared = {name for fit in comparison.fits for name in (*fit.hypothesis.parameters, *fit.hypothesis.derived)}
        averaged = tables["averaged"][tables["averaged"]["quantity"].isin(declared)].drop(columns=["group", "year"])
        _tables(page, {"averaged_status": tables["averaged_status"], "averaged": averaged})
    overlay.show(page, fits)
    page.section("Fit by data set")
    by_set = tables["data_sets"]
    wide = by_set.pivot(index="data_set", columns="hypothesis", values="log_likelihood")
    wide = wide.reindex(index=by_set["data_set"].unique(), columns=by_set["hypothesis"].unique())
    wide = wide.rename(columns=lambda name: f"{name} ").assign(shared=by_set.groupby("data_set")["shared"].all())
    page.table(
        wide.rename_axis("data set").reset_index(), _CAPTIONS["data_sets"], formats=dict.fromkeys(wide, "{:.2f}")
    )
    _downloads(page, comparison)
    if isinstance(crossed, str):
        page.section(TITLES["cross_test"])
        page.paragraph(f"Not run: {crossed}.")
    else:
        _section(page, crossed)
    _warnings(page, tables["warnings"])
    results = [each for each in (comparison, crossed) if isinstance(each, Diagnostic)]
    return _write(page, results, folder, Kind.COMPARISON, refits, inputs=inputs)


def _leader(page: Page, comparison: Diagnostic) -> None:
    """Which hypothesis the data support, in a sentence."""
    ranking = comparison.table
    if "differences" not in comparison.tables:
        page.callout(
            "These fits cannot be ranked", tone="warning", text="The section on support from the data says why."
        )
        return
    ordered = ranking.sort_values("delta", kind="stable")
    weights = listed(f"{row.hypothesis} {probability(row.weight)}" for row in ordered.head(_MOST_NAMED).itertuples())
    is_clear = criteria.is_clear(ordered["weight"].iloc[0], ordered["aicc_weight"].iloc[0])
    heading = f"{ordered['hypothesis'].iloc[0]} has the most support" if is_clear else "The data do not clearly choose"
    text = f"The weights are {weights}."
    if comparison.flag:
        text += f" Do not drop a hypothesis on that alone. {comparison.reading.partition('. ')[0].rstrip('.')}."
    page.callout(heading, tone="good" if is_clear and not comparison.flag else "warning", text=text)


def _rests_on(page: Page, tables: Mapping[str, pd.DataFrame]) -> None:
    split = tables["differences"]
    singly = tables["observation_differences"]
    page.section(f"What the lead of {split['best'].iloc[0]} rests on")
    page.figure(between_fits.differences(dict(tables)), _CAPTIONS["differences"])
    wide = split.groupby(["source", "hypothesis"], sort=False)["difference"].sum().unstack(sort=False)
    wide = wide.rename(columns=lambda name: f"{name} ")
    page.table(wide.reset_index(), "The same, in numbers.", formats=dict.fromkeys(wide, "{:+.2f}"))
    leading = singly.groupby("hypothesis", sort=False).head(_LEADING_OBSERVATIONS)
    leading = leading.drop(columns=["best", "stand_in", "badly_fitted"])
    _tables(page, {"observation_differences": leading, "prior_widths": tables.get("prior_widths", leading[:0])})


def _warnings(page: Page, warnings: pd.DataFrame) -> None:
    """Add the fits' own warnings: each once, with the fits that have it."""
    if warnings.empty:
        return
    page.section("The fits' own warnings")
    owners = warnings.groupby(["level", "text"], sort=False)["hypothesis"].agg(", ".join)
    page.bullets(
        (Badge(level, _TONES.get(level, "note")), f" {names}: {text}") for (level, text), names in owners.items()
    )


@default_settings()
def write_grid(result: Diagnostic, folder: Path) -> Path:
    table = result.table
    page = Page(TITLES["grid"], ", ".join(table["hypothesis"].unique()), kind="Grid")
    _reading(page, result)
    if len(effects := result.tables["effects"]):
        page.section("What matters most")
        page.figure(main_figure(result), FIGURES["grid"][1])
        _tables(page, {"effects": effects.drop_duplicates("factor")})
    page.section("Every fit")
    page.figure(between_fits.cells(result.tables), f"Status in {table['year'].max()}, with 90% intervals.")
    cells = table.drop_duplicates(["hypothesis", "scenario"])
    cells = cells[["hypothesis", "scenario", "verdict", "data", "delta", "rests_on"]]
    if not any(cells["rests_on"]):
        cells = cells.drop(columns="rests_on")
    has_capacity = table["group"].isin(table["group"][table["quantity"] == "depletion"])
    depletion = table[table["quantity"] == np.where(has_capacity, "depletion", "abundance_ratio")]
    marks = zip(_middles(depletion), depletion[MARK].fillna(False).tolist(), strict=True)
    texts = [f"{middle:#.3g}" + DAGGER * is_marked for middle, is_marked in marks]
    wide = depletion.assign(
        group=depletion["quantity"].str.replace("_", " ") + " of " + depletion["group"], estimate=texts
    ).pivot(index=["hypothesis", "scenario"], columns="group", values="estimate")
    page.table(
        cells.merge(wide.reset_index(), "left").rename(columns={"rests_on": "delta rests on"}),
        "Fits with the same letter have the same data. Delta is the AIC, −2·ln(evidence) or −2·elpd above the best of "
        "that letter; it says nothing between letters. Status is the best fit or the median. † A bound decides it.",
        formats={"delta": "{:.2f}"},
    )
    _warnings(page, result.tables["warnings"])
    _downloads(page, result)
    return _write(page, [result], folder, Kind.GRID, {}, covers=filter(None, table["folder"].unique()))


def _side_by_side(rows: pd.DataFrame) -> pd.DataFrame:
    """Each hypothesis's status in a column of its own."""
    bands = zip(rows["q05"], _middles(rows), rows["q95"], strict=True)
    marks = rows[MARK].fillna(False).tolist()
    texts = [with_interval(*band) + DAGGER * is_marked for band, is_marked in zip(bands, marks, strict=True)]
    wide = rows.assign(text=texts).pivot(index=["quantity", "group", "year"], columns="hypothesis", values="text")
    wide = wide[rows["hypothesis"].unique()]
    return wide.rename(columns=lambda name: f"{name} ").reset_index()  # The space keeps a name apart from the index's.


def _middles(rows: pd.DataFrame) -> pd.Series:
    """The best fits or the medians, as the figures have them."""
    return rows["q50"].fillna(rows["estimate"])


def _refits(results: Iterable[Diagnostic]) -> str:
    failed = sum(sum(each.failures.values()) for each in results)
    return f"{failed} refits failed; each section gives the reasons." if failed else "No refit failed."


def _reading(page: Page, result: Diagnostic) -> None:
    counts = [f"Refits: {result.refits}, of which {sum(result.failures.values())} failed."] if result.refits else []
    heading = "Needs attention" if result.flag else "No flag"
    page.callout(heading, tone="warning" if result.flag else "good", text=" ".join([result.reading, *counts]))


def _section(page: Page, result: Diagnostic) -> None:
    page.section(TITLES[result.name])
    _reading(page, result)
    if len(result.table):
        page.figure(main_figure(result), FIGURES[result.name][1])
    _tables(page, result.tables)
    _downloads(page, result)


def _tables(page: Page, tables: Mapping[str, pd.DataFrame]) -> None:
    """Add the tables that have a caption. The others are only in the CSV files."""
    for name, table in tables.items():
        if name not in _CAPTIONS or table.empty:
            continue
        shown = table.drop(columns=["at", "from", "to", "level"], errors="ignore").dropna(axis=1, how="all")
        formats = {_heading(each): "{:.2g}" if each.endswith("_p") else _FORMATS.get(each) for each in shown}
        cut = f" The first {_MOST_ROWS} of {len(shown)} rows." if len(shown) > _MOST_ROWS else ""
        page.table(
            shown.head(_MOST_ROWS).rename(columns=_heading),
            _CAPTIONS[name] + cut,
            formats={key: form for key, form in formats.items() if form},
        )


def _heading(column: str) -> str:
    return _HEADINGS.get(column, column.replace("_", " "))


def _downloads(page: Page, result: Diagnostic) -> None:
    links = [part for name in result.tables for part in (", ", Link(f"{name}.csv", f"{name}.csv"))]
    page.paragraph("Tables: ", *links[1:], ".")


def _write(
    page: Page, results: Sequence[Diagnostic], folder: Path, kind: Kind, fits: Mapping[str, Fit], **options: Any
) -> Path:
    tables = {f"{name}.csv": files.csv_bytes(table) for result in results for name, table in result.tables.items()}
    saved = {name: storage.serialised(fit.tree) for name, fit in fits.items()}
    contents: dict[str, Any] = {**tables, **page.files(), **saved}
    folders.write_result(folder, kind, contents, **options)
    return folder / "index.html"


def write_overview(diagnoses: Mapping[str, Diagnosis], folder: Path) -> Path:
    """The flags of several fits, by the folder that holds each one's page."""

    names = [name for name in TITLES if any(name in (each.results | each.failed) for each in diagnoses.values())]
    rows = [
        (Link(each.fit.name, f"{place}/index.html"), *(_badge(each, name) for name in names))
        for place, each in diagnoses.items()
    ]
    page = Page("Diagnostics of each fit", kind="Diagnostics")
    page.table(pd.DataFrame(rows, columns=["fit", *(TITLES[name] for name in names)]))
    return _write(page, [], folder, Kind.DIAGNOSIS, {}, covers=diagnoses)
