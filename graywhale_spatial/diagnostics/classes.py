"""Checks of a user's own processes, kinds of data and distributions, in a hypothesis that uses them."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.backend import compiler_options
from graywhale_spatial.components.distributions.compositions import Multinomial, MultinomialShares, SampleShares
from graywhale_spatial.components.distributions.distribution import Distribution
from graywhale_spatial.components.distributions.serial import SerialNormal
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.faults import Fault, HypothesisError
from graywhale_spatial.engine.constraints import IMPOSSIBLE_RATE
from graywhale_spatial.engine.model import Model, build
from graywhale_spatial.hypothesis import subclasses
from graywhale_spatial.hypothesis.loading import Source, load
from graywhale_spatial.inference.likelihood import Evaluation, Likelihood
from graywhale_spatial.inference.objective import Box, Objective
from graywhale_spatial.runtime.randomness import stream

_DRAWS = 12
_SAMPLES = 4000
_STEP = 1e-6

Result = tuple[Place, str, str | None]
"""A part of the hypothesis, a check, and what is wrong if it failed."""


def check_classes(hypothesis: Source | Model, parameters: Mapping[Any, Any] | None = None) -> pd.DataFrame:
    """Test the classes of your own that a hypothesis uses.

    It checks that they are saved whole; that their arrays have the right shapes, and keep draws apart; that rates are
    possible and likelihoods finite; that gradients are finite and agree with differences; and that each distribution's
    samples, density and residuals agree.

    Parameters
    ----------
    hypothesis : str, path, dict, Hypothesis or Model
        Given as for `load`.
    parameters : dict, optional
        Values at which the model is possible. Default: the starts, or else a draw of the prior.

    Returns
    -------
    pandas.DataFrame
        A row for each check, all of which passed.

    Raises
    ------
    InputError
        With every check that failed.

    Examples
    --------
    >>> "gradient" in gw.check_classes(fit.hypothesis)["check"].tolist()
    True
    """
    likelihood = Likelihood(build(hypothesis))
    space, declared = likelihood.space, likelihood.model.hypothesis
    given = space.to_draws(parameters)[0][:, :1]
    draws = np.hstack([given, space.from_z(stream(0, "classes").standard_normal((space.size, _DRAWS)))])
    # A kernel sees one draw at a time, but a projection sees many.
    with compiler_options.withheld((compiler_options.KERNELS,)):
        together = likelihood.evaluate(draws)
        if parameters is None and _is_another_matter(likelihood, together.status[0]) and not together.status.all():
            draws = np.roll(draws, -int(together.status.argmin()), 1)
            given, together = draws[:, :1], likelihood.evaluate(draws)
        alone = likelihood.evaluate(given)
    results = [_saved_whole(likelihood.model), _draws_apart(alone, together), _possible(likelihood, together)]
    results += _distributions(likelihood, together)
    if not any(fault for *_, fault in results):
        results.append(_gradient(likelihood, given[:, 0]))
    if faults := [Fault(place, fault) for place, _, fault in results if fault]:
        raise HypothesisError(declared.name, faults)
    return pd.DataFrame(
        [(".".join(map(str, at)) or "all", check) for at, check, _ in results], columns=["part", "check"]
    )


def _is_another_matter(likelihood: Likelihood, status: int) -> bool:
    """Whether a draw is impossible for a reason that is not a class's, such as a catch that is too large."""
    return bool(status) and likelihood.model.reasons[status] != IMPOSSIBLE_RATE


def _saved_whole(model: Model) -> Result:
    with kinds.preferring(subclasses.user_defined_classes(model.hypothesis)):
        same = load(json.loads(model.hypothesis.to_json())).to_dict() == model.hypothesis.to_dict()
    return (
        (),
        "saved whole",
        None if same else "it differs when read back from JSON; keep validators from changing values twice",
    )


def _draws_apart(alone: Evaluation, together: Evaluation) -> Result:
    pairs = zip(
        *(jax.tree.leaves((each.first().terms, each.first().outputs)) for each in (alone, together)), strict=True
    )
    same = all(np.allclose(one, other, rtol=1e-9, atol=1e-9, equal_nan=True) for one, other in pairs)
    fault = "one draw's results depend on the others; never sum or index over the last axis, which is the draw"
    return (), "draws kept apart", None if same else fault


def _possible(likelihood: Likelihood, together: Evaluation) -> Result:
    reasons = [likelihood.model.reasons[code] for code in together.status]
    if together.status[0]:
        return (), "possible", f"at these parameters, {reasons[0]}; mend that, or give other `parameters`"
    if count := reasons.count(IMPOSSIBLE_RATE):
        return ("processes",), "possible", f"in {count} of {_DRAWS} draws of the prior, {IMPOSSIBLE_RATE}; bound it"
    return (), "possible", None


def _distributions(likelihood: Likelihood, together: Evaluation) -> Iterator[Result]:
    observations, random = likelihood.observations, stream(0, "samples")
    repeated = jax.tree.map(lambda each: np.repeat(each[:, :1], _SAMPLES, 1), together.predictions)
    for index, (_, distribution) in enumerate(observations.distributions(repeated)):
        place = ("observations", observations.names[index])
        finite = np.isfinite(together.terms.profiled[index, 0])
        fault = "its likelihood is not finite; is an observation impossible, or a year outside the model's?"
        yield place, "finite likelihood", None if finite else fault
        if finite and not isinstance(distribution, MultinomialShares | SampleShares):  # They have no normaliser.
            yield place, "samples against density", _disagreement(distribution, random)


def _disagreement(distribution: Distribution, random: np.random.Generator) -> str | None:
    """Samples are tested against `cdf` by the probability integral transform, and `cdf` against the density."""
    if isinstance(distribution, Multinomial):  # An effective sample size need not be whole, but counts must.
        distribution.trials = np.rint(distribution.trials)
    name, sample = type(distribution).__name__, np.asarray(distribution.sample(random), float)
    if sample.shape != np.shape(distribution.centre):
        return f"{name}.sample has the shape {sample.shape}; give one value for each element of the parameters"
    distribution = distribution._given_those_before(sample)
    at_most, density = distribution.cdf(sample), np.exp(distribution.log_density(sample))
    if distribution.discrete:
        below = distribution.cdf(sample - 1)
        implied, at_most = at_most - below, below + random.random(sample.shape) * (at_most - below)
    else:  # The first row's density is conditional on no other.
        step = 1e-4 * distribution.total_sd
        ends = [sample * np.exp(sign * step) if distribution.on_logs else sample + sign * step for sign in (1, -1)]
        implied = (distribution.cdf(ends[0]) - distribution.cdf(ends[1])) / (2 * step)
        if getattr(distribution, "covariance", None) is not None:
            implied, density = implied[0], density[0]
        elif isinstance(distribution, SerialNormal):
            implied, density = (each[distribution.years[:, 0].argmin()] for each in (implied, density))
    if np.mean(~np.isclose(implied, density, rtol=1e-3, atol=1e-9)) > 0.01:
        return f"{name}.log_density is not the density of its cdf; is it normalised?"
    z = special.ndtri(np.clip(at_most, 1e-15, 1 - 1e-15))
    if not (abs(z.mean()) < 5 / np.sqrt(z.size) and abs(z.var() - 1) < 5 * np.sqrt(2 / z.size)):
        found = f"residuals have mean {z.mean():.2g} and SD {z.std():.2g}"
        return f"{name}.sample does not follow its density: {found}"
    return None


def _gradient(likelihood: Likelihood, values: np.ndarray) -> Result:
    space, objective = likelihood.space, Objective(likelihood, constraint_weight=False)
    gradient = objective.at_values(values)[1]
    if wrong := [name for name, each in zip(space.labels, gradient, strict=True) if not np.isfinite(each)]:
        return (), "gradient", f"the gradient by {wrong[0]} is not finite; keep both branches of each jnp.where finite"
    widths = Box(space).slope(values[: len(space.names)])
    for row in [] if likelihood.has_jumps else np.flatnonzero(~space.whole):
        step = _STEP * widths[row] * np.eye(space.size)[row]
        below, here, above = (objective.at_values(values + sign * step)[0] for sign in (-1, 0, 1))
        slopes = np.array([here - below, above - here]) / step[row]  # At a kink, either side will do.
        slack = 1e-3 * np.abs(slopes).max() + 1e-10 * max(abs(here), 1) / step[row]
        if not slopes.min() - slack <= gradient[row] <= slopes.max() + slack:
            return (
                (),
                "gradient",
                f"the gradient by {space.names[row]} is {gradient[row]:.4g}, but differences give {slopes.mean():.4g}",
            )
    return (), "gradient", None
