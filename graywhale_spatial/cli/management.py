"""`graywhale project`, `evaluate` and `tune`."""

import json
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from graywhale_spatial.cli.common import (
    Export,
    Json,
    NoCache,
    Out,
    Scheduler,
    Seed,
    Workers,
    app,
    changes_of,
    say,
    working,
)
from graywhale_spatial.cli.fitting import briefly
from graywhale_spatial.io.result_kinds import Kind
from graywhale_spatial.runtime.errors import InputError

if TYPE_CHECKING:
    from graywhale_spatial.management.outcome import Outcome
    from graywhale_spatial.management.trial import Trial
    from graywhale_spatial.results.fit import Fit

OperatingModels = Annotated[
    list[str],
    typer.Argument(
        metavar="FIT...",
        help="Saved fits: each a fit.nc, or its folder. Or hypotheses that have no data, such as T1-D1 or 'T1-*'.",
    ),
]
Replicates = Annotated[
    int | None, typer.Option(help="Spread over the fit's draws. Default: as declared, or one for each draw.")
]
BestFitOnly = Annotated[
    bool,
    typer.Option(
        "--best-fit-only",
        help="Run a maximum-likelihood fit as its one draw, which gives no probabilities. "
        "Default: sample its parameters' posterior, and run those draws.",
    ),
]
TrialSettings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Change an entry of the trial; null removes it. May be repeated."),
]


@app.command()
def project(
    fits: OperatingModels,
    out: Out,
    catch: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[FLEET[@AREA]=]N",
            help="Animals a year, for each fleet that still hunts; @AREA makes a new fleet. "
            "Default: every fleet's mean of its last ten years.",
        ),
    ] = None,
    effort: Annotated[
        list[str] | None, typer.Option(metavar="AREA=X", help="Bycatch effort. Default: as in the last year.")
    ] = None,
    first_year: Annotated[
        int | None, typer.Option(help="Default: the year after the model's last, or that year if it has no catch row.")
    ] = None,
    last_year: Annotated[int | None, typer.Option(help="The year of the final abundance.")] = None,
    years: Annotated[int | None, typer.Option(help="In place of --last-year. Default: 100.")] = None,
    level: Annotated[
        list[float] | None,
        typer.Option(help="Report the probability of being below this share of K. Default: 0.2, 0.6."),
    ] = None,
    trial: Annotated[
        list[str] | None, typer.Option(metavar="T", help="A declared projection: a shipped name or a file.")
    ] = None,
    settings: TrialSettings = None,
    replicates: Replicates = None,
    best_fit_only: BestFitOnly = False,
    export: Export = False,
    seed: Seed = 1,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Run fits on under fixed catches. Writes DIR/index.html, summary.csv, trajectories.csv and replicates.csv."""
    changes = changes_of(settings)
    trials = [_changed(each, changes) for each in _named(trial) or [{"name": "projection"}]]
    catches = _catches(catch or [])
    efforts = _by_name("--effort", effort or []) or None
    with working(out, scheduler, no_cache, Kind.PROJECTION, workers=workers):
        from graywhale_spatial.management.projection import project

        options: dict[str, Any] = {"first_year": first_year, "last_year": last_year, "years": years, "effort": efforts}
        options |= {"depletion_levels": level or None, "replicates": replicates, "seed": seed}
        options |= {"uncertainty": not best_fit_only}
        opened = _opened(fits, seed)
        printed = _written(
            (project(fit, catches, trial=each, **options) for fit in opened for each in trials), out, export
        )
    _show(printed, out, as_json)


@app.command()
def evaluate(
    fits: OperatingModels,
    out: Out,
    trial: Annotated[
        list[str] | None,
        typer.Option(
            metavar="T",
            help="A shipped name, a pattern such as 'H?-BN', or a file. May be repeated. "
            "Default: those shipped for the hypothesis, or else PBR up to the recent catches.",
        ),
    ] = None,
    rule: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[FLEET=]RULE",
            help="A rule's kind, such as cla, strike_limit or pbr; a name among the trial's rules; or a yearly catch. "
            "Repeat it to compare rules. Default: the variants of the trial's review, or else its own rules.",
        ),
    ] = None,
    settings: TrialSettings = None,
    replicates: Replicates = None,
    best_fit_only: BestFitOnly = False,
    export: Export = False,
    seed: Seed = 1,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Try catch rules in closed loop. Writes DIR/index.html, summary.csv, trajectories.csv and replicates.csv."""
    changes = changes_of(settings)
    named = [_changed(each, changes) for each in _named(trial)]
    with working(out, scheduler, no_cache, Kind.TRIAL, workers=workers):
        from graywhale_spatial.management.defaults import default_trials
        from graywhale_spatial.management.evaluation import evaluate
        from graywhale_spatial.management.variants import with_rule

        runs = [
            (fit, each, chosen)
            for fit in _opened(fits, seed)
            for each in named or [_changed(default, changes) for default in default_trials(fit)]
            for chosen in [_rule(text) for text in rule or []] or _variants(each)
        ]
        for _, each, chosen in (run for run in runs if run[2] is not None):
            with_rule(each, chosen)  # A bad rule is refused before any work.
        options: dict[str, Any] = {"replicates": replicates, "seed": seed, "uncertainty": not best_fit_only}
        printed = _written((evaluate(fit, each, rule=chosen, **options) for fit, each, chosen in runs), out, export)
    _show(printed, out, as_json)


@app.command()
def tune(
    fit: Annotated[str, typer.Argument(metavar="FIT", help="A saved fit, or a hypothesis that has no data.")],
    out: Out,
    trial: Annotated[str, typer.Option(metavar="T", help="A shipped name or a file.")],
    setting: Annotated[
        str, typer.Option(metavar="PATH", help="The entry to tune, as in fleets.boats.recovery_factor.")
    ],
    between: Annotated[
        tuple[float, float], typer.Option(metavar="A B", help="One of these meets the objective, and one does not.")
    ],
    objective: Annotated[str, typer.Option(metavar="TEXT", help="As in 'q05 of D1[north] >= 0.6'.")],
    whole: Annotated[bool, typer.Option("--whole", help="The setting is a whole number.")] = False,
    settings: TrialSettings = None,
    replicates: Replicates = None,
    best_fit_only: BestFitOnly = False,
    export: Export = False,
    seed: Seed = 1,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Tune one setting of a trial to meet an objective. Writes the trial's report at the value found."""
    declared = _changed(trial, changes_of(settings))
    with working(out, scheduler, no_cache, Kind.TRIAL, workers=workers):
        from graywhale_spatial.management.tuning import tune

        options: dict[str, Any] = {"replicates": replicates, "seed": seed, "uncertainty": not best_fit_only}
        tuned = tune(_operating_model(fit, seed), declared, setting, between, objective, whole=whole, **options)
        _written([tuned.outcome], out, export)
    for text in tuned.warnings:
        say(f"warning: {text}")
    if as_json:
        print(json.dumps(tuned.to_dict(), indent=2))
        return
    print(tuned.table.to_string(index=False, float_format="{:.4g}".format, na_rep=""))
    error = f" (Monte Carlo error about {tuned.value_error:.2g})" if tuned.value_error > 0 else ""
    print(f"{setting} = {tuned.value:.6g}{error} meets {tuned.objective}\nSee {out / 'index.html'}")


def _opened(references: list[str], seed: int) -> list["Fit"]:
    from graywhale_spatial.hypothesis.documents import shipped_files

    return [_operating_model(each, seed) for each in _matching(references, shipped_files())]


def _operating_model(reference: str, seed: int) -> "Fit":
    from graywhale_spatial.hypothesis.documents import shipped_files, split
    from graywhale_spatial.management.unfitted import as_fit
    from graywhale_spatial.results.fit import open_fit

    name = split(reference)[0]
    is_hypothesis = name.lower().endswith(".json") or (
        name in shipped_files() and not Path(reference, "fit.nc").exists()
    )
    return as_fit(reference, seed) if is_hypothesis else open_fit(reference)


def _variants(trial: "Trial") -> list[Any]:
    return (trial.review and trial.review.variants) or [None]


def _matching(references: list[str], shipped: Iterable[str]) -> list[str]:
    """Each pattern gives the shipped names that it matches, with its scenarios."""
    found = []
    for reference in references:
        pattern, colon, scenarios = reference.partition(":")
        found += [name + colon + scenarios for name in shipped if fnmatchcase(name, pattern)] or [reference]
    return found


def _named(references: list[str] | None) -> list[Any]:
    from graywhale_spatial.management.trial_files import shipped_trials

    return list(dict.fromkeys(_matching(references or [], shipped_trials())))


def _changed(source: Any, changes: dict[str, Any]) -> "Trial":
    from graywhale_spatial.management.trial_files import load_trial

    return load_trial(source, changes=changes)


def _by_name(option: str, given: list[str]) -> dict[str, float]:
    numbers: dict[str, float] = {}
    for each in given:
        name, _, text = each.rpartition("=")
        if not name or not isinstance(value := _number_or_text(text), float):
            raise InputError(f"{option} {each}: write it as NAME=NUMBER")
        if name in numbers:
            raise InputError(f"{option} names '{name}' twice; to compare two values, run the command twice")
        numbers[name] = value
    return numbers


def _catches(given: list[str]) -> Any:
    if len(given) == 1 and isinstance(alone := _number_or_text(given[0]), float):
        return alone
    hunts = {}
    for name, catch in _by_name("--catch", given).items():
        fleet, _, area = name.partition("@")
        if fleet in hunts:
            raise InputError(f"--catch names the fleet '{fleet}' twice; give each fleet a name of its own")
        hunts[fleet] = {"catch": catch} | ({"area": area} if area else {})
    return hunts or None


def _rule(given: str) -> Any:
    fleet, _, rule = given.rpartition("=")
    return {fleet: _number_or_text(rule)} if fleet else _number_or_text(rule)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


class _Printed(NamedTuple):
    as_dict: dict[str, Any]
    lines: list[str]


def _written(outcomes: Iterable["Outcome"], out: Path, export: bool) -> list[_Printed]:
    """Write the report, one outcome in memory at a time, and return what to print of each."""
    from graywhale_spatial.reporting.trials import report_outcomes

    headlines = []
    said = set[str]()

    def noted() -> Iterator["Outcome"]:
        for outcome in outcomes:
            as_dict = outcome.to_dict()
            headlines.append(_Printed(as_dict, list(_lines(outcome, as_dict))))
            for line in _remarks(outcome):
                if line not in said:
                    said.add(line)
                    say(line)
            yield outcome

    report_outcomes(noted(), out, export=export)
    return headlines


def _remarks(outcome: "Outcome") -> Iterator[str]:
    """The notes, the warnings, and in brief those of the fit."""
    yield from (f"note: {outcome.fit_name}: {text}" for text in outcome.notes)
    yield from (f"warning: {outcome.name}: {text}" for text in outcome.warnings)
    inherited = [each for each in outcome.fit_notices if each.text not in outcome.warnings]
    yield from (f"warning: the fit {outcome.fit_name}: {line}" for line in briefly(inherited))


def _lines(outcome: "Outcome", as_dict: dict[str, Any]) -> Iterator[str]:
    """Each group's status, the share of its need that each hunt gets, and the trial's own statistics."""
    from graywhale_spatial.management.standard import Role

    counts = f"replicates: {as_dict['replicates']:,}, failed: {as_dict['failed']}"
    yield f"{outcome.name}: {outcome.first_year}-{outcome.last_year}; {counts}"
    yield f"  {outcome.uncertainty}"
    for row in as_dict["statistics"]:
        attributes = outcome.replicates[row["quantity"]].attrs
        is_ratio = attributes["style"] == "ratio"
        is_shown = attributes["role"] in (Role.STATUS, Role.DECLARED) or (attributes["role"] == Role.YIELD and is_ratio)
        if not is_shown or row["estimate"] is None:
            continue
        digits = ".3f" if is_ratio else ".4g"
        if row["q50"] is None:
            text = f"{row['estimate']:.1%}"
        elif attributes["style"] == "mean":
            text = f"{row['estimate']:.3f}"
        elif row["replicates"] == 1:
            text = f"{row['q50']:{digits}}"
        else:
            text = f"{row['q50']:{digits}} (90%: {row['q05']:{digits}} to {row['q95']:{digits}})"
        yield f"  {row['quantity'].replace('_', ' ')} of {row['group']}: {text}"
    if outcome.verdicts is not None:
        short = [
            f"{each['group']}: {each['verdict']}" for each in as_dict["verdicts"] if each["verdict"] != "acceptable"
        ]
        yield f"  verdict: {outcome.verdict}" + (f" ({'; '.join(short)})" if short else "")


def _show(printed: list[_Printed], out: Path, as_json: bool) -> None:
    if as_json:
        print(json.dumps([each.as_dict for each in printed], indent=2))
        return
    for each in printed:
        print("\n".join(each.lines))
    print(f"See {out / 'index.html'}")
