"""How a prior is declared: a built-in family under the key of its kind, or any family under `prior`."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, WrapSerializer, model_validator

from graywhale_spatial.components.priors.families import ExponentialPrior, GammaPrior
from graywhale_spatial.components.priors.numeric import Family, NumericPrior, Truncated
from graywhale_spatial.components.priors.prior import Prior
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import (
    Declaration,
    Domain,
    FixedNumber,
    FixedPositive,
    Number,
    Positive,
    Value,
    marked,
)
from graywhale_spatial.declarations.trees import rebuilt
from graywhale_spatial.declarations.varying import in_words

Ranges = Mapping[str, tuple[float, float]]
_ENORMOUS = 1e250  # It stands for an infinite argument.


def _without_kind(family: Prior, handler: Any) -> dict[str, Any]:
    """The key under which it stands is its kind."""
    return {key: item for key, item in handler(family).items() if key != "kind"}


_Exponential = Annotated[ExponentialPrior, WrapSerializer(_without_kind)]
_Gamma = Annotated[GammaPrior, WrapSerializer(_without_kind)]


class DeclaredPrior(Declaration):
    """One family with its arguments, and any bounds."""

    uniform: tuple[Number, Number] | None = Field(None, description="Uniform prior: [low, high].")
    log_uniform: tuple[Positive, Positive] | None = Field(None, description="Uniform on logs: [low, high].")
    normal: tuple[Number, Positive] | None = Field(None, description="Normal prior: [mean, SD].")
    log_normal: tuple[Positive, Positive] | None = Field(None, description="Log-normal: [median, SD of the log].")
    beta: tuple[Positive, Positive] | None = Field(None, description="Beta prior: [a, b].")
    whole_numbers: tuple[FixedNumber, FixedNumber] | None = Field(
        None, description="Equal probabilities for each whole number in [low, high]."
    )
    half_normal: Positive | None = Field(None, description="The positive half of a normal about 0 with this SD.")
    exponential: _Exponential | None = Field(None, description='Exponential prior: {"mean": ...} or {"rate": ...}.')
    gamma: _Gamma | None = Field(None, description='Gamma prior: {"shape": ...} with a "rate" or a "scale".')
    cauchy: tuple[Number, Positive] | None = Field(None, description="Cauchy prior: [location, scale].")
    student_t: tuple[FixedPositive, Number, Positive] | None = Field(
        None, description="Student's t: [degrees of freedom, location, scale]."
    )
    prior: Prior | None = Field(None, description='Any prior by its "kind", such as one of your own.')
    bounds: tuple[Number | None, Number | None] | None = Field(
        None, description="Truncates a prior that is not flat to [low, high]; null leaves an end open."
    )

    def _require_one_of(self, keys: tuple[str, ...]) -> None:
        if len(self.given(*keys)) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}")
        if self.bounds and (self.family is None or self.family.is_flat):
            raise ValueError("'bounds' truncates only a single prior that is not flat; remove it here")

    @property
    def family(self) -> Prior | None:
        """The prior before any truncation. Its fields may name parameters."""
        for key in self.given(*FAMILIES):
            given = getattr(self, key)
            if isinstance(given, Prior):
                return given
            cls = _BUILT_IN[key]
            names = [name for name in cls.model_fields if name != "kind"]
            numbers = given if isinstance(given, tuple | list) else [given]
            return cls.model_construct(**dict(zip(names, numbers, strict=True)))
        return None

    @property
    def limits(self) -> tuple[Value, Value]:
        """The lowest and highest value that it allows: its bounds, or else its family's own ends."""
        low, high = self.bounds or (None, None)
        lowest, highest = Family(self._family).support
        return lowest if low is None else low, highest if high is None else high

    @property
    def _family(self) -> Prior:
        family = self.family
        assert family is not None
        return family

    def outer_range(self, ranges: Ranges) -> tuple[float, float]:
        """The widest range that it can have, given those of the parameters that it names."""
        family = self._family
        choices = {}
        for _, domain, name in marked(family):
            if isinstance(domain, Domain) and isinstance(name, str):
                ends = ranges.get(name, (-math.inf, math.inf))
                choices[name] = np.unique(np.clip(ends, max(domain.low, -_ENORMOUS), min(domain.high, _ENORMOUS)))
        corners = [dict(zip(choices, corner, strict=True)) for corner in product(*choices.values())]
        supports = [Family(with_values(family, corner)).support for corner in corners]
        low = float(min(each[0] for each in supports))
        high = float(max(each[1] for each in supports))
        low = -math.inf if low <= -_ENORMOUS / 10 else low
        high = math.inf if high >= _ENORMOUS / 10 else high
        lower, upper = self.bounds or (None, None)
        return max(low, _end(lower, ranges, 0)), min(high, _end(upper, ranges, 1))

    def with_values(self, known: Mapping[str, Any]) -> NumericPrior:
        """The prior itself, given the values of the parameters that it names."""
        family = Family(with_values(self._family, known))
        if not self.bounds:
            return family
        low, high = (known[each] if isinstance(each, str) else each for each in self.bounds)
        return Truncated(family, low, high)

    def __str__(self) -> str:
        (key,) = self.given(*FAMILIES)
        given = getattr(self, key)
        if isinstance(given, Prior):
            text = given.describe()
        else:
            numbers = given if isinstance(given, tuple | list) else [given]
            name = key.replace("_", " " if self._family.is_discrete else "-")
            text = f"{name}({', '.join(map(in_words, numbers))})"
        return f"{text} within [{', '.join(map(in_words, self.limits))}]" if self.bounds else text


FAMILIES = tuple(name for name in DeclaredPrior.model_fields if name != "bounds")
"""The keys that declare a family."""

_BUILT_IN = {kinds.kind_of(cls): cls for cls in kinds.classes(Prior)}


def _end(bound: Value | None, ranges: Ranges, side: int) -> float:
    unbounded = (-math.inf, math.inf)
    if bound is None:
        return unbounded[side]
    return ranges.get(bound, unbounded)[side] if isinstance(bound, str) else bound


def with_values(family: Prior, known: Mapping[str, Any]) -> Prior:
    """A copy whose fields hold the values of the parameters that they name."""
    named = {place for place, mark, value in marked(family) if isinstance(mark, Domain) and isinstance(value, str)}
    return rebuilt(family, lambda place, part: known[part] if place in named else part) if named else family


class MixturePart(DeclaredPrior):
    """One of the priors in a mixture."""

    weight: FixedPositive = Field(1.0, description="Its weight. The weights are divided by their sum.")

    @model_validator(mode="after")
    def _continuous(self) -> Self:
        self._require_one_of(FAMILIES)
        if self._family.is_discrete or any(isinstance(end, str) for end in self.limits):
            raise ValueError("a part of a mixture must be a continuous prior whose ends are plain numbers")
        low, high = self.outer_range({})
        if not low < high:
            raise ValueError("the low end is not below the high end; swap them")
        return self
