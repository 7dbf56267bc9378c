"""Closed-loop trials: rules set the catches from simulated surveys."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from graywhale_spatial.management.hunts import RULE_SETTINGS, Hunt, rule_in_words, rule_name
from graywhale_spatial.management.knowledge import Knowledge
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.management.rule import Rule
from graywhale_spatial.management.running import run
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.management.trial_files import TrialSource, load_trial
from graywhale_spatial.results.fit import Fit, require_fit
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import listed

RuleOrCatch = str | float | Rule | Callable[[Knowledge], Any]


def evaluate(
    fit: Fit,
    trial: TrialSource,
    *,
    rule: RuleOrCatch | Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int = 1,
    uncertainty: bool = True,
    label: str | None = None,
) -> Outcome:
    """Run a closed-loop trial on a fit's draws.

    Parameters
    ----------
    fit : Fit
        Its hypothesis and draws are the truth.
    trial : str, path, dict or Trial
        As for `load_trial`.
    rule : str, float, Rule, callable or mapping, optional
        Replaces the rule of each fleet that has one, or of the fleets that a mapping names. It is a kind, such as
        "strike_limit", "need" or "pbr"; a name among the trial's `rules`; a `Rule`; a constant catch; or a function
        from `Knowledge` to the yearly catch. A function is called for many replicates in turn, and from several
        threads, so it must keep its state in the knowledge's `memory`.
    replicates : int, optional
        Spread over the fit's draws. Default: as declared, or one for each draw.
    seed : int, default 1
        With one seed, all rules and trials meet the same futures.
    uncertainty : bool, default True
        As for `project`: a best fit is replaced by a sample of its parameters' posterior.
    label : str, optional
        What a report calls the `rule`. Default: its name.

    Returns
    -------
    Outcome
        A replicate whose rule raises, or returns anything but a number from zero up, is kept and counted as failed.

    Raises
    ------
    FitError
        If every replicate fails.

    Examples
    --------
    >>> trial = {"years": 10, "fleets": {"boats": {"rule": "pbr", "need": 30}}, "surveys": {"count": {"every": 2}}}
    >>> gw.evaluate(fit, trial, replicates=20)
    <Outcome small, trial: 2010-2019, 20 run, 0 failed>
    """
    require_fit(fit)
    declared = load_trial(trial, changes=None if replicates is None else {"replicates": replicates})
    tried = declared if rule is None else with_rule(declared, rule)
    outcome = run(fit, tried, seed, with_no_catch=True, uncertainty=uncertainty)
    return replace(outcome, rule=label or ("" if rule is None else _in_words(tried, rule)), trial_name=declared.name)


def _is_by_fleet(rule: Any) -> bool:
    """As against one rule, which may be given as in JSON."""
    return isinstance(rule, Mapping) and "kind" not in rule


def _in_words(tried: Trial, rule: Any) -> str:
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
    tried = load_trial(trial.model_copy(update={"fleets": trial.fleets | without_rules}), changes={"fleets": changes})
    labels = dict.fromkeys(_label(tried.fleets[fleet]) for fleet in rules)
    return tried.model_copy(update={"name": f"{trial.name}:{'+'.join(labels)}"})


def _label(hunt: Hunt) -> str:
    if hunt.rule is not None:
        return rule_name(hunt.rule)
    return f"{hunt.catch:g}" if isinstance(hunt.catch, float) else "catch"
