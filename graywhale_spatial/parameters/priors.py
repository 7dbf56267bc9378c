"""Priors as quantile functions.

Every method works on standard normal scores, and a parameter is its prior's quantile at its score. So the prior
has one definition: there is no separate density or Jacobian to keep in step with it.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special as scipy_special

from graywhale_spatial.hypothesis.parameters import Parameter

_TINY = 1e-300


@dataclass(frozen=True)
class Backend:
    """NumPy's or JAX's array functions."""

    xp: Any
    special: Any
    beta_quantile: Any


NUMPY = Backend(np, scipy_special, scipy_special.betaincinv)


@cache
def jax_backend() -> Backend:
    import jax
    from jax.scipy import special

    def beta_quantile(a: Any, b: Any, share: Any) -> Any:
        def bisect(residual: Any, guess: Any) -> Any:
            def halve(step: Any, logit: Any) -> Any:
                return logit - jax.numpy.sign(residual(logit)) * 32 * 0.5**step

            return jax.lax.fori_loop(0, 56, halve, guess)

        def residual(logit: Any) -> Any:
            return special.betainc(a, b, special.expit(logit)) - share

        return special.expit(jax.lax.custom_root(residual, 0 * share, bisect, lambda slope, y: y / slope(1 + 0 * y)))

    return Backend(jax.numpy, special, beta_quantile)


def quantile(parameter: Parameter, score: Any, known: dict[str, Any], backend: Backend = NUMPY) -> Any:
    """The parameter's value at a standard normal score. `known` holds the parameters that its prior needs."""
    xp, special = backend.xp, backend.special
    first, second, low, high = (
        known[each] if isinstance(each, str) else each for each in (*parameter.arguments, *parameter.limits)
    )
    share = special.ndtr(score)
    match parameter.kind:
        case "uniform":
            return low + (high - low) * share
        case "log_uniform":
            return low * (high / low) ** share
        case "whole_numbers":
            return xp.minimum(low + xp.floor((high - low + 1) * share), high)
        case "beta":
            ends = [special.betainc(first, second, xp.clip(end, 0.0, 1.0)) for end in (low, high)]
            return backend.beta_quantile(first, second, ends[0] + (ends[1] - ends[0]) * share)
        case "log_normal":
            if parameter.bounds:
                ends = [xp.log(xp.clip(end, _TINY, 1 / _TINY) / first) / second for end in (low, high)]
                score = _truncated(score, *ends, backend=backend)
            return first * xp.exp(second * score)
    if parameter.bounds:
        ends = [(xp.clip(end, -1e100, 1e100) - first) / second for end in (low, high)]
        score = _truncated(score, *ends, backend=backend)
    return first + second * score


def _truncated(score: Any, low: Any, high: Any, *, backend: Backend) -> Any:
    """The same quantile of a standard normal cut to [low, high], worked out in whichever tail keeps its digits."""
    xp, ndtr = backend.xp, backend.special.ndtr
    below = ndtr(low) * ndtr(-score) + ndtr(high) * ndtr(score)
    above = ndtr(-low) * ndtr(-score) + ndtr(-high) * ndtr(score)
    value = backend.special.ndtri(xp.maximum(xp.minimum(below, above), _TINY))
    return xp.clip(xp.where(below < above, value, -value), low, high)


def log_density(parameter: Parameter, value: np.ndarray, known: dict[str, Any]) -> np.ndarray:
    """The prior's log density (for whole numbers, its log chance), for diagnostics. No fit uses it."""
    from scipy import stats

    first, second, low, high = (
        known[each] if isinstance(each, str) else each for each in (*parameter.arguments, *parameter.limits)
    )
    if parameter.kind == "whole_numbers":
        return stats.randint(low, high + 1).logpmf(value)
    distribution = {
        "uniform": lambda: stats.uniform(first, second - first),
        "log_uniform": lambda: stats.loguniform(first, second),
        "normal": lambda: stats.norm(first, second),
        "log_normal": lambda: stats.lognorm(second, scale=first),
        "beta": lambda: stats.beta(first, second),
    }[parameter.kind]()
    mass = np.maximum(distribution.sf(low) - distribution.sf(high), distribution.cdf(high) - distribution.cdf(low))
    inside = distribution.logpdf(value) - np.log(mass)
    return np.where((value >= low) & (value <= high), inside, -np.inf)
