"""Parameters: each is declared once, as fixed, as a formula, or with a prior that every fitting method reads."""

import math
from collections.abc import Mapping
from graphlib import TopologicalSorter
from numbers import Real
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_serializer, model_validator

from graywhale_spatial.components.priors.declared import FAMILIES, DeclaredPrior, MixturePart, Ranges
from graywhale_spatial.components.priors.numeric import MixturePrior, NumericPrior
from graywhale_spatial.components.priors.prior import Prior
from graywhale_spatial.declarations import formulas
from graywhale_spatial.declarations.base import Domain, Nameable, PlainNumber, Value, marked
from graywhale_spatial.declarations.varying import in_words

PRIORS = (*FAMILIES, "mixture")
KINDS = ("value", "formula", *PRIORS)
RESERVED_NAMES = ("chain", "draw", "year")


def _identifier(name: str) -> str:
    if not (name.isidentifier() and name.isascii()):
        raise ValueError("a parameter's name has only the letters a to z, digits and _, and no digit first")
    if name in RESERVED_NAMES:
        raise ValueError(f"'{name}' labels an axis of the results; choose another name")
    return name


ParameterName = Annotated[str, AfterValidator(_identifier)]


class Parameter(Nameable, DeclaredPrior):
    """A named number. A bare number fixes it; a prior frees it. A prior's arguments may be parameters.

    It may stand wherever its name may. One object is one parameter, however many places hold it.

    Examples
    --------
    >>> print(gw.Parameter(normal=(0.98, 0.01), bounds=(0.9, 0.999)))
    normal(0.98, 0.01) within [0.9, 0.999]
    >>> gw.Parameter(formula="survival - gap").needs
    ['survival', 'gap']
    """

    _named_as: ClassVar = "parameter"

    value: PlainNumber | None = Field(None, description="The fixed value.")
    formula: str | None = Field(None, description='Arithmetic on other parameters, such as "survival - gap".')
    mixture: list[MixturePart] | None = Field(None, min_length=2, description="Several priors, each with a weight.")
    start: PlainNumber | None = Field(None, description="Where searches begin. Default: the prior's median.")
    description: str | None = Field(None, description="What it means, for reports.")

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        if isinstance(given, str | bool | list):
            raise ValueError('give a number, a prior such as {"uniform": [0, 1]}, or {"formula": "..."}')
        if isinstance(given, Prior) or (isinstance(given, dict) and "kind" in given):
            return {"prior": given}
        return {"value": given} if isinstance(given, Real) else given

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self._require_one_of(KINDS)
        if self.name is not None:
            _identifier(self.name)
        if self.start is not None and not self.free:
            raise ValueError("only a parameter with a prior has a 'start'; remove it")
        if self.formula is not None:
            formulas.names_in(self.formula)
        return self

    @model_serializer(mode="wrap")
    def _to_number(self, handler: Any) -> Any:
        return self.value if self.value is not None and self.description is None else handler(self)

    @property
    def free(self) -> bool:
        return self.value is None and self.formula is None

    # The next four are as for a `Prior`. None holds of a mixture.

    @property
    def on_logs(self) -> bool:
        return bool(self.family and self.family.on_logs)

    @property
    def is_flat(self) -> bool:
        return bool(self.family and self.family.is_flat)

    @property
    def is_normal(self) -> bool:
        return bool(self.family and self.family.is_normal)

    @property
    def is_discrete(self) -> bool:
        return bool(self.family and self.family.is_discrete)

    @property
    def limits(self) -> tuple[Value, Value]:
        """The lowest and highest value that the prior allows."""
        return self.outer_range({}) if self.mixture else super().limits

    @property
    def needs(self) -> list[str]:
        """The parameters that this one is defined by."""
        if self.formula is not None:
            return formulas.names_in(self.formula)
        return [value for _, mark, value in marked(self) if isinstance(mark, Domain) and isinstance(value, str)]

    def outer_range(self, ranges: Ranges) -> tuple[float, float]:
        if not self.mixture:
            return super().outer_range(ranges)
        lows, highs = zip(*(part.outer_range(ranges) for part in self.mixture), strict=True)
        return min(lows), max(highs)

    def with_values(self, known: Mapping[str, Any]) -> NumericPrior:
        if not self.mixture:
            return super().with_values(known)
        weights = [known[part.weight] if isinstance(part.weight, str) else part.weight for part in self.mixture]
        fixed = {name: (value, value) for name, value in known.items() if isinstance(value, float)}
        ends = [part.outer_range(fixed) for part in self.mixture]
        return MixturePrior([part.with_values(known) for part in self.mixture], weights, ends)

    def __str__(self) -> str:
        if self.mixture:
            return f"mixture({' + '.join(f'{in_words(part.weight)} × {part}' for part in self.mixture)})"
        return super().__str__() if self.free else self.formula or f"{self.value:g}"


def in_order(parameters: Mapping[str, Parameter]) -> list[str]:
    """The names, each after those that it needs. Raises graphlib.CycleError."""
    graph = {name: [need for need in each.needs if need in parameters] for name, each in parameters.items()}
    return list(TopologicalSorter(graph).static_order())


def fixed_values(parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """The parameters that no fit can move: numbers, and formulas of numbers."""
    fixed: dict[str, float] = {}
    for name in in_order(parameters):
        parameter = parameters[name]
        if parameter.value is not None:
            fixed[name] = parameter.value
        elif parameter.formula is not None and all(need in fixed for need in parameter.needs):
            with np.errstate(all="ignore"):
                known = {need: np.float64(fixed[need]) for need in parameter.needs}
                fixed[name] = float(formulas.evaluate(parameter.formula, known, np))
    return fixed


def outer_ranges(parameters: Mapping[str, Parameter]) -> dict[str, tuple[float, float]]:
    """The widest range of each parameter. That of a formula of free parameters is not known, and is left open."""
    ranges = {name: (value, value) for name, value in fixed_values(parameters).items()}
    for name in in_order(parameters):
        parameter = parameters[name]
        if parameter.free:
            ranges[name] = parameter.outer_range(ranges)
        ranges.setdefault(name, (-math.inf, math.inf))
    return ranges


def start_values(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """Each parameter where searches begin: at its `start`, or else at its prior's median given the others."""
    known: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        for name in in_order(parameters):
            parameter = parameters[name]
            if parameter.formula is not None:
                value = formulas.evaluate(parameter.formula, known, np)
            elif parameter.free and parameter.start is None:
                value = parameter.with_values(known).from_z(0.0)
            else:
                value = parameter.start if parameter.free else parameter.value
            known[name] = np.float64(value)
    return known
