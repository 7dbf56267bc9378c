"""The built-in priors. Each is written for NumPy's arrays and JAX's alike, and keeps its digits in the tails."""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.priors.prior import (
    FURTHEST_Z,
    LARGEST,
    SMALLEST,
    Prior,
    inverse,
    normal_log_density,
    z_of,
)
from graywhale_spatial.declarations.base import FixedNumber, FixedPositive, Number, Positive

_REAL, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)


class UniformPrior(Prior):
    """Uniform from `low` to `high`."""

    kind: Literal["uniform"] = "uniform"
    is_flat: ClassVar = True

    low: Number
    high: Number

    def from_z(self: Any, z: Any) -> Any:
        return self.low + (self.high - self.low) * self.namespaces(z)[1].ndtr(z)

    def to_z(self: Any, value: Any) -> Any:
        return z_of((value - self.low) / (self.high - self.low))

    def log_density(self: Any, value: Any) -> Any:
        return 0 * value - self.namespaces(value)[0].log(self.high - self.low)

    @property
    def support(self) -> Any:
        return self.low, self.high


class LogUniformPrior(Prior):
    """Uniform on logs, from `low` to `high`."""

    kind: Literal["log_uniform"] = "log_uniform"
    is_flat: ClassVar = True
    on_logs: ClassVar = True

    low: Positive
    high: Positive

    def from_z(self: Any, z: Any) -> Any:
        return self.low * (self.high / self.low) ** self.namespaces(z)[1].ndtr(z)

    def to_z(self: Any, value: Any) -> Any:
        xp = self.namespaces(value)[0]
        return z_of(_log(xp, value / self.low) / xp.log(self.high / self.low))

    def log_density(self: Any, value: Any) -> Any:
        xp = self.namespaces(value)[0]
        return -_log(xp, value) - xp.log(xp.log(self.high / self.low))

    @property
    def support(self) -> Any:
        return self.low, self.high


class WholeNumbersPrior(Prior):
    """Equal probabilities for the whole numbers from `low` to `high`."""

    kind: Literal["whole_numbers"] = "whole_numbers"
    is_flat: ClassVar = True
    is_discrete: ClassVar = True

    low: FixedNumber
    high: FixedNumber

    def from_z(self: Any, z: Any) -> Any:
        xp, special = self.namespaces(z)
        return xp.minimum(self.low + xp.floor((self.high - self.low + 1) * special.ndtr(z)), self.high)

    @property
    def support(self) -> Any:
        return self.low, self.high


class NormalPrior(Prior):
    """Normal."""

    kind: Literal["normal"] = "normal"
    is_normal: ClassVar = True
    support: ClassVar = _REAL

    mean: Number
    sd: Positive

    def from_z(self, z: Any) -> Any:
        return self.mean + self.sd * z

    def to_z(self, value: Any) -> Any:
        return (value - self.mean) / self.sd

    def log_density(self, value: Any) -> Any:
        return normal_log_density(self.to_z(value)) - self.namespaces(value)[0].log(self.sd)


class LogNormalPrior(Prior):
    """Log-normal, with the `sd` of the logarithm."""

    kind: Literal["log_normal"] = "log_normal"
    is_normal: ClassVar = True
    on_logs: ClassVar = True
    support: ClassVar = _POSITIVE

    median: Positive
    sd: Positive

    def from_z(self, z: Any) -> Any:
        return self.median * self.namespaces(z)[0].exp(self.sd * z)

    def to_z(self, value: Any) -> Any:
        return _log(self.namespaces(value)[0], value / self.median) / self.sd

    def log_density(self, value: Any) -> Any:
        xp = self.namespaces(value)[0]
        return normal_log_density(self.to_z(value)) - xp.log(self.sd) - _log(xp, value)


class HalfNormalPrior(Prior):
    """The positive half of a normal about 0."""

    kind: Literal["half_normal"] = "half_normal"
    support: ClassVar = _POSITIVE

    sd: Positive

    def from_z(self: Any, z: Any) -> Any:
        return -self.sd * z_of(self.namespaces(z)[1].ndtr(-z) / 2)

    def to_z(self, value: Any) -> Any:
        return -z_of(2 * self.namespaces(value)[1].ndtr(-value / self.sd))

    def log_density(self, value: Any) -> Any:
        return normal_log_density(value / self.sd) - self.namespaces(value)[0].log(self.sd / 2)  # type: ignore[operator]


class BetaPrior(Prior):
    """Beta."""

    kind: Literal["beta"] = "beta"
    support: ClassVar = (0.0, 1.0)

    a: Positive
    b: Positive

    def from_z(self, z: Any) -> Any:
        xp, special = self.namespaces(z)
        if xp is np:
            return special.betaincinv(self.a, self.b, special.ndtr(z))

        def probability(logit: Any) -> Any:
            return special.betainc(self.a, self.b, special.expit(logit))

        return special.expit(inverse(probability, special.ndtr(z), -64.0, 64.0))

    def to_z(self, value: Any) -> Any:
        xp, special = self.namespaces(value)
        return z_of(special.betainc(self.a, self.b, xp.clip(value, 0.0, 1.0)))

    def log_density(self: Any, value: Any) -> Any:
        xp, special = self.namespaces(value)
        return (self.a - 1) * _log(xp, value) + (self.b - 1) * _log(xp, 1 - value) - special.betaln(self.a, self.b)


class _WithRate(Prior):
    """Libraries differ in whether a bare number is a rate or its inverse, so each is given by name."""

    rate: Positive | None = Field(None, description="The rate, as in R and Stan.")

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, given: Any) -> Any:
        if not isinstance(given, dict | cls):
            example = '{"shape": 2, "rate": 4}' if "shape" in cls.model_fields else '{"mean": 0.25}'
            raise ValueError(f"give its numbers by name, as in {example}, since a bare one could be a rate or a scale")
        return given

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        names = [name for name in type(self).model_fields if name in ("rate", "mean", "scale")]
        if len(self.given(*names)) != 1:
            raise ValueError(f"give either {' or '.join(names)}")
        return self


class ExponentialPrior(_WithRate):
    """Exponential, with a `mean` or a `rate`."""

    kind: Literal["exponential"] = "exponential"
    support: ClassVar = _POSITIVE

    mean: Positive | None = Field(None, description="The mean, which is 1/rate.")

    @property
    def _scale(self: Any) -> Any:
        return self.mean if self.rate is None else 1 / self.rate

    def from_z(self, z: Any) -> Any:
        xp, special = self.namespaces(z)
        return -self._scale * _log(xp, special.ndtr(-z))

    def to_z(self, value: Any) -> Any:
        xp = self.namespaces(value)[0]
        return -z_of(xp.exp(-xp.maximum(value, 0.0) / self._scale))

    def log_density(self, value: Any) -> Any:
        return -value / self._scale - self.namespaces(value)[0].log(self._scale)


class GammaPrior(_WithRate):
    """Gamma, with a `shape`, and a `scale` or a `rate`."""

    kind: Literal["gamma"] = "gamma"
    support: ClassVar = _POSITIVE

    shape: Positive = Field(description="The shape.")
    scale: Positive | None = Field(None, description="The scale, which is 1/rate.")

    @property
    def _scale(self: Any) -> Any:
        return self.scale if self.rate is None else 1 / self.rate

    def from_z(self, z: Any) -> Any:
        xp, special = self.namespaces(z)
        probability = xp.minimum(special.ndtr(z), LARGEST)
        if xp is np:
            return self._scale * special.gammaincinv(self.shape, probability)
        log = inverse(lambda log: special.gammainc(self.shape, xp.exp(log)), probability, -230.0, 26.0)
        return self._scale * xp.exp(log)

    def to_z(self, value: Any) -> Any:
        xp, special = self.namespaces(value)
        return z_of(special.gammainc(self.shape, xp.clip(value / self._scale, 1e-100, 1e12)))

    def log_density(self: Any, value: Any) -> Any:
        xp, special = self.namespaces(value)
        constant = special.gammaln(self.shape) + self.shape * xp.log(self._scale)
        return (self.shape - 1) * _log(xp, value) - value / self._scale - constant


class CauchyPrior(Prior):
    """Cauchy. With `bounds` from its location up, it is the half-Cauchy."""

    kind: Literal["cauchy"] = "cauchy"
    support: ClassVar = _REAL

    location: Number
    scale: Positive

    def from_z(self, z: Any) -> Any:
        xp, special = self.namespaces(z)
        side = xp.where(z < 0, -1.0, 1.0)
        tail = xp.maximum(special.ndtr(-side * z), 1e-100)
        return self.location + self.scale * side / xp.tan(math.pi * tail)

    def to_z(self, value: Any) -> Any:
        xp = self.namespaces(value)[0]
        distance = (value - self.location) / self.scale
        side = xp.where(distance < 0, -1.0, 1.0)
        return -side * z_of(xp.arctan2(1.0, side * distance) / math.pi)

    def log_density(self: Any, value: Any) -> Any:
        xp = self.namespaces(value)[0]
        return -xp.log1p(((value - self.location) / self.scale) ** 2) - xp.log(math.pi * self.scale)


class StudentTPrior(Prior):
    """Student's t, whose degrees of freedom `df` are fixed."""

    kind: Literal["student_t"] = "student_t"
    support: ClassVar = _REAL

    df: FixedPositive
    location: Number
    scale: Positive

    def from_z(self, z: Any) -> Any:
        xp, special = self.namespaces(z)
        z = xp.clip(z, -FURTHEST_Z / 2, FURTHEST_Z / 2)
        if xp is np:
            distance = -np.sign(z) * special.stdtrit(self.df, special.ndtr(-np.abs(z)))
        else:
            distance = xp.sinh(inverse(lambda arc: self._z_at(xp.sinh(arc)), z, -100.0, 100.0))
        return self.location + self.scale * distance

    def to_z(self, value: Any) -> Any:
        return self._z_at((value - self.location) / self.scale)

    def _z_at(self: Any, distance: Any) -> Any:
        """By the incomplete beta function. That has no finite slope at 0, so a line stands in for it there."""
        xp, special = self.namespaces(distance)
        is_central, is_inner = xp.abs(distance) < 1e-6, xp.abs(distance) < 1
        square = xp.where(is_central, 1.0, distance**2)
        inner = 1 - special.betainc(0.5, self.df / 2, xp.minimum(square, 1.0) / (self.df + xp.minimum(square, 1.0)))
        outer = special.betainc(self.df / 2, 0.5, self.df / (self.df + xp.maximum(square, 0.5)))
        curved = -xp.sign(distance) * z_of(xp.where(is_inner, inner, outer) / 2)
        slope = xp.exp(self._log_peak - normal_log_density(0.0))
        return xp.where(is_central, slope * distance, curved)

    @property
    def _log_peak(self: Any) -> float:
        """The log density at the centre, for a scale of 1."""
        return math.lgamma((self.df + 1) / 2) - math.lgamma(self.df / 2) - math.log(math.pi * self.df) / 2

    def log_density(self: Any, value: Any) -> Any:
        xp = self.namespaces(value)[0]
        distance = (value - self.location) / self.scale
        return self._log_peak - (self.df + 1) / 2 * xp.log1p(distance**2 / self.df) - xp.log(self.scale)


def _log(xp: Any, value: Any) -> Any:
    return xp.log(xp.maximum(value, SMALLEST))
