"""Parameters: each is declared once, as fixed, as a formula, or with a prior that every fitting method reads."""

import math
from collections.abc import Mapping
from graphlib import TopologicalSorter
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_serializer, model_validator

from graywhale_spatial.components.priors import FAMILIES, MixturePart, Prior
from graywhale_spatial.declarations import formulas
from graywhale_spatial.declarations.base import PlainNumber, Value
from graywhale_spatial.declarations.varying import in_words

PRIORS = (*FAMILIES, "mixture")
KINDS = ("value", "formula", *PRIORS)
_RESERVED = ("chain", "draw", "year")


def _identifier(name: str) -> str:
    if not (name.isidentifier() and name.isascii()):
        raise ValueError("a parameter's name has only the letters a to z, digits and _, and no digit first")
    if name in _RESERVED:
        raise ValueError(f"'{name}' labels an axis of the results; choose another name")
    return name


ParameterName = Annotated[str, AfterValidator(_identifier)]


class Parameter(Prior):
    """A named number. A bare number fixes it; a prior frees it. A prior's arguments may be parameters.

    Examples
    --------
    >>> print(gw.Parameter(normal=(0.98, 0.01), bounds=(0.9, 0.999)))
    normal(0.98, 0.01) within [0.9, 0.999]
    >>> gw.Parameter(formula="survival - gap").needs
    ['survival', 'gap']
    """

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
        return {"value": given} if isinstance(given, Real) else given

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self._require_one_of(KINDS)
        if self.start is not None and not self.free:
            raise ValueError("only a parameter with a prior has a 'start'; remove it")
        if self.formula is not None:
            formulas.names_in(self.formula)
        return self

    @model_serializer(mode="wrap")
    def _to_number(self, handler: Any) -> Any:
        return self.value if self.value is not None and self.description is None else handler(self)

    @property
    def kind(self) -> str:
        return self.given(*KINDS)[0]

    @property
    def free(self) -> bool:
        return self.kind in PRIORS

    @property
    def arguments(self) -> tuple[Value, ...]:
        """The numbers of the prior."""
        if self.mixture:
            return tuple(each for part in self.mixture for each in (part.weight, *part.arguments))
        return super().arguments

    @property
    def limits(self) -> tuple[Value, Value]:
        """The lowest and highest value that the prior allows."""
        if self.mixture:
            return min(part.ends[0] for part in self.mixture), max(part.ends[1] for part in self.mixture)
        return super().limits

    @property
    def needs(self) -> list[str]:
        """The parameters that this one is defined by."""
        if self.formula is not None:
            return formulas.names_in(self.formula)
        return [each for each in (*self.arguments, *self.limits) if isinstance(each, str)] if self.free else []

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
    unknown = (-math.inf, math.inf)

    def end(limit: float | str, side: int) -> float:
        return ranges.get(limit, unknown)[side] if isinstance(limit, str) else limit

    for name in in_order(parameters):
        parameter = parameters[name]
        if parameter.free:
            low, high = parameter.support
            ranges[name] = (max(low, end(parameter.limits[0], 0)), min(high, end(parameter.limits[1], 1)))
        ranges.setdefault(name, unknown)
    return ranges
