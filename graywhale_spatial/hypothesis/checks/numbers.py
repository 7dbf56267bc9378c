"""Checks on parameters, and on the values that stand where a number may."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from graphlib import CycleError
from typing import TYPE_CHECKING

from graywhale_spatial.declarations.base import Domain, Place, Value, marked
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis.checks.structure import group_place
from graywhale_spatial.hypothesis.parameters import Parameter, fixed_values, in_order, outer_ranges
from graywhale_spatial.hypothesis.unavailable import placeholders
from graywhale_spatial.runtime.errors import suggest

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis

Ranges = dict[str, tuple[float, float]]
NEGLIGIBLE_MASS = 1e-3
"""So much of a normal prior may lie where its parameter makes no sense. Such draws are outside the prior."""


def cycle_fault(hypothesis: Hypothesis) -> Fault | None:
    try:
        in_order(hypothesis.parameters)
    except CycleError as error:
        cycle = error.args[1]
        return Fault(("parameters", cycle[0]), f"defined by itself ({' -> '.join(cycle)}); give one of these a number")
    return None


def faults(hypothesis: Hypothesis, set_aside: Sequence[Place]) -> Iterator[Fault]:
    parameters = hypothesis.parameters
    ranges, fixed = outer_ranges(parameters), fixed_values(parameters)
    uses = [(place, mark, value) for place, mark, value in marked(hypothesis) if isinstance(mark, Domain)]
    for name, parameter in parameters.items():
        if parameter.formula is not None:
            uses += [(("parameters", name, "formula"), Domain(), need) for need in parameter.needs]
        if parameter.free:
            yield from _prior_faults(("parameters", name), parameter, ranges[name])
        elif not math.isfinite(fixed.get(name, 0.0)):
            yield Fault(("parameters", name), "the formula gives no finite number; check its logs, roots and divisors")

    used = {value for place, _, value in uses if not _overridden(hypothesis, place)}
    used |= {need for derived in hypothesis._formulas.values() for need in derived.needs}
    meant, unused = set(), {f"did you mean '{name}'?" for name in parameters if name not in used}
    for place, domain, value in uses:
        if not isinstance(value, str):
            if not domain.holds(value):
                yield Fault(place, f"{value:g} is impossible here; give a value {domain}")
        elif value in parameters:
            yield from _range_faults(place, domain, value, parameters[value], ranges[value], value in fixed)
        elif ("parameters", value) not in set_aside and ("parameters",) not in set_aside:
            fix = suggest(value, parameters)
            meant.add(fix)
            misspelt = fix in unused
            yield Fault(
                place,
                f"no parameter '{value}'; {fix if 'mean' in fix else 'declare it under parameters'}",
                not misspelt,
            )

    yield from _order_faults(hypothesis, ranges)

    for name, parameter in () if placeholders(hypothesis) else parameters.items():
        is_result = parameter.formula is not None and name not in fixed
        if name not in used and not is_result and not set_aside and f"did you mean '{name}'?" not in meant:
            yield Fault(("parameters", name), "is not used; use it, or remove it (with null, if it is inherited)", True)


def _overridden(hypothesis: Hypothesis, place: Place) -> bool:
    """Whether the place is in an entry of the shared life history that every group replaces."""
    if place[0] != "life_history":
        return False
    entries = ("survival", "survival_by_age") if str(place[1]).startswith("survival") else (str(place[1]),)
    return all(group.life_history and group.life_history.given(*entries) for group in hypothesis.groups.values())


def range_of(value: Value, ranges: Ranges) -> tuple[float, float]:
    return ranges.get(value, (-math.inf, math.inf)) if isinstance(value, str) else (value, value)


def _order_faults(hypothesis: Hypothesis, ranges: Ranges) -> Iterator[Fault]:
    for name, derived in hypothesis.derived.items():
        low, high = derived.at_least, derived.at_most
        if low is not None and high is not None and range_of(low, ranges)[0] > range_of(high, ranges)[1]:
            yield Fault(("derived", name), "at_least is above at_most, so no draw is possible; swap them")
    for name, group in hypothesis.groups.items():
        search = group.start.solve_capacity
        if search and range_of(search.between[0], ranges)[0] >= range_of(search.between[1], ranges)[1]:
            place = (*group_place(hypothesis, name), "start", "solve_capacity", "between")
            yield Fault(place, "the low end is not below the high end; swap them")


def _range_faults(
    place: Place, domain: Domain, name: str, parameter: Parameter, ends: tuple[float, float], is_fixed: bool
) -> Iterator[Fault]:
    """A prior may touch an open end of the domain. The range of a formula is checked as the model runs."""
    low, high = ends
    if is_fixed and not domain.holds(low):
        yield Fault(place, f"'{name}' is {low:g}, which is impossible here; give a value {domain}")
    elif domain.fixed and not is_fixed:
        yield Fault(place, f"this number cannot be estimated; fix '{name}', or write a number here")
    elif parameter.free and (low < domain.low or high > domain.high):
        is_known = not any(isinstance(limit, str) for limit in parameter.limits) or math.isfinite(high - low)
        outside = parameter.mass_outside(domain.low, domain.high)
        if is_known and (outside is None or outside > NEGLIGIBLE_MASS):
            mass = f", with {100 * outside:.2g}% of its prior impossible here" if outside else ""
            yield Fault(
                place, f"'{name}' ranges from {low:g} to {high:g}{mass}; narrow its prior or bounds to stay {domain}"
            )
        elif parameter.start is not None and not domain.holds(parameter.start) and outside is not None:
            yield Fault(place, f"'{name}' starts at {parameter.start:g}, which is impossible here; start it {domain}")


def _prior_faults(place: Place, parameter: Parameter, ends: tuple[float, float]) -> Iterator[Fault]:
    low, high = ends
    if parameter.whole_numbers and math.isfinite(high - low) and (low % 1 or high % 1):
        yield Fault((*place, "whole_numbers"), "both ends must be whole numbers")
    elif low >= high:
        yield Fault(place, f"the low end ({low:g}) is not below the high end ({high:g}); swap them, or fix the value")
    elif parameter.start is not None and not low <= parameter.start <= high:
        yield Fault(
            (*place, "start"), f"{parameter.start:g} is outside the bounds; move it to within {low:g} to {high:g}"
        )
    elif parameter.start is not None and parameter.log_normal and parameter.start <= 0:
        yield Fault((*place, "start"), "must be above 0")
    elif parameter.start is not None and parameter.whole_numbers and parameter.start % 1:
        yield Fault((*place, "start"), "must be a whole number")
