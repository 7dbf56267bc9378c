"""The base class of priors. Never imports JAX.

Every sampler works on standardised parameters z, which are standard normal under the prior. A parameter is its prior's
quantile at Φ(z), so a sampler needs no density or Jacobian. Only the search for a posterior mode reads a density.
"""

import math
from collections.abc import Callable
from functools import partialmethod
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Value
from graywhale_spatial.runtime.namespaces import namespaces

SMALLEST, LARGEST = 1e-300, 1 - 2**-53
"""The probabilities nearest to 0 and 1 that a quantile function is given."""
FURTHEST_Z = 37.0  # Φ(−37) is about the smallest probability.
_FURTHEST_FROM_QUANTILES = 8.0  # Beyond this, Φ(z) has too few digits.
_FURTHEST_SLOPE = 5.5  # And beyond this, so have its differences.
_HALVINGS = 56
_STEP = 1e-3
_FAR = 1e9


class Prior(kinds.Extensible):
    """A family of prior distributions. A subclass has a `kind`, fields for its arguments, and `quantile`.

    All else follows from `quantile`. For speed, or for digits far out in the tails, a subclass may also define
    `from_z`, `to_z`, `log_density` and `support`.

    Attributes
    ----------
    on_logs : bool
        Whether searches and figures use the logarithm of the value, which must be positive. A posterior mode then
        maximises the density of the logarithm.
    is_flat : bool
        Whether the density is constant on that scale, between finite ends. It then acts only as bounds.
    is_normal : bool
        Whether it is normal on that scale.
    is_discrete : bool
        Whether it gives equal probabilities to the whole numbers between its ends.

    Examples
    --------
    >>> from typing import Literal
    >>> class Pareto(gw.Prior):
    ...     kind: Literal["pareto"] = "pareto"
    ...     least: gw.Positive
    ...     shape: gw.Positive
    ...     def quantile(self, probability):
    ...         return self.least * (1 - probability) ** (-1 / self.shape)
    >>> print(gw.Parameter(prior=Pareto(least=500, shape=2), bounds=(None, 5000)))
    pareto(least = 500, shape = 2) within [500, 5000]
    """

    on_logs: ClassVar[bool] = False
    is_flat: ClassVar[bool] = False
    is_normal: ClassVar[bool] = False
    is_discrete: ClassVar[bool] = False

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """A class that defines its own quantiles inherits nothing that follows from those of its base."""
        super().__pydantic_init_subclass__(**options)
        own = dict(vars(cls))
        if "quantile" not in own and "from_z" not in own:
            return
        derived = {name: vars(Prior)[name] for name in ("to_z", "log_density", "support", "is_flat", "is_normal")}
        if "quantile" in own:
            derived["from_z"] = partialmethod(_from_quantile, own["quantile"])
        if "from_z" in own:
            derived["quantile"] = partialmethod(_from_z, own["from_z"])
        for name in derived.keys() - own.keys():
            setattr(cls, name, derived[name])

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        name = type(self).__name__
        if type(self).quantile is Prior.quantile:
            raise ValueError(f"{name} has no quantiles; give it a method quantile(self, probability)")
        if self.is_discrete and not self.is_flat:
            raise ValueError(f"{name} is discrete, and so must be flat; fit each of its values as a scenario instead")
        return self

    def quantile(self, probability: Any) -> Any:
        """The value below which the prior has this probability.

        NUTS and the posterior mode run it in compiled code, so use operators and `jax.numpy`. A field that names a
        parameter holds that parameter's values.

        Parameters
        ----------
        probability : array
            Between 0 and 1.

        Returns
        -------
        array
        """
        raise NotImplementedError

    def from_z(self, z: Any) -> Any:
        """The quantile at Φ(z)."""
        return _from_quantile(self, type(self).quantile, z)

    def to_z(self, value: Any) -> Any:
        """The inverse of `from_z`. By default it is found by bisection."""
        xp = self.namespaces(value)[0]
        shape = np.broadcast_shapes(np.shape(value), np.shape(self.from_z(xp.zeros(()))))
        furthest = xp.full(shape, _FURTHEST_FROM_QUANTILES)
        z = inverse(self.from_z, value, -furthest, furthest)
        return xp.where(xp.abs(z) < 0.999 * _FURTHEST_FROM_QUANTILES, z, xp.sign(z) * FURTHEST_Z)

    def log_density(self, value: Any) -> Any:
        """The log of the normalised density. By default it is found from the slope of `from_z`."""
        xp = self.namespaces(value)[0]
        z = xp.clip(self.to_z(value), -_FURTHEST_FROM_QUANTILES, _FURTHEST_FROM_QUANTILES)
        at = xp.clip(z, -_FURTHEST_SLOPE, _FURTHEST_SLOPE)
        near = self.from_z(at + _STEP) - self.from_z(at - _STEP)
        far = self.from_z(at + 2 * _STEP) - self.from_z(at - 2 * _STEP)
        slope = (8 * near - far) / (12 * _STEP)
        return normal_log_density(z) - xp.log(xp.maximum(slope, SMALLEST))

    @property
    def support(self) -> tuple[Value, Value]:
        """Its lowest and highest value, which may be fields. By default, the quantiles at 0 and 1."""
        try:
            with np.errstate(all="ignore"):
                low, first, middle, third, high = np.asarray(self.quantile(np.linspace(0, 1, 5)), float).tolist()
        except Exception:  # A field still names a parameter, or an end has no value. The checks report other errors.
            return -math.inf, math.inf
        far = _FAR * (third - first)  # Rounding may leave an infinite end finite, as tan(π/2) is.
        return (low if 0 <= middle - low <= far else -math.inf, high if 0 <= high - middle <= far else math.inf)

    def describe(self) -> str:
        """Its kind and arguments, for `graywhale check` and the report."""
        return f"{str(kinds.kind_of(type(self))).replace('_', '-')}({self.in_words()})"

    def namespaces(self, *values: Any) -> tuple[Any, Any]:
        """`numpy` and `scipy.special`, or JAX's twins of them if any of the values or of its fields is JAX's."""
        return namespaces(*values, *vars(self).values())


def _from_quantile(prior: Prior, quantile: Callable[..., Any], z: Any) -> Any:
    xp, special = prior.namespaces(z)
    return quantile(prior, xp.clip(special.ndtr(z), SMALLEST, LARGEST))


def _from_z(prior: Prior, from_z: Callable[..., Any], probability: Any) -> Any:
    return from_z(prior, prior.namespaces(probability)[1].ndtri(probability))


def normal_log_density(z: Any) -> Any:
    return -(z**2 + math.log(2 * math.pi)) / 2


def z_of(probability: Any) -> Any:
    """Φ⁻¹, kept finite."""
    xp, special = namespaces(probability)
    return special.ndtri(xp.clip(probability, SMALLEST, LARGEST))


def inverse(function: Callable[[Any], Any], value: Any, low: Any, high: Any) -> Any:
    """Where a rising function has a value, by bisection. In compiled code it is differentiated implicitly."""
    xp = namespaces(value, low, high)[0]
    if xp is np:
        middle = (low + high) / 2
        for step in range(_HALVINGS):
            middle = middle - np.sign(np.asarray(function(middle)) - value) * (high - low) * 0.5 ** (step + 2)
        return middle

    import jax

    low, high = jax.lax.stop_gradient((low + 0 * value, high + 0 * value))

    def bisect(residual: Any, guess: Any) -> Any:
        def halve(step: Any, middle: Any) -> Any:
            return middle - xp.sign(residual(middle)) * (high - low) * 0.5 ** (step + 2)

        return jax.lax.fori_loop(0, _HALVINGS, halve, guess)

    def divide(slope: Any, change: Any) -> Any:
        return change / xp.maximum(slope(xp.ones_like(low)), SMALLEST)

    return jax.lax.custom_root(lambda x: function(x) - value, (low + high) / 2, bisect, divide)
