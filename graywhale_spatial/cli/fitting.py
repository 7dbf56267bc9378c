"""`graywhale fit` and `graywhale report`."""

import json
import textwrap
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graywhale_spatial.cli.common import (
    Fits,
    Json,
    NoCache,
    Out,
    Scheduler,
    Seed,
    Settings,
    app,
    load_named,
    say,
    working,
)
from graywhale_spatial.runtime import files
from graywhale_spatial.runtime.errors import FitError, InputError

if TYPE_CHECKING:
    from graywhale_spatial.hypothesis.declaration import Hypothesis
    from graywhale_spatial.results.fit import Fit


@app.command()
def fit(
    hypotheses: Annotated[
        list[str], typer.Argument(metavar="H...", help="Shipped names or files, with any :scenario+scenario.")
    ],
    out: Out,
    method: Annotated[
        str | None,
        typer.Option(help="ml, sir, nuts, or prior to sample the prior alone. Default: the hypothesis's own."),
    ] = None,
    seed: Seed = 1,
    settings: Settings = None,
    starts: Annotated[int | None, typer.Option(help="ml: the number of starts.")] = None,
    effective_samples: Annotated[
        int | None, typer.Option(help="sir: draw until there are this many. Default: 2000.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="sir: the draws to make, or the most. nuts: those of each chain.")
    ] = None,
    proposal: Annotated[str | None, typer.Option(help="sir: adaptive, or prior for the plain recipe.")] = None,
    chains: Annotated[int | None, typer.Option(help="nuts: the number of chains.")] = None,
    warmup: Annotated[int | None, typer.Option(help="nuts: the warm-up steps of each chain.")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip the HTML.")] = False,
    as_json: Json = False,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Fit hypotheses. Each gets DIR/<H>/ with fit.nc, summary.csv and report.html; several also get DIR/index.html."""
    from graywhale_spatial.hypothesis.loading import short_name

    folders = {reference: files.folder_name(short_name(reference)) for reference in hypotheses}
    if clashes := [name for name, count in Counter(map(str.casefold, folders.values())).items() if count > 1]:
        raise InputError(f"two hypotheses would share the folder {out / clashes[0]}; rename one, or fit them apart")
    failures: dict[str, Exception] = {}
    loaded = {}
    for reference in folders:
        try:
            loaded[reference] = load_named(reference, settings)
        except InputError as error:
            failures[reference] = error
            say(f"error: {error}")

    options: dict[str, Any] = {
        "method": method,
        "seed": seed,
        "starts": starts,
        "effective_samples": effective_samples,
        "draws": draws,
    }
    options |= {"proposal": proposal, "chains": chains, "warmup": warmup}
    fits: dict[str, Fit] = {}
    if loaded:
        with working(out, scheduler, no_cache):
            fits = _fit_all(
                loaded,
                {name: out / folders[name] for name in loaded},
                options,
                failures,
                not no_report,
                say if as_json else print,
            )
            if len(folders) > 1 and fits and not no_report:
                _write_index({folders[name]: each for name, each in fits.items()}, out, failures)
    if as_json:
        failed = {name: _failure(short_name(name), method, error) for name, error in failures.items()}
        print(json.dumps([failed.get(name) or fits[name].to_dict() for name in folders], indent=2))
    if failures:
        raise typer.Exit(2 if any(isinstance(error, InputError) for error in failures.values()) else 1)


@app.command()
def report(fits: Fits, out: Out) -> None:
    """Write reports from saved fits. Each gets DIR/<H>/report.html and summary.csv, beside DIR/index.html."""
    from graywhale_spatial.reporting import report as write_report
    from graywhale_spatial.results.fit import open_fit

    opened = [open_fit(path) for path in fits]
    files.require_writable(out)
    by_folder = dict(zip(files.distinct_folder_names(each.name for each in opened), opened, strict=True))
    for folder, each in by_folder.items():
        files.write_frame(out / folder / "summary.csv", each.summary())
        write_report(each, out / folder / "report.html")
    _write_index(by_folder, out, {})


def _fit_all(
    loaded: dict[str, "Hypothesis"],
    folders: dict[str, Path],
    options: dict[str, Any],
    failures: dict[str, Exception],
    with_reports: bool,
    show: Any,
) -> dict[str, "Fit"]:
    """The fits that were made and saved. One hypothesis's failure joins the `failures`, and stops no other."""
    from graywhale_spatial.results import fitting
    from graywhale_spatial.results.folder import write_folder
    from graywhale_spatial.runtime.overlap import overlapping

    def saved(reference: str) -> "Fit | Exception":
        say(f"Fitting {loaded[reference].name} ...")
        try:
            fitted = fitting.fit(loaded[reference], **options)
            write_folder(fitted, folders[reference])
        except Exception as error:
            return error
        return fitted

    fits = {}
    with overlapping(saved, list(loaded), lambda each: fitting.prepare(loaded[each], **options)) as results:
        for reference, fitted in zip(loaded, results, strict=True):
            try:
                if isinstance(fitted, Exception):
                    raise fitted
                if with_reports:
                    from graywhale_spatial.reporting import report as write_report

                    write_report(fitted, folders[reference] / "report.html")
                fits[reference] = fitted
                _tell(fitted, folders[reference], show)
            except Exception as error:
                failures[reference] = error
                kind = "" if isinstance(error, InputError | FitError) else f"{type(error).__name__}: "
                say(f"error: {loaded[reference].name}: {kind}{error}")
    return fits


def _write_index(by_folder: dict[str, "Fit"], out: Path, failures: dict[str, Exception]) -> None:
    from graywhale_spatial.reporting import write_index

    write_index(by_folder, out / "index.html", failed={name: str(error) for name, error in failures.items()})
    say(f"Side by side: {out / 'index.html'}")


def _tell(fitted: "Fit", folder: Path, show: Any) -> None:
    figures = fitted.statistics
    if "objective" in figures:
        detail = "objective {objective:.3f}, reached by {starts_at_best} of {starts} starts".format(**figures)
    else:
        detail = f"{figures['effective_samples']:,.0f} effective samples"
    show(f"{fitted.name}: {fitted.verdict} ({fitted.method}; {detail}; {figures['seconds']:.0f} s) -> {folder}")
    for warning in fitted.warnings:
        show(textwrap.fill(warning, 110, initial_indent="  - ", subsequent_indent="    "))


def _failure(name: str, method: str | None, error: Exception) -> dict[str, Any]:
    return {"name": name, "method": method, "verdict": "failed", "warnings": [str(error)], "seconds": None}
