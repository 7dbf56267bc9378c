"""Priors whose arguments are all numbers or arrays: one family, its truncation, and a mixture."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any, Protocol

import numpy as np

from graywhale_spatial.components.priors.prior import SMALLEST, Prior, inverse, z_of
from graywhale_spatial.declarations import kinds
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.namespaces import namespaces

_IMPOSSIBLE = -1e6  # the log density of a part of a mixture, beyond its ends
_OPEN_END = 1e3  # as z
_FAR_Z = 7.9


class NumericPrior(Protocol):
    """The methods are those of `Prior`."""

    def from_z(self, z: Any) -> Any: ...

    def to_z(self, value: Any) -> Any: ...

    def log_density(self, value: Any) -> Any: ...


class Family:
    """Calls a `Prior`. A user's may use `jax.numpy` on NumPy's arrays, which must not cost it double precision."""

    def __init__(self, prior: Prior) -> None:
        self._prior, self._is_built_in = prior, not kinds.is_user_defined(type(prior))

    def from_z(self, z: Any) -> Any:
        return self._called("from_z", z)

    def to_z(self, value: Any) -> Any:
        return self._called("to_z", value)

    def log_density(self, value: Any) -> Any:
        return self._called("log_density", value)

    @property
    def support(self) -> tuple[Any, Any]:
        with nullcontext() if self._is_built_in else self._guarded():
            return self._prior.support

    def _called(self, method: str, given: Any) -> Any:
        if self._is_built_in:
            return getattr(self._prior, method)(given)
        xp = self._prior.namespaces(given)[0]
        with self._guarded():
            return xp.asarray(getattr(self._prior, method)(xp.asarray(given, float)), float)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        jax: Any = sys.modules.get("jax")
        try:
            with ExitStack() as settings:
                settings.enter_context(np.errstate(all="ignore"))
                if jax:
                    settings.enter_context(jax.enable_x64(True))
                    settings.enter_context(jax.ensure_compile_time_eval())
                yield
        except Exception as error:
            text = str(error).partition("\n")[0]
            if jax and isinstance(error, jax.errors.JAXTypeError):
                text = "NUTS and the posterior mode compile it; use jax.numpy in place of NumPy, SciPy or math"
            name = type(self._prior).__name__
            raise InputError(f"the prior {name} failed with {type(error).__name__}: {text}") from error


class Truncated:
    """A prior that is cut to [low, high]. An end that is None is open."""

    def __init__(self, whole: NumericPrior, low: Any, high: Any) -> None:
        self._whole, self._low, self._high = whole, low, high
        self._low_z = -_OPEN_END if low is None else whole.to_z(low)
        self._high_z = _OPEN_END if high is None else whole.to_z(high)

    def from_z(self, z: Any) -> Any:
        """It is worked out in whichever tail keeps its digits."""
        low, high = self._low_z, self._high_z
        xp, special = namespaces(z, low, high)
        below = special.ndtr(low) * special.ndtr(-z) + special.ndtr(high) * special.ndtr(z)
        above = special.ndtr(-low) * special.ndtr(-z) + special.ndtr(-high) * special.ndtr(z)
        in_the_tail = special.ndtri(xp.maximum(xp.minimum(below, above), SMALLEST))
        uncut_z = xp.clip(xp.where(below < above, in_the_tail, -in_the_tail), low, high)
        value = self._whole.from_z(uncut_z)
        value = value if self._low is None else xp.maximum(value, self._low)
        return value if self._high is None else xp.minimum(value, self._high)

    def to_z(self, value: Any) -> Any:
        return z_of(self._mass_up_to(self._whole.to_z(value)) / self.mass)

    def log_density(self, value: Any) -> Any:
        return self._whole.log_density(value) - namespaces(value, self.mass)[0].log(self.mass)

    @property
    def mass(self) -> Any:
        """The probability of the part that is kept."""
        mass = self._mass_up_to(self._high_z)
        return namespaces(mass)[0].maximum(mass, SMALLEST)

    def _mass_up_to(self, z: Any) -> Any:
        xp, special = namespaces(z, self._low_z)
        by_upper_tail = special.ndtr(-self._low_z) - special.ndtr(-z)
        return xp.where(self._low_z > 0, by_upper_tail, special.ndtr(z) - special.ndtr(self._low_z))


class MixturePrior:
    """Several priors, each with a weight and with ends that are plain numbers."""

    def __init__(self, parts: Sequence[NumericPrior], weights: Sequence[float], ends: Sequence[Any]) -> None:
        shares = [weight / sum(weights) for weight in weights]
        self._parts = list(zip(parts, shares, ends, strict=True))

    def from_z(self, z: Any) -> Any:
        """Its quantile lies among those of its parts. The search is on asinh, so that a long tail costs no digits."""
        quantiles = [part.from_z(z) for part, _, _ in self._parts]
        xp, special = namespaces(*quantiles)
        own = xp.stack(xp.broadcast_arrays(*quantiles))
        low, high = xp.arcsinh(own.min(0)), xp.arcsinh(own.max(0))
        found = xp.sinh(inverse(lambda arc: self._probability_below(xp.sinh(arc)), special.ndtr(z), low, high))
        return xp.clip(found, *self.support)

    def to_z(self, value: Any) -> Any:
        return z_of(self._probability_below(value))

    def _probability_below(self, value: Any) -> Any:
        total = 0.0
        for part, share, (low, high) in self._parts:
            is_inside = (value > low) & (value < high)
            median = part.from_z(0.0)
            xp, special = namespaces(value, median)
            z = part.to_z(xp.where(is_inside, value, median))  # At the median, the slope is finite.
            total += share * xp.where(is_inside, special.ndtr(z), 1.0 * (value >= high))
        return total

    def log_density(self, value: Any) -> Any:
        xp, special = namespaces(value)
        terms = [
            xp.where((value >= low) & (value <= high), math.log(share) + part.log_density(value), _IMPOSSIBLE)
            for part, share, (low, high) in self._parts
        ]
        return special.logsumexp(xp.stack(terms), 0)

    @property
    def support(self) -> tuple[Any, Any]:
        return min(low for _, _, (low, _) in self._parts), max(high for _, _, (_, high) in self._parts)


def error_in(prior: NumericPrior) -> str | None:
    """What is wrong with a continuous prior's quantiles, if anything is."""
    z = np.linspace(-3, 3, 25)
    with np.errstate(all="ignore"):
        values = np.asarray(prior.from_z(z))
        tails = np.asarray(prior.from_z(np.array([-_FAR_Z, _FAR_Z])))
    if values.shape != z.shape or not np.isfinite(values).all() or np.isnan(tails).any():
        return "its quantile function must give a finite number for each probability between 0 and 1; correct it"
    if (np.diff(values) < 0).any():
        return "its quantile function must rise with the probability; correct it"
    if (np.diff(values[8:-8]) == 0).any():
        return "its quantiles do not vary; give a continuous prior, with bounds that keep some of its probability"
    return None
