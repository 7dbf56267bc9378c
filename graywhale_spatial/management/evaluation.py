"""Closed-loop trials: rules set the catches from simulated surveys."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from graywhale_spatial.hypothesis.loading import Source
from graywhale_spatial.management.knowledge import Knowledge
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.management.rule import Rule
from graywhale_spatial.management.running import run
from graywhale_spatial.management.trial_files import TrialSource, load_trial
from graywhale_spatial.management.unfitted import as_fit
from graywhale_spatial.management.variants import variant_in_words, with_rule
from graywhale_spatial.management.verdicts import verdicts
from graywhale_spatial.results.fit import Fit

RuleOrCatch = str | float | Rule | Callable[[Knowledge], Any]


def evaluate(
    fit: Fit | Source,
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
    fit : Fit, or anything that `load` takes
        Its hypothesis and draws are the truth. A hypothesis that has no data needs no fit.
    trial : str, path, dict or Trial
        As for `load_trial`.
    rule : str, float, Rule, callable or mapping, optional
        Replaces the rule of each fleet that has one, or of the fleets that a mapping names. It is a kind, such as
        "strike_limit", "cla" or "pbr"; a name among the trial's `rules`; a `Rule`; a constant catch; or a function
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
        If the trial has a `review`, the outcome has `verdicts`.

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
    fit = as_fit(fit, seed)
    declared = load_trial(trial, changes=None if replicates is None else {"replicates": replicates})
    tried = declared if rule is None else with_rule(declared, rule)
    outcome = run(fit, tried, seed, with_no_catch=True, uncertainty=uncertainty)
    if tried.review and tried.review.verdicts:
        outcome = replace(outcome, verdicts=verdicts(fit, outcome, uncertainty=uncertainty))
    words = "" if rule is None else variant_in_words(tried, rule)
    return replace(outcome, rule=label or words, trial_name=declared.name)
