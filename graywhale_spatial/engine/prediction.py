"""Calling on the data sets for their distributions, inside compiled code."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from graywhale_spatial.components.distributions.distribution import Distribution
from graywhale_spatial.components.distributions.normal import Covariance, LogNormal
from graywhale_spatial.engine import binding
from graywhale_spatial.engine.binding import StaticDescription
from graywhale_spatial.engine.history import History
from graywhale_spatial.engine.inputs import Inputs
from graywhale_spatial.runtime.errors import InputError, suggest


class Rows:
    """A data set's table, as `Observation.predict` is given it. Each column is an attribute.

    Years and numbers are arrays [row, 1], which combine with the model's [row, draw] and with fields [draw]. Columns
    of areas and groups are for the methods of `History`. The observed column is not there: a prediction must not
    depend on it, since the bootstrap replaces it.

    Examples
    --------
    >>> def predict(self, population, rows):
    ...     return gw.Poisson(rows.hours * population.in_area(rows.area, rows.year).total / 1000)
    """

    def __init__(self, columns: dict[str, Any], covariance: Covariance | None) -> None:
        vars(self).update({"covariance": covariance} | columns)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"rows has no column '{name}' (nor ever the observed one); {suggest(name, vars(self))}")


class DataBlock(NamedTuple):
    """Data sets that are predicted in one call: a single one, or neighbours of a vectorised class."""

    data_set: StaticDescription
    columns: StaticDescription
    needs_scale: bool  # whether any of them is a relative index


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prediction:
    """A block's distribution, as compiled code hands it back. Its `parameters` are [row, draw]."""

    parameters: dict[str, Any]
    family: Any = field(metadata={"static": True})
    correlated: bool = field(metadata={"static": True})

    @classmethod
    def of(cls, distribution: Distribution, shape: tuple[int, ...]) -> "Prediction":
        parameters = {name: jnp.broadcast_to(each, shape) for name, each in distribution._parameters().items()}
        return cls(parameters, type(distribution), isinstance(getattr(distribution, "covariance", None), Covariance))

    def distribution(self, rows: slice, covariance: Any = None) -> Distribution:
        made = object.__new__(self.family)
        vars(made).update({name: each[rows] for name, each in self.parameters.items()})
        if self.correlated:
            made.covariance = covariance
        return made


def predict(block: DataBlock, inputs: Inputs, population: History, covariance: Covariance | None) -> Distribution:
    cls, columns = block.data_set.cls, block.columns.arrays(inputs)
    columns = {name: each[:, None] if name in ("first_year", "year") else each for name, each in columns.items()}
    with binding.blaming("predict", cls):
        distribution = block.data_set.bind(block.data_set.arrays(inputs)).predict(population, Rows(columns, covariance))
    if not isinstance(distribution, LogNormal if block.needs_scale else Distribution):
        wanted = "a gw.LogNormal, since it is relative" if block.needs_scale else "a distribution, such as gw.Poisson"
        raise InputError(f"{cls.__name__}.predict returned {type(distribution).__name__}; it must return {wanted}")
    if getattr(distribution, "covariance", None) is not None and distribution.covariance is not covariance:  # type: ignore[attr-defined]
        raise InputError(f"{cls.__name__}.predict must take its covariance from `rows`; define `covariance_of` for it")
    shape = (len(columns["year"]), inputs.table.shape[-1])
    for name, value in distribution._parameters().items():
        given = np.shape(value)
        if (
            isinstance(value, str)
            or len(given) > 2
            or any(a not in (1, b) for a, b in zip(given[::-1], shape[::-1], strict=False))
        ):
            raise InputError(
                f"{cls.__name__}.predict gave its distribution a '{name}' of shape {given}; it must hold numbers, of "
                f"shape [row, draw] = {shape} or with 1 for either"
            )
    return distribution
