"""The one entry to every fitting method."""

import time
from collections.abc import Iterable
from functools import partial
from typing import Any

from graywhale_spatial.engine.model import Model, build
from graywhale_spatial.hypothesis.checks.size import require_memory_for
from graywhale_spatial.hypothesis.loading import Source
from graywhale_spatial.inference import methods
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.methods import Method
from graywhale_spatial.results.assembly import assemble
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.identity import identity
from graywhale_spatial.runtime import blas
from graywhale_spatial.runtime.checkpoints import checkpointed
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.randomness import stream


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
        If the hypothesis has an error, or the method or an option does not suit it.
    FitError
        If no possible population is found.

    Examples
    --------
    >>> again = gw.fit(fit.hypothesis, starts=2)
    >>> again.method, list(again.parameters.index)
    ('ml', ['K', 'start'])
    """
    options = _given(
        starts=starts,
        effective_samples=effective_samples,
        draws=draws,
        proposal=proposal,
        chains=chains,
        warmup=warmup,
    )
    model = build(hypothesis)
    chosen = methods.named(method or model.hypothesis.method)
    if chosen.gives_best_fit:
        return fit_likelihood(Likelihood(model), chosen, seed=seed, **options)
    digest = partial(identity, model.hypothesis, method=chosen.name, seed=seed, **options)
    with checkpointed(f"The fit of {model.hypothesis.name}", digest, "inference"):
        return fit_likelihood(Likelihood(model), chosen, seed=seed, **options)


@blas.one_thread()
def fit_likelihood(likelihood: Likelihood, method: Method, *, seed: int = 1, **options: Any) -> Fit:
    """`fit`, for a likelihood whose observations may have been changed."""
    began = time.perf_counter()
    _require_suited(method, likelihood, options)
    stream(seed)  # It refuses a bad seed.
    likelihood = likelihood.under(method)
    estimate = method.run(likelihood, seed, **options)
    return assemble(likelihood, estimate, method, seed, began)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _require_suited(method: Method, likelihood: Likelihood, options: Iterable[str]) -> None:
    """Refuse a method that does not suit the likelihood, lacks one of the options, or would take too much memory."""
    hypothesis = likelihood.model.hypothesis
    if reason := method.obstacle(likelihood):
        others = [f"'{other.name}'" for other in methods.FITTING if other.is_recommended(likelihood)]
        advice = f"Use the method {' or '.join(others)}." if others else "No method suits it as it stands."
        raise InputError(f"the method '{method.name}' does not suit {hypothesis.name}: {reason}. {advice}")
    for option in options:
        if option not in method.options:
            raise InputError(
                f"the method '{method.name}' has no option '{option}'; remove it, or name the method that has"
            )
    require_memory_for(hypothesis, with_deviations=method.estimates_deviations)
