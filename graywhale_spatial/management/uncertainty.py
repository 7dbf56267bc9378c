"""A best fit's parameter uncertainty, as draws to run into the future.

They are a sample of the posterior under the declared priors. A normal approximation would not do: it holds still any
parameter that is on a bound, and cannot follow a curved ridge. Nor would a bootstrap, whose refits stay wherever the
data are silent.
"""

from typing import NamedTuple

import numpy as np

from graywhale_spatial.inference import ensemble
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.methods import NUTS, SIR
from graywhale_spatial.results.assembly import likelihood_of
from graywhale_spatial.results.fit import Fit, remembered
from graywhale_spatial.results.fitting import fit_likelihood
from graywhale_spatial.runtime.errors import FitError, InputError
from graywhale_spatial.runtime.progress import note

_EFFECTIVE_SAMPLES = 500
_CHAINS = {"chains": 4, "warmup": 400, "draws": 500}


class ParameterSample(NamedTuple):
    draws: np.ndarray  # [row, draw]
    method: str  # in words; empty if no sample could be had, and the draw is the best fit
    warnings: list[str]


def sample_of(fit: Fit, seed: int) -> ParameterSample | None:
    """None for a fit that has draws of its own, or nothing to be uncertain of."""
    if not fit._is_best or not (fit.hypothesis.free_parameters or fit.hypothesis.random_effects):
        return None
    return remembered(fit, ("sample", seed), lambda: _sampled(fit, seed))


def parameters_in_words(fit: Fit, sample: ParameterSample | None) -> str:
    if not sample or not sample.method:
        return f"The parameters are {fit._method.source_of_parameters}."
    return (
        f"The best fit is given its parameter uncertainty: {sample.draws.shape[1]:,} draws from the posterior, by "
        f"{sample.method}. They rest on the declared priors"
        + ("." if fit._method.penalises_by_priors else ", which the best fit took only as bounds.")
    )


def _sampled(fit: Fit, seed: int) -> ParameterSample:
    """Chains from the best fit are quick where they mix. Where they do not, SIR starts afresh from the prior."""
    likelihood = remembered(fit, "likelihood", lambda: likelihood_of(fit))
    best, search = likelihood.space.to_draws(fit.draws)[0], fit.tree["optimisation"].to_dataset()
    if likelihood.space.yearly:
        return _by_nuts(likelihood, best, seed)
    ends = np.column_stack([best, search["value"].values[1:].T])
    chains = ensemble.sample(likelihood, ends, seed)
    if chains and chains.have_mixed:
        how = f"{ensemble.CHAINS} Markov chains of {chains.steps:,} steps from the best fit (R-hat {chains.r_hat:.2f})"
        return ParameterSample(chains.draws, how, [])
    note(f"{fit.name}: chains from the best fit do not mix, so its posterior is sampled by SIR.")
    try:
        return _by_sir(likelihood, seed)
    except (FitError, InputError) as error:
        reason = f"Nor could SIR sample the posterior: {error}"
    if not chains:
        return ParameterSample(best, "", [f"The best fit is not a possible population. {reason}"])
    warning = (
        f"The chains that sample the parameters have not mixed (R-hat {chains.r_hat:.2f}), so intervals may be too "
        f"narrow and probabilities wrong. Fit it by 'nuts', and run that fit. {reason}"
    )
    return ParameterSample(chains.draws, "Markov chains that have not mixed", [warning])


def _by_nuts(likelihood: Likelihood, best: np.ndarray, seed: int) -> ParameterSample:
    """With yearly deviations there are too many unknowns for anything else."""
    try:
        posterior = fit_likelihood(likelihood, NUTS, seed=seed, **_CHAINS)
    except (FitError, InputError) as error:
        return ParameterSample(best, "", [f"The posterior could not be sampled: {error}"])
    return _of_fit(likelihood, posterior, "NUTS from the best fit")


def _by_sir(likelihood: Likelihood, seed: int) -> ParameterSample:
    posterior = fit_likelihood(likelihood, SIR, seed=seed, effective_samples=_EFFECTIVE_SAMPLES)
    return _of_fit(likelihood, posterior, "SIR")


def _of_fit(likelihood: Likelihood, posterior: Fit, method: str) -> ParameterSample:
    warnings = [f"The sample of the parameters may be wrong. {each.text}" for each in posterior.notices if each.fails]
    how = f"{method} ({posterior.statistics['effective_samples']:,.0f} effective samples)"
    return ParameterSample(likelihood.space.to_draws(posterior.draws)[0], how, warnings)
