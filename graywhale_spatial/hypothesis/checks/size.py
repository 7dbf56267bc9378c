"""Checks that a hypothesis is of a size that can be run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.memory import require_memory

_SERIES = {"group": 14, "stock": 10, "area": 6, "fleet": 4}  # the yearly results that a fit reports for each
_LEAST_BATCH = 16
_BATCH_OF_DEVIATIONS = 256
_COPIES_FOR_A_GRADIENT = 6
_BYTES_FOR_AN_OBSERVATION = 50_000  # A summary simulates each a thousand times.

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


def faults(hypothesis: Hypothesis) -> Iterator[Fault]:
    years = hypothesis.years.to - hypothesis.years.from_ + 1
    if years < 2:
        yield Fault(("years",), "'to' must be after 'from'")
    elif years > limits.YEARS or max(abs(hypothesis.years.from_), abs(hypothesis.years.to)) > 100_000:
        yield Fault(("years",), f"a model may run {limits.YEARS:,} calendar years at most; check 'from' and 'to'")
    if len(hypothesis.groups) > limits.GROUPS:
        yield Fault(("stocks",), f"{len(hypothesis.groups):,} groups are more than the limit of {limits.GROUPS}")


def memory_needed(hypothesis: Hypothesis, with_deviations: bool) -> int:
    """About the most bytes that a fit holds at once.

    A gradient keeps several copies of every year's numbers. A summary holds every yearly result twice, for a batch of
    draws or for two steps in each parameter; and in a batch of yearly deviations, for a best fit `with_deviations`.
    Their Hessian is checked when its sparsity is known.
    """
    years, groups = len(hypothesis.year_range), len(hypothesis.groups)
    numbers = groups * len(hypothesis.model_form.sexes) * len(hypothesis.model_form.ages)
    sizes = [groups, len(hypothesis.stocks), len(hypothesis.areas), len(hypothesis.catch_records)]
    series = sum(size * each for size, each in zip(sizes, _SERIES.values(), strict=True))
    effects = sum(len(each.years) for each in hypothesis.random_effects) if with_deviations else 0
    draws = max(_LEAST_BATCH, 1 + 2 * len(hypothesis.free_parameters) + min(2 * effects, _BATCH_OF_DEVIATIONS))
    of_model = 8 * years * max(_COPIES_FOR_A_GRADIENT * numbers, 2 * series * draws)
    return of_model + _BYTES_FOR_AN_OBSERVATION * _rows_of_data(hypothesis)


def _rows_of_data(hypothesis: Hypothesis) -> int:
    return sum(len(table.read().rows) for place, table in hypothesis.tables() if place[0] == "observations")


def require_memory_for(hypothesis: Hypothesis, *, with_deviations: bool = False) -> None:
    """Sizes that are allowed one by one may be too large together. This is no fault: a fit made elsewhere must open."""
    sizes = f"{len(hypothesis.groups):,} groups, {len(hypothesis.areas):,} areas, {len(hypothesis.year_range):,} years"
    ages = f", {hypothesis.max_age + 1} ages" if hypothesis.model_form.has_ages else ""
    rest = f"{len(hypothesis.free_parameters):,} free parameters, {_rows_of_data(hypothesis):,} rows of data"
    work = f"fitting {hypothesis.name} ({sizes}{ages}, {rest})"
    needed = memory_needed(hypothesis, with_deviations)
    require_memory(needed, work, "shorten 'years', lower 'max_age', merge groups or areas, or pool the data")
