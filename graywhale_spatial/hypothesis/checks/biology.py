"""Checks that each group's life history is complete, and that its options go together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from graywhale_spatial.declarations.base import Place, Value
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.declarations.sources import Table
from graywhale_spatial.declarations.trees import parts
from graywhale_spatial.hypothesis.biology import LifeHistory
from graywhale_spatial.hypothesis.checks.interface import interface_errors
from graywhale_spatial.hypothesis.checks.numbers import Ranges, range_of
from graywhale_spatial.hypothesis.checks.structure import group_place
from graywhale_spatial.hypothesis.forms import LifeHistoryError
from graywhale_spatial.hypothesis.schedules import MaturityTable, RateByYear
from graywhale_spatial.hypothesis.unavailable import Unavailable
from graywhale_spatial.runtime.errors import InputError

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


def faults(hypothesis: Hypothesis, set_aside: Sequence[Place]) -> Iterator[Fault]:
    if ("form",) in set_aside or ("max_age",) in set_aside:
        return
    ranges, form = hypothesis.parameter_ranges, hypothesis.model_form

    def highest(value: Value) -> float:
        high = ranges.get(value, (0, 0))[1] if isinstance(value, str) else value
        return high if high < float("inf") else 0

    unlimited = hypothesis.groups_without_capacity
    if not any("life_history" in place for place in set_aside):
        for name, life in hypothesis.life_histories.items():
            own = hypothesis.groups[name].life_history
            if name in unlimited and any(place[:4] == group_place(hypothesis, name) for place in set_aside):
                continue  # Its capacity may be what was set aside.
            try:
                errors = list(_table_errors(life)) or list(form.life_history_errors(life, name not in unlimited))
            except InputError:
                continue  # A table that cannot be read is reported with the other tables.
            if life.maturity and form.has_ages:
                ages = [life.maturity.age_at_first_birth or 0, life.maturity.midpoint or 0]
                ages += [life.inertia.maturity.latest] if life.inertia and life.inertia.maturity else []
                if (oldest := max(map(highest, ages))) > hypothesis.max_age:
                    errors.append(("maturity", f"age {oldest:g} is beyond the plus group; raise 'max_age'"))
                errors += _inherited_maturity(hypothesis, life, ranges)
            errors += _regulation_errors(hypothesis, life)
            for entry, message in errors:
                holder = group_place(hypothesis, name) if own and own.given(entry) else ()
                yield Fault((*holder, "life_history", entry), message, unfinished=not life.given(entry))
    yield from _age_faults(hypothesis)


def _table_errors(life: LifeHistory) -> Iterator[LifeHistoryError]:
    for place, part in parts(life, within=Table):
        if isinstance(part, RateByYear | MaturityTable):
            yield from ((str(place[0]), message) for message in part.errors())


def _inherited_maturity(hypothesis: Hypothesis, life: LifeHistory, ranges: Ranges) -> Iterator[LifeHistoryError]:
    """Whole age classes breed, within limits. Any other first age would not be steady at capacity."""
    limits = life.inertia and life.inertia.maturity
    first = life.maturity and life.maturity.age_at_first_birth
    if not limits or not first:
        return
    low, high = range_of(first, ranges)
    parameter = hypothesis.parameters.get(first) if isinstance(first, str) else None
    if not math.isfinite(high - low):
        return
    if low % 1 or (low < high and not (parameter and parameter.is_discrete)):
        yield "maturity", "with inherited maturity, age_at_first_birth must be a whole number; fix it, or its prior"
    if low < range_of(limits.earliest, ranges)[1] < math.inf or high > range_of(limits.latest, ranges)[0] > -math.inf:
        yield "inertia", "maturity's 'earliest' and 'latest' must enclose age_at_first_birth; widen them"


def _regulation_errors(hypothesis: Hypothesis, life: LifeHistory) -> Iterator[LifeHistoryError]:
    regulation = life.density_dependence.regulation
    if isinstance(regulation, Unavailable):
        return
    if mistakes := list(interface_errors(type(regulation))):
        yield from (("density", message) for message in mistakes)
        return
    for error in regulation.faults(hypothesis) or ():
        yield "density", error if isinstance(error, str) else f"{error[0]}: {error[1]}"


def _age_faults(hypothesis: Hypothesis) -> Iterator[Fault]:
    if not hypothesis.model_form.has_ages:
        return
    oldest = hypothesis.max_age
    if hypothesis.reporting.replacement_yield_from_age > oldest:
        yield Fault(("reporting", "replacement_yield_from_age"), f"is beyond the plus group; give {oldest} or less")
    for name, group in hypothesis.groups.items():
        if group.start.harvested_from_age > oldest:
            place = (*group_place(hypothesis, name), "start", "harvested_from_age")
            yield Fault(place, f"is beyond the plus group; give {oldest} or less")
