"""Commands about hypotheses that fit nothing: `list`, `check` and `schema`."""

import json
import textwrap
from typing import Annotated, Any

import typer

from graywhale_spatial.cli.common import Settings, app, changes_of, name_of, say


@app.command("list")
def list_shipped() -> None:
    """List the shipped hypotheses, scenarios and trials."""
    from graywhale_spatial.hypothesis.documents import shipped_files
    from graywhale_spatial.hypothesis.loading import load, shipped_names
    from graywhale_spatial.management.trial_files import load_trial, shipped_trials

    for hypothesis in map(load, shipped_names()):
        print(f"{hypothesis.name:<18} {hypothesis.title} ({hypothesis.method})")
        _list_scenarios(list(hypothesis.scenarios), 19)
    print("\nOperating models without data, for evaluate:")
    for hypothesis in (load(name) for name in shipped_files() if name not in shipped_names()):
        print(f"  {hypothesis.name:<16} {hypothesis.title}")
    _list_scenarios(list(hypothesis.scenarios), 19)
    for heading, projections in (("Projections, for project --trial", True), ("Trials, for evaluate --trial", False)):
        print(f"\n{heading}:")
        for trial in (each for each in map(load_trial, shipped_trials()) if each.is_projection == projections):
            print(f"  {trial.name:<23} {trial.title} ({', '.join(trial.written_for)})")
            _list_scenarios(list(trial.scenarios), 26)


def _list_scenarios(names: list[str], indent: int) -> None:
    if names:
        text = textwrap.fill(f"scenarios: {', '.join(names)}", 80, break_on_hyphens=False)
        print(textwrap.indent(text, " " * indent))


@app.command()
def check(
    hypothesis: Annotated[
        str,
        typer.Argument(metavar="H", help="A hypothesis, with any :scenario+scenario, or a trial: shipped or a file."),
    ],
    settings: Settings = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the resolved JSON instead of words.")] = False,
) -> None:
    """Validate a hypothesis or a trial, and describe it in words. Classes of your own are run and tested too."""
    from graywhale_spatial.hypothesis.documents import shipped_files

    changes = changes_of(settings)
    is_shipped = hypothesis.partition(":")[0] in shipped_files()
    found = None if is_shipped else _of_trial(hypothesis, changes, as_json)
    description, texts = found or _of_hypothesis(hypothesis, changes, as_json)
    print(description)
    if texts:
        lines = [textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    ") for text in texts]
        (say if as_json else print)("\n".join(["", f"Warnings ({len(texts)}), which its results will repeat", *lines]))


def _of_hypothesis(reference: str, changes: dict[str, Any], as_json: bool) -> tuple[str, list[str]]:
    """Its description and its warnings."""
    from graywhale_spatial.hypothesis.checks.size import require_memory_for
    from graywhale_spatial.hypothesis.input_warnings import input_warnings
    from graywhale_spatial.hypothesis.loading import load
    from graywhale_spatial.inference import methods

    loaded = load(reference, changes=changes, name=name_of(reference, changes))
    require_memory_for(loaded, with_deviations=methods.named(loaded.method).estimates_deviations)
    description = json.dumps(loaded.to_dict(), indent=2) if as_json else loaded.describe()
    if loaded.outside_classes():
        from graywhale_spatial.diagnostics.classes import check_classes  # Only this loads JAX.

        passed = ", ".join(dict.fromkeys(check_classes(loaded)["check"]))
        if not as_json:
            lines = textwrap.fill(f"Checks passed: {passed}.", 100, initial_indent="  ", subsequent_indent="    ")
            description += f"\n\nYour own classes\n{lines}"
    return description, [each.text for each in input_warnings(loaded)]


def _of_trial(reference: str, changes: dict[str, Any], as_json: bool) -> tuple[str, list[str]] | None:
    """Its description and its warnings, or None if it is no trial."""
    from graywhale_spatial.management.trial_checks import trial_warnings
    from graywhale_spatial.management.trial_description import describe_trial
    from graywhale_spatial.management.trial_files import is_trial, load_trial

    if not is_trial(reference):
        return None
    trial = load_trial(reference, changes=changes)
    description = json.dumps(trial.to_dict(), indent=2) if as_json else describe_trial(trial)
    return description, list(trial_warnings(trial))


@app.command()
def schema() -> None:
    """Print the JSON Schema of hypothesis files. Editors use it for completion and help."""
    from graywhale_spatial.hypothesis.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
