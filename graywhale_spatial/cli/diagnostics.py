"""`graywhale diagnose`, `graywhale compare` and `graywhale grid`."""

import json
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graywhale_spatial.cli.common import (
    Export,
    Fits,
    Json,
    NoCache,
    Out,
    Scheduler,
    Seed,
    Settings,
    Workers,
    app,
    changes_of,
    fit_file,
    say,
    working,
)
from graywhale_spatial.cli.fitting import exit_unless_converged
from graywhale_spatial.io import files
from graywhale_spatial.io.result_kinds import Kind
from graywhale_spatial.runtime.errors import FitError

if TYPE_CHECKING:
    from graywhale_spatial.diagnostics.result import Diagnostic
    from graywhale_spatial.results.fit import Fit

_MOST_CROSSED = 4


@app.command()
def diagnose(
    fits: Fits,
    out: Out,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Run only this: residual_tests, identifiability, profile, retrospective, influence, bootstrap, "
            "self_test or prior_sensitivity. May be repeated.",
        ),
    ] = None,
    profile: Annotated[
        list[str] | None,
        typer.Option(
            metavar="QUANTITY",
            help="Profile this parameter, or QUANTITY:GROUP:YEAR. May be repeated. Default: each K and last abundance.",
        ),
    ] = None,
    peels: Annotated[int, typer.Option(help="The years of data that the retrospective removes.", min=1)] = 5,
    replicates: Annotated[
        int | None,
        typer.Option(
            help="For the bootstrap and self-test; 0 skips them. Default: 200; 20 if refits are costly.", min=0
        ),
    ] = None,
    export: Export = False,
    seed: Seed = 1,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Test whether a fit can be trusted. Writes DIR/index.html, tables and bootstrap.nc; a folder each for several."""
    opened = _opened(fits)
    folders = files.distinct_folder_names(each.name for each in opened) if len(opened) > 1 else [""]
    diagnoses = {}
    with working(out, scheduler, no_cache, Kind.DIAGNOSIS, workers=workers) as store:
        from graywhale_spatial.diagnostics import suite
        from graywhale_spatial.reporting.diagnostics.pages import write_diagnosis, write_overview

        for folder, fit in zip(folders, opened, strict=True):
            say(f"Diagnosing {fit.name} ...")
            found = suite.diagnose(fit, only=only, quantities=profile, peels=peels, replicates=replicates, seed=seed)
            diagnoses[folder] = found
            if store and found.failed:  # It may have lost its cluster.
                store.unfinished = True
            if fit.verdict == "not converged":
                say(f"{fit.name} has not converged, so nothing below can clear it. {fit.warnings[0]}")
            _tell(found.results.values(), write_diagnosis(found, out / folder, export=export), as_json)
            for name, reason in (found.skipped | found.failed).items():
                if not only or name in only:
                    say(f"{name} {'failed' if name in found.failed else 'was not run'}: {reason}")
        if len(opened) > 1:
            say(f"Side by side: {write_overview(diagnoses, out)}")
    if as_json:
        summaries = [
            {"name": each.fit.name, "verdict": each.fit.verdict}
            | {"diagnostics": [result.to_dict() for result in each.results.values()]}
            | {"skipped": each.skipped, "failed": each.failed}
            for each in diagnoses.values()
        ]
        print(json.dumps(summaries, indent=2))
    if any(each.failed for each in diagnoses.values()):
        raise typer.Exit(1)


@app.command()
def compare(
    fits: Fits,
    out: Out,
    shared: Annotated[
        bool, typer.Option("--shared", help="First refit on the observations that all share, into DIR/shared/.")
    ] = False,
    by: Annotated[
        str | None, typer.Option(help="evidence or loo, for Bayesian fits. Default: evidence if all are by sir.")
    ] = None,
    replicates: Annotated[
        int | None,
        typer.Option(help="For the cross-test; 0 skips it. Default: 20 for up to four quick ml fits, else 0.", min=0),
    ] = None,
    export: Export = False,
    seed: Seed = 1,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Rank fits, and say what the ranking rests on. Writes DIR/index.html and tables. Unlike data are not ranked."""
    from graywhale_spatial.results.presentation import presenting

    opened = _opened(fits)
    with working(out, scheduler, no_cache, Kind.COMPARISON, workers=workers), presenting(export=export):
        from graywhale_spatial.diagnostics import comparison
        from graywhale_spatial.reporting.diagnostics.pages import write_comparison

        compared = comparison.compare(opened, shared=shared, by=by)
        folders = files.distinct_folder_names(each.name for each in opened)
        refits = {
            f"shared/{folder}/fit.nc": after
            for folder, before, after in zip(folders, opened, compared.fits, strict=True)
            if after is not before
        }
        inputs = [fit_file(path) for path in fits]
        if refits and replicates != 0:  # They are saved before more long work.
            write_comparison(compared, "the command had not finished it", out, refits, inputs)
        crossed = _cross_test(compared.fits, replicates, seed)
        results = [compared] if isinstance(crossed, str) else [compared, crossed]
        _tell(results, write_comparison(compared, crossed, out, refits, inputs), as_json)
    if as_json:
        printed = _records(compared, "ranking") | {"diagnostics": [each.to_dict() for each in results]}
        print(json.dumps(printed | _records(compared, "differences", "warnings"), indent=2))
    exit_unless_converged(refits.values())


@app.command()
def grid(
    hypotheses: Annotated[list[str], typer.Argument(metavar="H...", help="Shipped names or files.")],
    out: Out,
    scenarios: Annotated[
        list[str] | None,
        typer.Option("--scenario", metavar="NAME", help="May be repeated. Default: all that are declared."),
    ] = None,
    at_most: Annotated[
        int | None, typer.Option(help="The most scenarios to combine in one fit. Default: all of them.", min=0)
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="ml, mode, laplace, sir or nuts. Default: each hypothesis's own.")
    ] = None,
    seed: Seed = 1,
    settings: Settings = None,
    starts: Annotated[int | None, typer.Option(help="ml: the number of starts.")] = None,
    effective_samples: Annotated[int | None, typer.Option(help="sir: draw until there are this many.")] = None,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Fit hypotheses under every combination of scenarios. Run it again to resume: only what changed is refitted."""
    changes = changes_of(settings)
    with working(out, scheduler, no_cache, Kind.GRID, workers=workers):
        from graywhale_spatial.diagnostics import scenario_grid
        from graywhale_spatial.reporting.diagnostics.pages import write_grid

        result = scenario_grid.grid(
            hypotheses,
            scenarios or None,
            out=out,
            at_most=at_most,
            changes=changes,
            method=method,
            seed=seed,
            starts=starts,
            effective_samples=effective_samples,
            tell=say,
        )
        _tell([result], write_grid(result, out), as_json)
    if as_json:
        print(json.dumps(result.to_dict() | _records(result, "warnings"), indent=2))
    if result.failures:
        raise typer.Exit(1)
    exit_unless_converged(result.fits)


def _records(result: "Diagnostic", *names: str) -> dict[str, list[dict[str, Any]]]:
    """Those of the named tables that it has, as JSON gives them."""
    tables = {name: table for name, table in result.tables.items() if name in names}
    return {name: json.loads(table.to_json(orient="records", double_precision=15)) for name, table in tables.items()}


def _opened(paths: list[Path]) -> list["Fit"]:
    from graywhale_spatial.diagnostics.result import require_fitted
    from graywhale_spatial.results.fit import open_fit

    fits = [open_fit(path) for path in paths]
    for fit in fits:
        require_fitted(fit)
    return fits


def _cross_test(fits: tuple["Fit", ...], replicates: int | None, seed: int) -> "Diagnostic | str":
    """The cross-test, or why there is none. Its cost grows with the square of the number of fits."""
    from graywhale_spatial.diagnostics.cross_test import REPLICATES, cross_test
    from graywhale_spatial.diagnostics.refitting import refitter_of
    from graywhale_spatial.diagnostics.result import NotApplicableError

    if replicates is None and len(fits) <= _MOST_CROSSED and all(refitter_of(each).is_quick for each in fits):
        replicates = REPLICATES
    if not replicates:
        return f"it refits every hypothesis to data simulated under each; ask for it with --replicates {REPLICATES}"
    try:
        return cross_test(fits, replicates=replicates, seed=seed)
    except (NotApplicableError, FitError) as error:
        say(f"The cross-test was not run: {error}")
        return str(error)


def _tell(results: Iterable["Diagnostic"], page: Path, as_json: bool) -> None:
    show = say if as_json else print
    for each in results:
        show(
            textwrap.fill(
                f"{'FLAG ' if each.flag else 'clear'} {each.name}: {each.reading}", 110, subsequent_indent=6 * " "
            )
        )
    show(f"-> {page}")
