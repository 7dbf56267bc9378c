"""The priors that a parameter may have. `parameters/priors.py` has their quantile functions."""

import math
from typing import Any, Self

from pydantic import Field, model_validator

from graywhale_spatial.declarations.base import Declaration, FixedNumber, FixedPositive, Number, Positive, Value
from graywhale_spatial.declarations.varying import in_words

FAMILIES = ("uniform", "log_uniform", "normal", "log_normal", "beta", "whole_numbers")
FAMILIES += ("half_normal", "exponential", "gamma")  # type: ignore[assignment]
SUPPORTS = {"normal": (-math.inf, math.inf), "beta": (0.0, 1.0)}
SUPPORTS |= dict.fromkeys(("log_normal", "half_normal", "exponential", "gamma"), (0.0, math.inf))
"""The range of each family that `bounds` may truncate."""


class _Scaled(Declaration):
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
        if len(self.given(*(names := [name for name in type(self).model_fields if name != "shape"]))) != 1:
            raise ValueError(f"give either {' or '.join(names)}")
        return self


class Exponential(_Scaled):
    """An exponential prior."""

    mean: Positive | None = Field(None, description="The mean, which is 1/rate.")


class Gamma(_Scaled):
    """A gamma prior."""

    shape: Positive = Field(description="The shape.")
    scale: Positive | None = Field(None, description="The scale, which is 1/rate.")


class Prior(Declaration):
    """One family, with its arguments."""

    uniform: tuple[Number, Number] | None = Field(None, description="Uniform prior: [low, high].")
    log_uniform: tuple[Positive, Positive] | None = Field(None, description="Uniform on logs: [low, high].")
    normal: tuple[Number, Positive] | None = Field(None, description="Normal prior: [mean, SD].")
    log_normal: tuple[Positive, Positive] | None = Field(None, description="Log-normal: [median, SD of the log].")
    beta: tuple[Positive, Positive] | None = Field(None, description="Beta prior: [a, b].")
    whole_numbers: tuple[FixedNumber, FixedNumber] | None = Field(
        None, description="Equal chances for each whole number in [low, high]."
    )
    half_normal: Positive | None = Field(None, description="The positive half of a normal about 0 with this SD.")
    exponential: Exponential | None = Field(None, description='Exponential prior: {"mean": ...} or {"rate": ...}.')
    gamma: Gamma | None = Field(None, description='Gamma prior: {"shape": ...} with a "rate" or a "scale".')
    bounds: tuple[Number | None, Number | None] | None = Field(
        None, description="Truncates a prior that has no ends of its own to [low, high]; null leaves an end open."
    )

    def _require_one_of(self, kinds: tuple[str, ...]) -> None:
        if len(self.given(*kinds)) != 1:
            raise ValueError(f"give exactly one of {', '.join(kinds)}")
        if self.bounds and self.kind not in SUPPORTS:
            raise ValueError(f"'bounds' truncates only these priors: {', '.join(SUPPORTS)}; remove it here")

    @property
    def kind(self) -> str:
        return self.given(*FAMILIES)[0]

    @property
    def arguments(self) -> tuple[Value, ...]:
        """The prior's numbers: as they are written, or for a gamma or exponential the shape, scale and rate."""
        if scaled := self.gamma or self.exponential:
            scale = self.gamma.scale if self.gamma else getattr(scaled, "mean", None)
            return tuple(1.0 if each is None else each for each in (getattr(scaled, "shape", None), scale, scaled.rate))
        return getattr(self, self.kind) if self.half_normal is None else (0.0, self.half_normal)

    @property
    def limits(self) -> tuple[Value, Value]:
        """The lowest and highest value that the prior allows."""
        if self.kind not in SUPPORTS:
            return self.arguments[0], self.arguments[1]
        low, high = self.bounds or (None, None)
        return (SUPPORTS[self.kind][0] if low is None else low, SUPPORTS[self.kind][1] if high is None else high)

    @property
    def support(self) -> tuple[float, float]:
        """The widest range that its family can have."""
        return SUPPORTS.get(self.kind, (0.0 if self.log_uniform else -math.inf, math.inf))

    def mass_outside(self, low: float, high: float) -> float | None:
        """The prior's chance of a value beyond these ends, if it is of the normal kind and its numbers are plain."""
        numbers: Any = (*self.arguments, *self.limits)
        if self.kind not in ("normal", "log_normal", "half_normal") or any(isinstance(each, str) for each in numbers):
            return None
        centre, sd, first, last = numbers

        def below(value: float) -> float:
            value = min(max(value, first, self.support[0]), last)
            distance = value - centre if not self.log_normal else math.log(value / centre) if value > 0 else -math.inf
            return math.erfc(-distance / sd / math.sqrt(2)) / 2

        whole = below(last) - below(first) if sd > 0 and (centre > 0 or not self.log_normal) else 0.0
        return 1 - (below(high) - below(low)) / whole if whole > 0 else None

    def __str__(self) -> str:
        given = getattr(self, self.kind)
        numbers = given if isinstance(given, tuple | list) else [given]
        text = given.in_words() if isinstance(given, Declaration) else ", ".join(map(in_words, numbers))
        text = f"{self.kind.replace('_', ' ' if self.whole_numbers else '-')}({text})"
        return text + (f" within [{', '.join(map(in_words, self.limits))}]" if self.bounds else "")


class MixturePart(Prior):
    """One of the priors in a mixture."""

    weight: FixedPositive = Field(1.0, description="Its weight. The weights are divided by their sum.")

    @model_validator(mode="after")
    def _continuous(self) -> Self:
        self._require_one_of(FAMILIES)
        if self.whole_numbers or any(isinstance(end, str) for end in self.limits):
            raise ValueError("a part of a mixture must be a continuous prior whose ends are plain numbers")
        if not self.ends[0] < self.ends[1]:
            raise ValueError("the low end is not below the high end; swap them")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        """Its lowest and highest value."""
        return max(float(self.limits[0]), self.support[0]), min(float(self.limits[1]), self.support[1])
