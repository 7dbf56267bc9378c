"""A trial under other rules than its own."""

from collections.abc import Mapping
from typing import Any

from graywhale_spatial.management.hunts import RULE_SETTINGS, Hunt, rule_in_words, rule_name
from graywhale_spatial.management.rule import Rule
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.management.trial_files import load_trial
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import listed


def _is_by_fleet(rule: Any) -> bool:
    """As against one rule, which may be given as in JSON."""
    return isinstance(rule, Mapping) and "kind" not in rule


def variant_in_words(tried: Trial, rule: Any) -> str:
    fleets = list(rule) if _is_by_fleet(rule) else []
    if not fleets:
        ruled = [hunt.rule for hunt in tried.fleets.values() if hunt.rule is not None]
        return rule_in_words(ruled[0] if ruled else rule)
    words = {fleet: rule_in_words(tried.fleets[fleet].rule or rule[fleet]) for fleet in fleets}
    named_after_fleet = [fleet for fleet, each in words.items() if each == fleet.replace("_", " ")]
    parts = [f"{each} for {fleet}" for fleet, each in words.items() if fleet not in named_after_fleet]
    if named_after_fleet:
        parts.insert(0, f"the {listed(named_after_fleet)} rule{'s' if len(named_after_fleet) > 1 else ''}")
    return ", ".join(parts)


def with_rule(trial: Trial, rule: Any) -> Trial:
    """The trial under other rules, with a name that says so."""
    ruled = [name for name, hunt in trial.fleets.items() if hunt.rule is not None]
    rules = dict(rule) if _is_by_fleet(rule) else dict.fromkeys(ruled, rule)
    if not rules:
        raise InputError(f"no fleet of {trial.name} has a rule to replace; name the fleet that is to follow it")
    changes: dict[str, Any] = {}
    for fleet, each in rules.items():
        is_named = isinstance(each, str)
        is_object = isinstance(each, Rule | type) or (isinstance(each, Mapping) and "kind" in each)
        changes[fleet] = {"rule" if is_named or is_object or callable(each) else "catch": each}
        if is_object or (is_named and each in trial.rules):
            changes[fleet] |= dict.fromkeys(RULE_SETTINGS)  # The new rule has settings of its own.
        if fleet in trial.fleets and trial.fleets[fleet].need is None:
            changes[fleet]["need"] = trial.fleets[fleet].catch
    # The old rule goes first, so that its settings are not merged into the new one's.
    without_rules = {
        fleet: hunt.model_copy(update={"rule": None}) for fleet, hunt in trial.fleets.items() if fleet in rules
    }
    patch: dict[str, Any] = {"fleets": changes}
    if trial.review and not trial.review.fleets:  # A fleet is still judged once it has a catch in place of its rule.
        patch["review.fleets"] = list(dict.fromkeys([*ruled, *rules]))
    tried = load_trial(trial.model_copy(update={"fleets": trial.fleets | without_rules}), changes=patch)
    labels = dict.fromkeys(_label(tried.fleets[fleet]) for fleet in rules)
    return tried.model_copy(update={"name": f"{trial.name}:{'+'.join(labels)}"})


def baseline_of(trial: Trial, replicates: int) -> Trial:
    """The trial with its judged fleets under the review's baseline."""
    assert trial.review is not None
    baseline = with_rule(trial, dict.fromkeys(trial.judged_fleets, trial.review.baseline))
    return baseline.model_copy(update={"replicates": replicates, "review": None, "statistics": {}})


def _label(hunt: Hunt) -> str:
    if hunt.rule is not None:
        return rule_name(hunt.rule)
    return f"{hunt.catch:g}" if isinstance(hunt.catch, float) else "catch"
