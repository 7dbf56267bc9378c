"""A best fit's parameter uncertainty, as draws to run into the future.

They are a sample of the posterior under the declared priors, just as a fit by SIR or NUTS would give. A normal
approximation would not do: it holds still any parameter that is on a bound, such as an SD of 0, and cannot follow a
curved ridge. Nor would a bootstrap, whose refits stay wherever the data are silent.
"""

from typing import NamedTuple

import numpy as np

from graywhale_spatial.inference.methods import NUTS, SIR
from graywhale_spatial.management.unfitted import is_taken_as_true
from graywhale_spatial.results.assembly import likelihood_of
from graywhale_spatial.results.fit import Fit, remembered
from graywhale_spatial.runtime.errors import FitError, InputError


class ParameterSample(NamedTuple):
    draws: np.ndarray  # [parameter, draw]
    method: str  # in words
    warnings: list[str]


def sample_of(fit: Fit, seed: int) -> ParameterSample | None:
    """None for a fit that has draws of its own, or nothing to be uncertain of."""
    if not fit._is_best or not (fit.hypothesis.free_parameters or fit.hypothesis.random_effects):
        return None
    return remembered(fit, ("sample", seed), lambda: _sampled(fit, seed))


def parameters_in_words(fit: Fit, sample: ParameterSample | None) -> str:
    if is_taken_as_true(fit.hypothesis):
        return "The hypothesis has no data and no free parameter: its numbers are taken as true."
    if not sample:
        return f"The parameters are {fit._method.source_of_parameters}."
    return (
        f"The best fit is given its parameter uncertainty: {sample.draws.shape[1]:,} draws from the posterior, by "
        f"{sample.method}. They rest on the declared priors"
        + ("." if fit._method.penalises_by_priors else ", which the best fit took only as bounds.")
    )


def _sampled(fit: Fit, seed: int) -> ParameterSample:
    """The sample of the first sampler that converges. NUTS is the better with yearly deviations, and SIR without."""
    likelihood = remembered(fit, "likelihood", lambda: likelihood_of(fit))
    samplers = (NUTS, SIR) if likelihood.space.yearly else (SIR, NUTS)
    reasons = []
    for method in samplers:
        if obstacle := method.obstacle(likelihood):
            reasons.append(f"{method.label} does not suit it: {obstacle}.")
            continue
        try:
            posterior = method.run(likelihood.under(method), seed)
        except (FitError, InputError) as error:
            reasons.append(f"{method.label} stopped: {str(error).rstrip('.')}.")
            continue
        if failures := [each.problem for each in posterior.warnings if each.level == "failure"]:
            reasons.append(f"{method.label} did not converge. {' '.join(failures)}")
            continue
        how = f"{method.label} ({posterior.statistics['effective_samples']:,.0f} effective samples)"
        doubts = [each for each in posterior.warnings if each.is_serious or each.code == "divergences"]
        return ParameterSample(
            posterior.draws, how, [f"In the sample of the parameters: {each.text}" for each in doubts]
        )
    raise FitError(
        f"the uncertainty of the best fit {fit.name} could not be sampled. {' '.join(reasons)} Fit it by 'sir' or "
        "'nuts' with more draws, and run that fit. To run the best fit alone, which gives no probabilities, add "
        "--best-fit-only, or in Python uncertainty=False."
    )
