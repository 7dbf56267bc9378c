"""`graywhale fit` and `import-draws`."""

import json
import os
import textwrap
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graywhale_spatial.cli.common import (
    Export,
    Interval,
    Json,
    NoCache,
    Out,
    Scheduler,
    Seed,
    Settings,
    StatusYears,
    Workers,
    app,
    changes_of,
    name_of,
    say,
    working,
)
from graywhale_spatial.io import files
from graywhale_spatial.io.result_kinds import Kind
from graywhale_spatial.runtime.errors import FitError, InputError

if TYPE_CHECKING:
    from graywhale_spatial.hypothesis.declaration import Hypothesis
    from graywhale_spatial.inference.estimate import FitWarning
    from graywhale_spatial.results.fit import Fit
    from graywhale_spatial.runtime.checkpoints import CheckpointStore

_TOLD_IN_FULL = 2
_NOT_CONVERGED = 3  # the exit status


@app.command()
def fit(
    hypotheses: Annotated[
        list[str], typer.Argument(metavar="H...", help="Shipped names or files, with any :scenario+scenario.")
    ],
    out: Out,
    method: Annotated[
        str | None,
        typer.Option(help="ml, mode, laplace, sir, nuts, or prior for the prior alone. Default: the hypothesis's own."),
    ] = None,
    seed: Seed = 1,
    settings: Settings = None,
    starts: Annotated[int | None, typer.Option(help="ml, mode, laplace: the number of starts.")] = None,
    effective_samples: Annotated[
        int | None, typer.Option(help="Draw until there are this many. Default: 2000 for sir, 400 for nuts.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="The draws to make, or the most. For nuts, those of each chain.")
    ] = None,
    proposal: Annotated[str | None, typer.Option(help="sir: adaptive, or prior for the plain recipe.")] = None,
    chains: Annotated[int | None, typer.Option(help="nuts: the number of chains.")] = None,
    warmup: Annotated[int | None, typer.Option(help="nuts: the warm-up steps of each chain.")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip the HTML.")] = False,
    interval: Interval = 90,
    status_years: StatusYears = None,
    export: Export = False,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Fit hypotheses. Each gets DIR/<H>/ with fit.nc, summary.csv and report.html; several also get DIR/index.html."""
    from graywhale_spatial.hypothesis.loading import load
    from graywhale_spatial.io.folder_records import results_in
    from graywhale_spatial.io.folders import require_room
    from graywhale_spatial.results.presentation import presentation_of, presenting

    changes = changes_of(settings)
    shown = presentation_of(interval, status_years, export)
    if no_report and (export or status_years):
        raise InputError("--export and --status-year are for the report; leave them out, or leave out --no-report")
    names = _names(list(dict.fromkeys(hypotheses)), changes, out)
    folders = {reference: files.folder_name(name) for reference, name in names.items()}
    failures: dict[str, Exception] = {}
    loaded = {}
    for reference, name in names.items():
        try:
            shown.years_of(hypothesis := load(reference, changes=changes, name=name))
            loaded[reference] = hypothesis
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
        with working(out, scheduler, no_cache, workers=workers) as store, presenting(*shown):
            assert store
            places = {reference: out / folders[reference] for reference in loaded}
            for reference, place in places.items():
                _say_what_is_replaced(reference, place)
            if len(folders) > 1 and not no_report:
                require_room(out, Kind.INDEX)
            listed = next((each.covers for each in results_in(out) if each.kind == Kind.INDEX), ())
            fits = _fit_all(loaded, places, options, failures, not no_report, say if as_json else print, store)
            if fits and not no_report:
                _write_index({folders[name]: each for name, each in fits.items()}, out, failures, listed)
    if as_json:
        failed = {reference: _failure(names[reference], method, error) for reference, error in failures.items()}
        print(json.dumps([failed.get(name) or fits[name].to_dict() for name in folders], indent=2))
    if failures:
        raise typer.Exit(2 if any(isinstance(error, InputError) for error in failures.values()) else 1)
    exit_unless_converged(fits.values())


def exit_unless_converged(fits: Iterable["Fit"]) -> None:
    """End a command that has saved its fits with a status of its own, if any of them has not converged."""
    if names := [each.name for each in fits if each.verdict == "not converged"]:
        say(f"Saved, but not converged: {', '.join(names)}. The warnings say what to do.")
        raise typer.Exit(_NOT_CONVERGED)


@app.command("import-draws")
def import_draws(
    hypothesis: Annotated[str, typer.Argument(metavar="H", help="A shipped name or a file, with any :scenario.")],
    table: Annotated[
        Path, typer.Argument(metavar="FILE", help="A row for each draw, and a column for each parameter.")
    ],
    out: Out,
    column: Annotated[
        list[str] | None, typer.Option(metavar="PARAMETER=HEADER", help="A column of another name. May be repeated.")
    ] = None,
    settings: Settings = None,
    no_cache: NoCache = False,
) -> None:
    """Save a table of parameter draws as a fit. It goes in DIR/<H>/, and can be projected or used in trials."""
    from graywhale_spatial.hypothesis.loading import load

    changes = changes_of(settings)
    loaded = load(hypothesis, changes=changes, name=name_of(hypothesis, changes))
    if bad := [each for each in column or [] if "=" not in each]:
        raise InputError(f"--column {bad[0]}: write it as PARAMETER=HEADER")
    folder = out / files.folder_name(loaded.name)
    with working(out, None, no_cache):
        from graywhale_spatial.cli.reports import report_files
        from graywhale_spatial.io.folders import write_result
        from graywhale_spatial.results.folder import write_folder
        from graywhale_spatial.results.given_draws import fit_from_draws

        _say_what_is_replaced(hypothesis, folder)
        given = fit_from_draws(loaded, table, columns=dict(each.split("=", 1) for each in column or []) or None)
        write_folder(given, folder, source=_source(hypothesis, folder))
        write_result(folder, Kind.FIT, report_files(given), adding=True)
    _tell(given, folder, print)


def _names(references: list[str], changes: dict[str, Any], out: Path) -> dict[str, str]:
    """The name of each hypothesis, such that each gets a folder of its own."""
    from graywhale_spatial.hypothesis.naming import distinct_names

    if changes.get("name") and len(references) > 1:
        raise InputError("--set name would give every hypothesis the same name and folder; fit them one at a time")
    names = distinct_names([name_of(each, changes) for each in references], references)
    counts = Counter(files.folder_name(name).casefold() for name in names)
    if clashes := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"two hypotheses would share the folder {out / clashes[0]}; rename one, or fit them apart")
    return dict(zip(references, names, strict=True))


def _source(reference: str, folder: Path) -> str:
    """The folder of the hypothesis's file, as seen from its results, so that the two can be moved together."""
    from graywhale_spatial.hypothesis.naming import folder_of

    if not (home := folder_of(reference)):
        return ""
    try:
        return Path(os.path.relpath(home, folder)).as_posix()
    except ValueError:  # They are on two drives.
        return str(home)


def _say_what_is_replaced(reference: str, folder: Path) -> None:
    from graywhale_spatial.io.folder_records import results_in
    from graywhale_spatial.io.folders import require_room

    require_room(folder, Kind.FIT)
    for each in results_in(folder):
        if each.kind == Kind.FIT and each.source not in ("", _source(reference, folder)):
            say(
                f"note: {folder} holds the fit of a file in {os.path.normpath(folder / each.source)}, which that of "
                f"{reference} will replace. To keep both, stop now and add --set name=ANOTHER."
            )


def _fit_all(
    loaded: dict[str, "Hypothesis"],
    folders: dict[str, Path],
    options: dict[str, Any],
    failures: dict[str, Exception],
    with_reports: bool,
    show: Any,
    store: "CheckpointStore",
) -> dict[str, "Fit"]:
    """The fits that were made and saved. One hypothesis's failure joins the `failures`, and stops no other."""
    from graywhale_spatial.cli.reports import report_files
    from graywhale_spatial.io.folders import write_result
    from graywhale_spatial.results import fitting
    from graywhale_spatial.results.folder import write_folder

    fits = {}
    for reference, hypothesis in loaded.items():
        say(f"Fitting {hypothesis.name} ...")
        folder = folders[reference]
        fitted = None
        try:
            fitted = fitting.fit(hypothesis, **options)
            part_of = Kind.INDEX if with_reports else None
            write_folder(fitted, folder, source=_source(reference, folder), part_of=part_of)
            if with_reports:
                write_result(folder, Kind.FIT, report_files(fitted), adding=True)
            fits[reference] = fitted
            _tell(fitted, folder, show)
        except Exception as error:
            # Progress is of use after a failure that need not recur, such as a full disk or a lost cluster.
            if fitted or not isinstance(error, InputError):
                store.unfinished = True
            failures[reference] = error
            kind = "" if isinstance(error, InputError | FitError) else f"{type(error).__name__}: "
            say(f"error: {hypothesis.name}: {kind}{error}")
    return fits


def _write_index(fits: dict[str, "Fit"], out: Path, failures: dict[str, Exception], listed: tuple[str, ...]) -> None:
    """Write the index of these fits, if several were asked for. One alone joins those `listed` by an earlier index."""
    from graywhale_spatial.cli.reports import write_index
    from graywhale_spatial.results.fit import open_fit
    from graywhale_spatial.results.presentation import chosen

    if len(fits) + len(failures) > 1:
        write_index(fits, out, failures)
    elif fits.keys() & set(listed):
        again = {}
        for folder in listed:
            with suppress(InputError):  # It has gone, was only reported there, or lacks a year of status.
                chosen().years_of((each := fits.get(folder) or open_fit(out / folder)).hypothesis)
                again[folder] = each
        write_index(again, out, {})


def _tell(fitted: "Fit", folder: Path, show: Any) -> None:
    statistics = fitted.statistics
    if "objective" in statistics:
        detail = "objective {objective:.3f}, reached by {starts_at_best} of {starts} starts".format(**statistics)
    else:
        detail = f"{statistics['effective_samples']:,.0f} effective samples"
    show(f"{fitted.name}: {fitted.verdict} ({fitted.method}; {detail}; {statistics['seconds']:.0f} s) -> {folder}")
    for line in briefly(fitted.notices):
        show(textwrap.fill(line, 110, initial_indent="  - ", subsequent_indent="    "))


def briefly(warnings: list["FitWarning"]) -> list[str]:
    """Warnings as lines. A few are told in full.

    Of more, the serious ones get their first sentence, and the rest their codes.
    """
    if len(warnings) <= _TOLD_IN_FULL:
        return [f"{each.level} [{each.code}]: {each.text}" for each in warnings]
    told = [each for each in warnings if each.is_serious] or warnings[:1]
    lines = [f"{each.level} [{each.code}]: {each.text if each.level == 'failure' else each.problem}" for each in told]
    rest = [each.code for each in warnings[len(told) :]]
    more = f"{len(rest)} more: {', '.join(rest)}. " if rest else ""
    return [*lines, f"{more}The report and --json give all in full."]


def _failure(name: str, method: str | None, error: Exception) -> dict[str, Any]:
    warnings = [{"code": "error", "level": "failure", "text": str(error)}]
    heading = {"name": name, "method": method, "verdict": "failed", "warnings": [str(error)]}
    return heading | {"notices": warnings, "seconds": None}
