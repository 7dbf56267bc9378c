"""The one entry to every fitting method."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np

from graywhale_spatial.engine.model import Model, build
from graywhale_spatial.hypothesis.loading import Source
from graywhale_spatial.inference.estimate import BEST_FITS, Estimate
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import STATUS, Objective
from graywhale_spatial.inference.sir.many_deviations import MOST_LEARNT_ROWS
from graywhale_spatial.results.assembly import assemble
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.identity import identity
from graywhale_spatial.runtime import blas
from graywhale_spatial.runtime.checkpoints import checkpointed, sampling_with
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.overlap import meanwhile
from graywhale_spatial.runtime.randomness import stream

_METHODS = (*BEST_FITS, "sir", "nuts", "prior")


def fit(
    hypothesis: Source | Model,
    *,
    method: str | None = None,
    seed: int = 1,
    starts: int | None = None,
    effective_samples: int | None = None,
    draws: int | None = None,
    proposal: str | None = None,
    chains: int | None = None,
    warmup: int | None = None,
) -> Fit:
    """Fit a hypothesis to its data.

    Parameters
    ----------
    hypothesis : str, path, dict, Hypothesis or Model
        As for `load`, or a built model.
    method : {"ml", "mode", "laplace", "sir", "nuts", "prior"}, optional
        Maximum likelihood; the posterior mode; maximum likelihood with the yearly deviations integrated out by the
        Laplace approximation; sampling/importance resampling; or the No-U-Turn sampler. "prior" samples the prior
        within the model's constraints, and ignores the data. Default: the hypothesis's own.
    seed : int, default 1
        The same seed gives the same answer.
    starts : int, optional
        For "ml", "mode" and "laplace": the number of starts.
    effective_samples : int, optional
        Draw until there are this many. Default: 2,000 for "sir", and 400 for "nuts".
    draws : int, optional
        The draws to make; or with `effective_samples`, the most. For "nuts" they are those of each chain.
    proposal : {"adaptive", "prior"}, optional
        For "sir": learn a proposal first (the default), or draw from the prior.
    chains, warmup : int, optional
        For "nuts": the number of chains, and the warm-up steps of each.

    Returns
    -------
    Fit
        One that fails its checks is still returned: see its `verdict` and `warnings`.

    Raises
    ------
    InputError
        If the hypothesis is faulty, or the method or an option does not suit it.
    FitError
        If no possible population is found.

    Examples
    --------
    >>> again = gw.fit(fit.hypothesis, starts=2)
    >>> again.method, list(again.parameters.index)
    ('ml', ['K', 'start'])
    """
    options = {"starts": starts, "effective_samples": effective_samples, "draws": draws, "proposal": proposal}
    options |= {"chains": chains, "warmup": warmup}
    given = {name: value for name, value in options.items() if value is not None}
    likelihood, method = _likelihood_for(hypothesis, method)
    declared = likelihood.model.hypothesis
    if method in BEST_FITS:
        return fit_likelihood(likelihood, method=method, seed=seed, **given)
    digest = partial(identity, declared, method=method, seed=seed, **given)
    with checkpointed(f"The fit of {declared.name}", digest) as checkpoint, sampling_with(checkpoint):
        return fit_likelihood(likelihood, method=method, seed=seed, **given)


@blas.one_thread()
def fit_likelihood(likelihood: Likelihood, *, method: str | None = None, seed: int = 1, **options: Any) -> Fit:
    """`fit`, for a likelihood whose observations may have been changed."""
    began, method = time.perf_counter(), method or likelihood.model.hypothesis.method
    run = _function_of(method, likelihood, options)
    stream(seed)
    if method != likelihood.method:
        likelihood = Likelihood(likelihood.model, likelihood.observations, method=method).starting_near(likelihood.near)
    if method == "prior":
        likelihood = likelihood.with_observations(used=np.zeros(len(likelihood.observations.frame), bool))
        options = {"proposal": "prior", **options}
    # The summary's program is compiled while the method's own is, since each takes only one core.
    with meanwhile(lambda: likelihood.evaluate(likelihood.space.start[:, None])):
        estimate = run(likelihood, seed=seed, **options)
    return assemble(likelihood, _as_prior(estimate) if method == "prior" else estimate, method, seed, began)


def prepare(hypothesis: Source, *, method: str | None = None, **options: Any) -> None:
    """Compile the main programs that `fit` would need for the same arguments, unless it would refuse the method."""
    likelihood, method = _likelihood_for(hypothesis, method)
    start = likelihood.space.start
    _function_of(method, likelihood, [name for name, value in options.items() if value is not None])
    if method in BEST_FITS and not likelihood.has_jumps:
        Objective(likelihood).at_values(start)
        likelihood.evaluate(start[:, None], STATUS)
    else:
        likelihood.log_likelihood(start[:, None])
    likelihood.evaluate(start[:, None])


def _likelihood_for(hypothesis: Source | Model, method: str | None) -> tuple[Likelihood, str]:
    """With the method, which by default is the hypothesis's own."""
    model = build(hypothesis)
    method = method or model.hypothesis.method
    return Likelihood(model, method=method), method


def _function_of(method: str, likelihood: Likelihood, options: Iterable[str]) -> Callable[..., Estimate]:
    """What runs the method, if it suits the likelihood and has these options."""
    if method not in _METHODS:
        raise InputError(f"no method '{method}'; {suggest(method, _METHODS)}")
    if reason := _unsuited(likelihood, method):
        suited = [f"'{other}'" for other in ("ml", "laplace", "sir", "nuts") if not _unsuited(likelihood, other)]
        suited = [each for each in suited if each != "'laplace'" or likelihood.space.yearly]
        advice = f"Use the method {' or '.join(suited)}." if suited else "No method suits it as it stands."
        raise InputError(f"the method '{method}' does not suit {likelihood.model.hypothesis.name}: {reason}. {advice}")
    # Each method is imported when used: SciPy's optimisers and NumPyro are slow to load.
    run: Callable[..., Estimate]
    if method in BEST_FITS:
        from graywhale_spatial.inference.best_fit.multistart import maximum_likelihood as run
    elif method == "nuts":
        from graywhale_spatial.inference.nuts.sampler import nuts as run
    else:
        from graywhale_spatial.inference.sir.sampler import sir as run
    if foreign := [name for name in options if name not in signature(run).parameters]:
        raise InputError(f"the method '{method}' has no option '{foreign[0]}'; remove it, or name the method that has")
    return run


def _as_prior(estimate: Estimate) -> Estimate:
    notices = [each for each in estimate.notices if each.code != "rough_evidence"]
    return replace(
        estimate,
        notices=notices,
        statistics={name: v for name, v in estimate.statistics.items() if "evidence" not in name},
    )


def _unsuited(likelihood: Likelihood, method: str) -> str | None:
    space = likelihood.space
    if method != "prior" and not likelihood.observations.counted.any():
        return "it has no data to fit (the method 'prior' samples its prior alone)"
    if method == "ml" and space.yearly:
        return (
            "its yearly deviations are random effects, which maximum likelihood would treat as free to take any value"
        )
    if method == "sir" and len(space.names) > MOST_LEARNT_ROWS:
        return f"importance sampling cannot cover its {space.size} unknowns"
    if method == "nuts" and space.whole.any():
        return f"NUTS needs continuous parameters, and {space.names[space.whole.argmax()]} is a whole number"
    if likelihood.has_jumps and (method in ("nuts", "mode") or (method == "laplace" and space.yearly)):
        return "its likelihood has jumps (from an exhaust policy, inherited maturity or a bound on crossings)"
    return None
