"""What a kind of data provides, and the pieces that kinds share.

A kind is a module with `RECORDS` (the yearly records that it reads), `declare(builder, rows)` and `predict(run)`.
All data sets of one kind are predicted together, so their number does not lengthen compilation.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.hypothesis.observed import Record

Rows = Sequence[tuple[Any, Record]]
"""Each observation of a kind, with the data set that declares it."""


class Prediction(NamedTuple):
    """Each is [observation, draw]. `spread` is the variance added to the data's own; for counts, the dispersion."""

    mean: Array
    spread: Array


def declare_years(builder: Builder, kind: str, rows: Rows) -> None:
    first = builder.hypothesis.years.from_
    builder.numbers(f"{kind}_year", (kind,), [record.year - first for _, record in rows], np.int32)


def span_weights(builder: Builder, rows: Rows, weigh: Callable[[int], Any] = lambda years: 1 / years) -> np.ndarray:
    """Weights [observation, year] over each observation's span of years: by default those of a mean."""
    weights = np.zeros((len(rows), len(builder.hypothesis.year_range)))
    for row, (_, record) in zip(weights, rows, strict=True):
        row[builder.during(range(record.first_year, record.year + 1))] = weigh(record.year - record.first_year + 1)
    return weights
