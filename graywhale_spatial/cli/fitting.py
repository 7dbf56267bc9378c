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

    options: dict[str, Any] = {"starts": starts, "effective_samples": effective_samples, "draws": draws}
    options |= {"proposal": proposal, "chains": chains, "warmup": warmup}
    fits: dict[str, Fit] = {}
    if loaded:
        with working(out, scheduler, no_cache):
            from graywhale_spatial.results import fitting

            for reference, hypothesis in loaded.items():
                try:
                    say(f"Fitting {hypothesis.name} ...")
                    fitted = fitting.fit(hypothesis, method=method, seed=seed, **options)
                    _write(fitted, out / folders[reference], with_report=not no_report)
                    fits[reference] = fitted
                    _tell(fitted, out / folders[reference], say if as_json else print)
                except Exception as error:  # One hypothesis's failure must not stop the others.
                    failures[reference] = error
                    kind = "" if isinstance(error, InputError | FitError) else f"{type(error).__name__}: "
                    say(f"error: {hypothesis.name}: {kind}{error}")
            if len(folders) > 1 and fits and not no_report:
                _write_index({folders[name]: each for name, each in fits.items()}, out, failures)
    if as_json:
        failed = {name: _failure(short_name(name), method, error) for name, error in failures.items()}
        print(json.dumps([failed.get(name) or fits[name].to_dict() for name in folders], indent=2))
    if failures:
        raise typer.Exit(2 if any(isinstance(error, InputError) for error in failures.values()) else 1)


@app.command()
def report(fits: Fits, out: Out) -> None:
    """Write reports from saved fits: DIR/<H>/report.html and summary.csv for each, and DIR/index.html."""
    from graywhale_spatial.reporting import report as write_report
    from graywhale_spatial.results.fit import open_fit

    opened = [open_fit(path) for path in fits]
    files.require_writable(out)
    by_folder = dict(zip(files.distinct_folder_names(each.name for each in opened), opened, strict=True))
    for folder, each in by_folder.items():
        files.write_frame(out / folder / "summary.csv", each.summary())
        write_report(each, out / folder / "report.html")
    _write_index(by_folder, out, {})


def _write(fitted: "Fit", folder: Path, *, with_report: bool) -> None:
    """The fit and its summary replace earlier ones together. An earlier report goes too: it is of another fit."""
    from graywhale_spatial.results.storage import serialised

    files.write_all(
        {
            folder / "fit.nc": serialised(fitted.tree),
            folder / "summary.csv": files.frame_text(fitted.summary()).encode(),
        }
    )
    (folder / "report.html").unlink(missing_ok=True)
    if with_report:
        from graywhale_spatial.reporting import report as write_report

        write_report(fitted, folder / "report.html")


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
