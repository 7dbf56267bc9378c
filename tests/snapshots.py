"""What a release offers and computes, as plain data. `tests/released` holds the snapshots of version 0.1.0.

They stand for the programs and files that users have kept, so they are never taken again.
"""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel

import graywhale_spatial as gw

RELEASED = Path(__file__).parent / "released"
FORMAT_1 = Path(__file__).parent / "results" / "format-1"
METHODS = ("ml", "sir", "nuts", "prior", "bootstrap")
DRAWS = 3

MEMBERS = {
    "Hypothesis": "groups year_range free_parameters with_changes with_scenarios describe to_dict to_json save",
    "Model": "inputs simulate",
    "Fit": "name method seed hypothesis verdict warnings statistics parameters residuals data_sets trajectories draws "
    "summary to_dict save",
    "Outcome": "summary trajectories failures to_dict",
    "Diagnostic": "table figure to_dict",
    "Trial": "to_dict",
}


def _arguments(function):
    if not callable(function):
        return []
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def python_interface():
    """Each public name's arguments in order, or each declaration's keys with their defaults."""
    found = {}
    for name in gw.__all__:
        item = getattr(gw, name)
        if isinstance(item, type) and issubclass(item, BaseModel):
            found[name] = {
                field.alias or key: None if field.is_required() else repr(field.get_default(call_default_factory=False))
                for key, field in item.model_fields.items()
            }
        else:
            found[name] = [] if isinstance(item, type) and issubclass(item, Exception) else _arguments(item)
        found |= {f"{name}.{each}": _arguments(getattr(item, each)) for each in MEMBERS.get(name, "").split()}
    return found


def command_line():
    """Each command's arguments and options, with their defaults."""
    from importlib import import_module

    from typer.main import get_command

    from graywhale_spatial import cli

    for module in cli._COMMAND_MODULES:
        import_module(f"graywhale_spatial.cli.{module}")
    main = get_command(cli.app)
    return {
        name: {option: None if each.required else repr(each.default) for each in command.params for option in each.opts}
        for name, command in ({"": main} | main.commands).items()
    }


def json_keys():
    """The keys of each kind of object in a hypothesis file or a trial file."""
    found = {}
    for name, schema in (("Hypothesis", gw.json_schema()), ("Trial", gw.Trial.model_json_schema(mode="validation"))):
        for title, definition in {name: schema, **schema["$defs"]}.items():
            found[title] = sorted(definition.get("anyOf", [definition])[0].get("properties", []))
    return found


def run_of(reference, values=None):
    """Abundance and likelihood at these values; by default at the first possible draws of the prior."""
    model = gw.build(reference)
    if values is None:
        scores = np.random.default_rng(0).standard_normal((model.space.size, 4000))
        drawn = model.space.to_dataset(model.space.from_z(scores))
        total = gw.log_likelihood(model, drawn).total.values
        drawn = drawn.isel(draw=np.argsort(-total, kind="stable")[:DRAWS])
        values = {name: drawn[name].values.tolist() for name in [*model.space.names, *model.space.yearly]}
    likelihood = gw.log_likelihood(model, values)
    simulated = model.simulate(values, quantities=["numbers", "area_abundance", "area_catch"])
    abundance = simulated.numbers.sel(age=slice(1, None)).sum(["sex", "age"])
    return {
        "values": values,
        "status": simulated.status.values.tolist(),
        "data_sets": likelihood.data_set.values.tolist(),
        "numbers": {
            "abundance": abundance.isel(year=slice(None, None, -10)).values.tolist(),
            "area_abundance": simulated.area_abundance.isel(year=-1).values.tolist(),
            "area_catch": simulated.area_catch.sum("year").values.tolist(),
            "by_data_set": likelihood.by_data_set.values.tolist(),
            "untaken_penalty": likelihood.untaken_penalty.values.tolist(),
        },
    }


def contents_of(fit):
    """The names in a fit: of its groups, their variables, and what it prints."""
    groups = {name: sorted(map(str, node.variables)) for name, node in fit.tree.children.items()}
    return groups | {"attributes": sorted(fit.tree.attrs), "to_dict": sorted(fit.to_dict())}


def future_of(fit):
    """The summary of a short closed-loop trial with events, and with whatever environment the fit has."""
    trial = {
        "years": 15,
        "replicates": 6,
        "fleets": {"boats": {"rule": "pbr", "need": 30}},
        "surveys": {"count": {"area": "bay", "every": 3, "cv": 0.15}},
        "events": {"storm": {"survival": 0.9, "chance": 0.2}, "raid": {"survival": 0.95, "years": [2012]}},
    }
    if fit.hypothesis.environment:
        trial["environment"] = {"sea": {"event_chance": 0.3, "events_above_depletion": 0.5}}
        trial["events"]["raid"]["timing"] = "start"
    outcome = gw.evaluate(fit, trial, seed=3, uncertainty=False)
    paths = outcome.paths.drop_vars("need").sum("replicate").isel(year=slice(-15, None, 3))
    means = pd.Series(outcome.summary().set_index(["quantity", "group"])["estimate"])
    found = {f"{quantity} {group}": value for (quantity, group), value in means.items()}
    return found | {f"paths {name}": array.values.ravel().tolist() for name, array in paths.data_vars.items()}


NOW_SCENARIOS = {"enp-current": "enp-current:constant-capacity"}
"""The released hypotheses whose default has changed, and the scenario that is the released model."""


def released(name):
    return json.loads((RELEASED / f"{name}.json").read_text(encoding="utf-8"))
