"""The errors and warnings of a trial that can be found without a fit. Never imports JAX."""

from collections.abc import Iterator

from pydantic import ValidationError

from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Domain, Place, marked
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis.checks.interface import interface_errors
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.input_warnings import LARGEST_CV, too_noisy
from graywhale_spatial.hypothesis.shape import shape_faults
from graywhale_spatial.management.hunts import rule_name
from graywhale_spatial.management.rule import Rule
from graywhale_spatial.management.series import SERIES_KEYS
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.runtime.errors import suggest

_LARGEST_BIAS = 10.0


def trial_faults(trial: Trial) -> Iterator[Fault]:
    """The errors in its rules and statistics that lie beyond their fields' types."""
    for name, rule in trial.rules.items():
        if kinds.claimants(Rule, name) and name != rule.name:
            yield Fault(("rules", name), "this is the kind of another rule; give this one another name")
    for fleet, hunt in trial.fleets.items():
        if hunt.rule is not None:
            yield from _rule_faults(trial, fleet)
    yield from _review_faults(trial)
    for place, part in rules_and_statistics(trial):
        yield from (Fault(place, message) for message in interface_errors(type(part)))
        for inner, mark, value in marked(part, place=place):
            if isinstance(mark, Domain) and isinstance(value, str):
                yield Fault(inner, "give a number: only a process or a kind of data may name a parameter")
            elif isinstance(mark, Domain) and not mark.holds(value):
                yield Fault(inner, f"{value:g} is out of range; it must be {mark}")


def rules_and_statistics(trial: Trial) -> Iterator[tuple[Place, kinds.Extensible]]:
    """Those that are declared as objects, each with its place."""
    for section in ("rules", "statistics"):
        for name, part in getattr(trial, section).items():
            yield (section, name), part
    for fleet, hunt in trial.fleets.items():
        if isinstance(hunt.rule, Rule):
            yield ("fleets", fleet, "rule"), hunt.rule


def _review_faults(trial: Trial) -> Iterator[Fault]:
    if not (review := trial.review):
        return
    if not trial.fleets:
        yield Fault(("review",), "there is no catch to judge; declare a fleet under 'fleets'")
    rules = _rule_names(trial)
    for key, names in (("variants", review.variants), ("baseline", [review.baseline])):
        for name in (name for name in names if name not in rules):
            yield Fault(("review", key), f"no rule '{name}'; {suggest(name, rules)}")
    for name in (name for name in review.fleets or () if name not in trial.fleets):
        yield Fault(("review", "fleets"), f"the trial has no fleet '{name}'; {suggest(name, trial.fleets)}")


def _rule_names(trial: Trial) -> list[str]:
    return list(dict.fromkeys([*trial.rules, *(str(kinds.kind_of(cls)) for cls in kinds.classes(Rule))]))


def _rule_faults(trial: Trial, fleet: str) -> Iterator[Fault]:
    hunt, place = trial.fleets[fleet], ("fleets", fleet)
    name = rule_name(hunt.rule)
    if isinstance(hunt.rule, str) and name not in trial.rules and not kinds.claimants(Rule, name):
        fix = "a constant catch is a 'catch', and a class of your own is loaded by --plugin FILE"
        yield Fault((*place, "rule"), f"no rule {name!r:.60}; {suggest(name, _rule_names(trial))} ({fix})")
        return
    try:
        rule = trial.rule_of(fleet)
    except ValidationError as error:
        for fault, _ in shape_faults(error, {}, Trial):
            yield Fault((*place, "rule", *fault.place), fault.message)
        return
    except ValueError as error:
        yield Fault((*place, "rule"), str(error))
        return
    assert rule is not None
    if isinstance(hunt.rule, str) and name in trial.rules:
        for key in hunt._settings_for(type(rule)):
            yield Fault((*place, key), f"its rule has settings of its own; move this to rules.{name}.{key}")
    if rule.requires_need and hunt.need is None:
        yield Fault(place, f"the rule '{name}' needs a 'need', in animals a year")
    if rule.required_interval not in (None, hunt.interval):
        years = rule.required_interval
        yield Fault((*place, "interval"), f"the rule '{name}' sets blocks of {years} years; set this to {years}")


def trial_warnings(trial: Trial, hypothesis: Hypothesis | None = None) -> Iterator[str]:
    """Settings that can be run, but are probably not what was meant. `check` shows them, and so does the outcome."""
    for fleet in trial.fleets:
        if rule := trial.rule_of(fleet):
            yield from rule.warnings(fleet, hypothesis)
    for name, survey in trial.surveys.items():
        for key, cv in (("cv", survey.cv), ("additional_cv", survey.additional_cv)):
            if cv is not None and cv > LARGEST_CV:
                yield too_noisy(f"surveys.{name}.{key}", cv)
        biases = survey.bias.values() if isinstance(survey.bias, dict) else [survey.bias]
        if far := [bias for bias in biases if not 1 / _LARGEST_BIAS < bias < _LARGEST_BIAS]:
            yield (
                f"surveys.{name}.bias multiplies the estimates by {far[0]:g}, so the rules see quite another "
                "population. Give a factor, such as 1.2 for estimates that are 20% too high."
            )
    for place, series in _series(trial):
        if isinstance(series, dict) and max(series) < 100 and (trial.first_year or trial.last_year or 1000) >= 1000:
            yield (
                f"{place} is given for the years {min(series)} to {max(series)}. In any later year only its last value "
                "is used. Write each calendar year in full."
            )


def _series(trial: Trial) -> Iterator[tuple[str, float | dict[int, float] | None]]:
    for name, hunt in trial.fleets.items():
        yield from ((f"fleets.{name}.catch", hunt.catch), (f"fleets.{name}.need", hunt.need))
        yield from ((f"fleets.{name}.season.{key}", each) for key, each in hunt.season or () if key in SERIES_KEYS)
        for label, limit in hunt._limits.items():
            yield f"fleets.{name}.season.limits.{label}.at_most", limit.at_most
    yield from ((f"incidental.{name}.deaths", each.deaths) for name, each in trial.incidental.items())
    yield from ((f"effort.{name}", each) for name, each in trial.effort.items())
    yield from ((f"surveys.{name}.bias", each.bias) for name, each in trial.surveys.items())
    yield from ((f"environment.{name}.forecast", each.forecast) for name, each in trial.environment.items())
