"""A hypothesis that has no data, as the operating model of a projection or a trial."""

import time
from collections.abc import Mapping
from os import PathLike

import numpy as np

from graywhale_spatial.engine.model import build
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.loading import Source, load
from graywhale_spatial.inference.estimate import Posterior
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.methods import GIVEN
from graywhale_spatial.results import fitting
from graywhale_spatial.results.assembly import assemble
from graywhale_spatial.results.fit import Fit, require_fit
from graywhale_spatial.runtime.errors import InputError


def is_taken_as_true(hypothesis: Hypothesis) -> bool:
    """With neither data nor unknowns, its one draw is all that there is to be uncertain of."""
    return not (hypothesis.observations or hypothesis.free_parameters or hypothesis.random_effects)


def as_fit(source: Fit | Source, seed: int) -> Fit:
    """A fit as it is. For a hypothesis, its own numbers; or draws of its priors, if it has any."""
    if not isinstance(source, str | PathLike | Mapping | Hypothesis):
        require_fit(source)
        return source
    began, hypothesis = time.perf_counter(), load(source)
    if hypothesis.observations:
        raise InputError(f"{hypothesis.name} has data, so fit it first; give a Fit, from `fit` or `open_fit`")
    if not is_taken_as_true(hypothesis):
        return fitting.fit(hypothesis, method="prior", seed=seed)
    likelihood, draw = Likelihood(build(hypothesis), method=GIVEN), np.zeros((0, 1))
    if status := likelihood.log_likelihood(draw)[1].item():
        raise InputError(f"{hypothesis.name} is not a possible population: {likelihood.model.reasons[status]}")
    statistics = {"draws": 1, "effective_samples": 1.0}
    only = Posterior(draws=draw, warnings=[], statistics=statistics, copies=np.ones(1, int))
    return assemble(likelihood, only, GIVEN, seed, began)
