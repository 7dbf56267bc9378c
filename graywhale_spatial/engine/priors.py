"""Priors as quantile functions.

Every sampler works on standard normal scores, and a parameter is its prior's quantile at its score. So a sampler
needs no density or Jacobian. Only the search for a posterior mode reads `log_density`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special as scipy_special

from graywhale_spatial.components.priors import Prior

_TINY, _HUGE = 1e-300, 1e6
_HALVINGS = 56
_GAMMAS = ("exponential", "gamma")


@dataclass(frozen=True)
class Backend:
    """NumPy's or JAX's array functions. `invert(function, value, low, high)` is where a rising function has a value."""

    xp: Any
    special: Any
    invert: Any
    beta_quantile: Any
    gamma_quantile: Any


def _bisect(function: Callable[[Any], Any], value: Any, low: Any, high: Any) -> Any:
    middle = (low + high) / 2
    for step in range(_HALVINGS):
        middle = middle - np.sign(function(middle) - value) * (high - low) * 0.5 ** (step + 2)
    return middle


NUMPY = Backend(np, scipy_special, _bisect, scipy_special.betaincinv, scipy_special.gammaincinv)


@cache
def jax_backend() -> Backend:
    import jax
    import jax.numpy as jnp
    from jax.scipy import special

    def invert(function: Any, value: Any, low: Any, high: Any) -> Any:
        low, high = jax.lax.stop_gradient((low + 0 * value, high + 0 * value))

        def bisect(residual: Any, guess: Any) -> Any:
            def halve(step: Any, middle: Any) -> Any:
                return middle - jnp.sign(residual(middle)) * (high - low) * 0.5 ** (step + 2)

            return jax.lax.fori_loop(0, _HALVINGS, halve, guess)

        def divide(slope: Any, change: Any) -> Any:
            return change / jnp.maximum(slope(jnp.ones_like(low)), _TINY)

        return jax.lax.custom_root(lambda x: function(x) - value, (low + high) / 2, bisect, divide)

    def beta_quantile(a: Any, b: Any, share: Any) -> Any:
        return special.expit(invert(lambda logit: special.betainc(a, b, special.expit(logit)), share, -64.0, 64.0))

    def gamma_quantile(shape: Any, share: Any) -> Any:
        return jnp.exp(invert(lambda log: special.gammainc(shape, jnp.exp(log)), share, -230.0, 26.0))

    return Backend(jnp, special, invert, beta_quantile, gamma_quantile)


def _numbers(prior: Prior, known: dict[str, Any], xp: Any) -> tuple[Any, Any, Any, Any]:
    """Its two arguments, which for a gamma are the shape and the scale, and its two ends."""
    first, second, *rate, low, high = (
        known[each] if isinstance(each, str) else each for each in (*prior.arguments, *prior.limits)
    )
    if rate or prior.kind == "half_normal":
        low = xp.maximum(low, 0.0)
    return first, second / rate[0] if rate else second, low, high


def _parts(prior: Prior, known: dict[str, Any]) -> list[tuple[float, Prior]]:
    """Those of a mixture, each after its share."""
    parts = getattr(prior, "mixture", None) or []
    weights = [known[part.weight] if isinstance(part.weight, str) else part.weight for part in parts]
    return [(weight / sum(weights), part) for weight, part in zip(weights, parts, strict=True)]


def quantile(prior: Prior, score: Any, known: dict[str, Any], backend: Backend = NUMPY) -> Any:
    """The parameter's value at a standard normal score. `known` holds the parameters that its prior needs."""
    xp, special = backend.xp, backend.special
    share = special.ndtr(score)
    if parts := _parts(prior, known):  # A mixture's quantile lies among those of its parts.
        own = xp.stack(xp.broadcast_arrays(*(quantile(part, score, known, backend) for _, part in parts)))

        def share_below(value: Any) -> Any:
            return sum(weight * _share_below(part, value, known, backend) for weight, part in parts)

        return backend.invert(share_below, share, own.min(0), own.max(0))
    first, second, low, high = _numbers(prior, known, xp)
    match prior.kind:
        case "uniform":
            return low + (high - low) * share
        case "log_uniform":
            return low * (high / low) ** share
        case "whole_numbers":
            return xp.minimum(low + xp.floor((high - low + 1) * share), high)
        case "exponential":
            beyond = xp.exp(-(xp.minimum(high, 1e100) - low) / second)
            return low - second * xp.log(xp.clip(special.ndtr(-score) + beyond * share, _TINY, 1.0))
        case "beta" | "gamma":
            ends = [_untruncated(prior.kind, first, second, end, backend) for end in (low, high)]
            share = ends[0] + (ends[1] - ends[0]) * share
            if prior.beta:
                return backend.beta_quantile(first, second, share)
            return second * backend.gamma_quantile(first, xp.minimum(share, 1 - 1e-16))
        case "log_normal":
            if prior.bounds:
                ends = [xp.log(xp.clip(end, _TINY, 1 / _TINY) / first) / second for end in (low, high)]
                score = _truncated(score, *ends, backend=backend)
            return first * xp.exp(second * score)
    if prior.bounds or prior.kind == "half_normal":
        ends = [(xp.clip(end, -1e100, 1e100) - first) / second for end in (low, high)]
        score = _truncated(score, *ends, backend=backend)
    return first + second * score


def _untruncated(kind: str, first: Any, second: Any, value: Any, backend: Backend) -> Any:
    """A family's distribution function, or for a uniform one something that rises in step with it."""
    xp, special = backend.xp, backend.special
    if kind == "beta":
        return special.betainc(first, second, xp.clip(value, 0.0, 1.0))
    value = xp.clip(value, -1e100 if kind in ("uniform", "normal", "half_normal") else 1e-100, 1e100)
    if kind in _GAMMAS:
        return special.gammainc(first, xp.minimum(value / second, 1e12))
    if kind.startswith("log_"):
        value, first = xp.log(value), xp.log(first)
    return value if kind.endswith("uniform") else special.ndtr((value - first) / second)


def _share_below(prior: Prior, value: Any, known: dict[str, Any], backend: Backend) -> Any:
    first, second, low, high = _numbers(prior, known, backend.xp)
    inside = (value > low) & (value < high)
    middle = backend.xp.where(inside, value, quantile(prior, 0.0, known, backend))  # where the slope is finite
    at_low, here, at_high = (_untruncated(prior.kind, first, second, each, backend) for each in (low, middle, high))
    return backend.xp.where(inside, (here - at_low) / (at_high - at_low), 1.0 * (value >= high))


def _truncated(score: Any, low: Any, high: Any, *, backend: Backend) -> Any:
    """The same quantile of a standard normal cut to [low, high], worked out in whichever tail keeps its digits."""
    xp, ndtr = backend.xp, backend.special.ndtr
    below = ndtr(low) * ndtr(-score) + ndtr(high) * ndtr(score)
    above = ndtr(-low) * ndtr(-score) + ndtr(-high) * ndtr(score)
    value = backend.special.ndtri(xp.maximum(xp.minimum(below, above), _TINY))
    return xp.clip(xp.where(below < above, value, -value), low, high)


def log_density(prior: Prior, value: Any, known: dict[str, Any], backend: Backend = NUMPY) -> Any:
    """The prior's log density (for whole numbers, its log chance). Beyond its ends it goes on smoothly."""
    xp, special = backend.xp, backend.special
    if parts := _parts(prior, known):
        terms = [
            xp.where((value >= low) & (value <= high), own, -_HUGE)
            for weight, part in parts
            for low, high in [part.ends]  # type: ignore[attr-defined]
            for own in [np.log(weight) + log_density(part, value, known, backend)]
        ]
        return special.logsumexp(xp.stack(terms), 0)
    first, second, low, high = _numbers(prior, known, xp)
    if prior.kind in ("uniform", "whole_numbers"):
        return 0 * value - xp.log(high - low + (prior.kind == "whole_numbers"))
    log = xp.log(xp.maximum(value, _TINY))
    if prior.kind == "log_uniform":
        return -log - xp.log(xp.log(high / low))
    if prior.kind == "beta":
        inside = (first - 1) * log + (second - 1) * xp.log(xp.maximum(1 - value, _TINY)) - special.betaln(first, second)
    elif prior.kind in _GAMMAS:
        inside = (first - 1) * log - value / second - special.gammaln(first) - first * xp.log(second)
    else:
        score = (log - xp.log(first) if prior.log_normal else value - first) / second
        inside = -(score**2 + np.log(2 * np.pi)) / 2 - xp.log(second) - (log if prior.log_normal else 0.0)
    if not prior.bounds:
        return inside + np.log(2) * (prior.kind == "half_normal")
    ends = [_untruncated(prior.kind, first, second, end, backend) for end in (low, high)]
    if prior.kind in ("normal", "half_normal"):  # Far above the mean, only the upper tail keeps its digits.
        above = [_untruncated(prior.kind, -first, second, -end, backend) for end in (high, low)]
        ends = [xp.where(low > first, *pair) for pair in zip(above, ends, strict=True)]
    return inside - xp.log(xp.maximum(ends[1] - ends[0], _TINY))
