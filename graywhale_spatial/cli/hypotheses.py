"""Commands about hypotheses that fit nothing: `list`, `check` and `schema`."""

import json
from typing import Annotated

import typer

from graywhale_spatial.cli.common import Settings, app, load_named


@app.command("list")
def list_shipped() -> None:
    """List the shipped hypotheses, scenarios and trials."""
    import textwrap

    from graywhale_spatial.hypothesis.loading import load, shipped_names
    from graywhale_spatial.management.trial_files import load_trial, shipped_trials

    for hypothesis in map(load, shipped_names()):
        print(f"{hypothesis.name:<18} {hypothesis.title} ({hypothesis.method})")
        if hypothesis.scenarios:
            scenarios = "scenarios: " + ", ".join(hypothesis.scenarios)
            print(textwrap.indent(textwrap.fill(scenarios, 80, break_on_hyphens=False), " " * 19))
    for heading, projections in (("Projections, for project --trial", True), ("Trials, for evaluate --trial", False)):
        print(f"\n{heading}:")
        for trial in (each for each in map(load_trial, shipped_trials()) if each.is_projection == projections):
            print(f"  {trial.name:<23} {trial.title} ({', '.join(trial.written_for)})")


@app.command()
def check(
    hypothesis: Annotated[
        str, typer.Argument(metavar="H", help="A shipped name or a file, with any :scenario+scenario.")
    ],
    settings: Settings = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the resolved hypothesis instead of words.")] = False,
) -> None:
    """Validate a hypothesis, and describe it in words."""
    loaded = load_named(hypothesis, settings)
    print(loaded.to_json().rstrip() if as_json else loaded.describe())


@app.command()
def schema() -> None:
    """Print the JSON Schema of hypothesis files. Editors use it for completion and help."""
    from graywhale_spatial.hypothesis.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
