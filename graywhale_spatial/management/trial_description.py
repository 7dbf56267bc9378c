"""A trial in words, for `check`. Never imports JAX."""

import textwrap
from typing import Any

from graywhale_spatial.management.trial import DEFAULT_YEARS, Trial

_SECTIONS = {
    "fleets": "Fleets",
    "rules": "Rules",
    "statistics": "Statistics",
    "review": "Review",
    "incidental": "Incidental deaths",
    "mixing": "Exposures",
    "processes": "Processes",
    "effort": "Bycatch effort",
    "surveys": "Surveys",
    "environment": "Environment",
    "events": "Events",
    "stand_ins": "Stand-ins",
    "scenarios": "Scenarios",
}


def describe_trial(trial: Trial) -> str:
    kind = "A projection" if trial.is_projection else "A closed-loop trial"
    start = "the end of the fit" if trial.first_year is None else trial.first_year
    end = f"for {trial.years or DEFAULT_YEARS} years" if trial.last_year is None else f"to {trial.last_year}"
    replicates = f", with {trial.replicates:,} replicates" if trial.replicates else ""
    stochasticity = ", and demographic stochasticity" if trial.demographic_chance else ""
    lines = [
        f"{trial.name}: {trial.title}" if trial.title else trial.name,
        *textwrap.wrap(trial.description or "", 100),
    ]
    lines += [
        "",
        f"{kind} from {start} {end}{replicates}{stochasticity}.",
        "Its names and years are checked against a fit when it runs.",
    ]
    document = trial.to_dict()
    for key, heading in _SECTIONS.items():
        if key in document:
            lines += ["", heading]
        for name, entry in document.get(key, {}).items():
            text = _words(entry.get("description", entry) if key == "scenarios" else entry) or "the defaults"
            lines += textwrap.wrap(f"{name}: {text}", 100, initial_indent="  ", subsequent_indent="    ")
    return "\n".join(lines)


def _words(entry: Any, inside: bool = False) -> str:
    if isinstance(entry, dict):
        text = ", ".join(f"{str(key).replace('_', ' ')} = {_words(each, True)}" for key, each in entry.items())
        return f"({text})" if inside else text
    if isinstance(entry, list):
        return f"[{', '.join(_words(each, True) for each in entry)}]"
    return f"{entry:g}" if isinstance(entry, float) else str(entry)
