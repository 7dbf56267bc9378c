"""Closed-loop trials: rules set the catches from simulated surveys."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from graywhale_spatial.management.hunts import rule_in_words, rule_name
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.management.rules import Knowledge
from graywhale_spatial.management.running import run
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.management.trial_files import TrialSource, load_trial
from graywhale_spatial.results.fit import Fit, require_fit
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import listed

AnyRule = str | float | Callable[[Knowledge], Any]


def evaluate(
    fit: Fit,
    trial: TrialSource,
    *,
    rule: AnyRule | Mapping[str, AnyRule] | None = None,
    replicates: int | None = None,
    seed: int = 1,
    uncertainty: bool = False,
    label: str | None = None,
) -> Outcome:
    """Run a closed-loop trial on a fit's draws.

    Parameters
    ----------
    fit : Fit
        Its hypothesis and draws are the truth.
    trial : str, path, dict or Trial
        As for `load_trial`.
    rule : str, float, callable or mapping, optional
        Replaces the rule of each fleet that has one, or of the fleets that a mapping names. It is "strike_limit",
        "need", "pbr", a constant catch, or a function from `Knowledge` to the yearly catch. A function is called for
        many replicates in turn, and from several threads, so it must keep its state in the knowledge's `memory`.
    replicates : int, optional
        Spread over the fit's draws. Default: as declared, or one for each draw.
    seed : int, default 1
        With one seed, all rules and trials meet the same futures.
    uncertainty : bool, default False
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
    return replace(outcome, rule=label or ("" if rule is None else _in_words(rule)), trial_name=declared.name)


def _in_words(rule: AnyRule | Mapping[str, AnyRule]) -> str:
    if not isinstance(rule, Mapping):
        return rule_in_words(rule)
    words = {fleet: rule_in_words(each) for fleet, each in rule.items()}
    own = [fleet for fleet, each in words.items() if each == fleet.replace("_", " ")]
    parts = [f"{each} for {fleet}" for fleet, each in words.items() if fleet not in own]
    return ", ".join([f"the {listed(own)} rule{'s' * (len(own) > 1)}", *parts] if own else parts)


def with_rule(trial: Trial, rule: AnyRule | Mapping[str, AnyRule]) -> Trial:
    """The trial under other rules, with a name that says so."""
    ruled = [name for name, hunt in trial.fleets.items() if hunt.rule is not None]
    if not (rules := dict(rule) if isinstance(rule, Mapping) else dict.fromkeys(ruled, rule)):
        raise InputError(f"no fleet of {trial.name} has a rule to replace; name the fleet that is to follow it")
    hunts: dict[str, dict[str, Any]] = {}
    for name, each in rules.items():
        hunts[name] = {"rule" if isinstance(each, str) or callable(each) else "catch": each}
        if name in trial.fleets and trial.fleets[name].need is None:
            hunts[name]["need"] = trial.fleets[name].catch
    labels = dict.fromkeys(
        rule_name(hunt["rule"]) if "rule" in hunt else _catch_name(hunt["catch"]) for hunt in hunts.values()
    )
    return load_trial(trial, changes={"fleets": hunts, "name": f"{trial.name}:{'+'.join(labels)}"})


def _catch_name(catch: Any) -> str:
    return f"{catch:g}" if isinstance(catch, int | float) else "catch"
