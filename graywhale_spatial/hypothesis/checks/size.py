"""Checks that a hypothesis is of a size that can be run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from graywhale_spatial.hypothesis.faults import Fault
from graywhale_spatial.runtime import limits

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
