"""Checks on parameters, and on the values that stand where a number may."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from graphlib import CycleError
from typing import TYPE_CHECKING

from graywhale_spatial.components.priors.numeric import error_in
from graywhale_spatial.declarations.base import Domain, Place, Value, marked
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis.checks.structure import group_place
from graywhale_spatial.hypothesis.parameters import (
    PRIORS,
    Parameter,
    in_order,
    start_values,
)
from graywhale_spatial.hypothesis.subclasses import user_defined_classes
from graywhale_spatial.hypothesis.unavailable import is_unavailable, placeholders
from graywhale_spatial.runtime.errors import InputError, suggest

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis

Ranges = dict[str, tuple[float, float]]
NEGLIGIBLE_MASS = 1e-3
"""So much of a prior that is not flat may lie where its parameter makes no sense. Such draws are outside the prior."""


def cycle_fault(hypothesis: Hypothesis) -> Fault | None:
    try:
        in_order(hypothesis.parameters)
    except CycleError as error:
        cycle = error.args[1]
        return Fault(("parameters", cycle[0]), f"defined by itself ({' -> '.join(cycle)}); give one of these a number")
    return None


def faults(hypothesis: Hypothesis, set_aside: Sequence[Place]) -> Iterator[Fault]:
    parameters = hypothesis.parameters
    ranges, fixed = hypothesis.parameter_ranges, hypothesis._fixed
    if broken := list(_quantile_faults(hypothesis)):
        yield from broken
        return
    uses = [(place, mark, value) for place, mark, value in marked(hypothesis) if isinstance(mark, Domain)]
    for name, parameter in parameters.items():
        if parameter.formula is not None:
            uses += [(("parameters", name, "formula"), Domain(), need) for need in parameter.needs]
        if parameter.free:
            yield from _prior_faults(("parameters", name), parameter, ranges[name])
        elif not math.isfinite(fixed.get(name, 0.0)):
            yield Fault(("parameters", name), "the formula gives no finite number; check its logs, roots and divisors")

    idle = _idle_entries(hypothesis)
    used = {value for place, _, value in uses if place[:2] not in idle}
    used |= {need for derived in hypothesis._formulas.values() for need in derived.needs}
    meant = set()
    unused = {f"did you mean '{name}'?" for name in parameters if name not in used}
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


def _idle_entries(hypothesis: Hypothesis) -> set[Place]:
    """The places of the entries of the shared life history that no group takes."""
    shared, lives = hypothesis.life_history, hypothesis.life_histories.values()
    given = shared.given(*type(shared).model_fields)
    taken = {entry for entry in given for life in lives if getattr(life, entry) is getattr(shared, entry)}
    return {("life_history", entry) for entry in given if entry not in taken}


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
        outside = _mass_outside(parameter, domain)
        if is_known and not is_unavailable(parameter) and (outside is None or outside > NEGLIGIBLE_MASS):
            mass = f", with {100 * outside:.2g}% of its prior impossible here" if outside else ""
            yield Fault(
                place, f"'{name}' ranges from {low:g} to {high:g}{mass}; narrow its prior or bounds to stay {domain}"
            )
        elif parameter.start is not None and not domain.holds(parameter.start) and outside is not None:
            yield Fault(place, f"'{name}' starts at {parameter.start:g}, which is impossible here; start it {domain}")


def _mass_outside(parameter: Parameter, domain: Domain) -> float | None:
    """The prior's probability beyond the domain, unless it is flat, names parameters, or has impossible arguments."""
    if parameter.is_flat or parameter.needs or is_unavailable(parameter):
        return None
    if not _has_possible_arguments(parameter):
        return None
    prior, (low, high) = parameter.with_values({}), parameter.outer_range({})
    below = prior.to_z(domain.low) if low < domain.low else -math.inf
    above = prior.to_z(domain.high) if high > domain.high else math.inf
    return (math.erfc(-below / math.sqrt(2)) + math.erfc(above / math.sqrt(2))) / 2


def _has_possible_arguments(parameter: Parameter) -> bool:
    numbers = [(mark, value) for _, mark, value in marked(parameter) if not isinstance(value, str)]
    return all(mark.holds(value) for mark, value in numbers if isinstance(mark, Domain))


def _quantile_faults(hypothesis: Hypothesis) -> Iterator[Fault]:
    """Tries each user-defined prior, with any parameters that it names at their starts."""
    parameters = hypothesis.parameters
    tried = [name for name, each in parameters.items() if any(user_defined_classes(each)) and not each.is_discrete]
    if not tried or any(need not in parameters for each in parameters.values() for need in each.needs):
        return
    if placeholders(hypothesis) or not all(map(_has_possible_arguments, parameters.values())):
        return
    for name in tried:
        try:
            error = error_in(parameters[name].with_values(start_values(parameters)))
        except InputError as failure:
            error = str(failure)
        if error:
            yield Fault(("parameters", name), error)


def _prior_faults(place: Place, parameter: Parameter, ends: tuple[float, float]) -> Iterator[Fault]:
    low, high = ends
    if parameter.is_discrete and math.isfinite(high - low) and (low % 1 or high % 1):
        yield Fault((*place, *parameter.given(*PRIORS)), "both ends must be whole numbers")
    elif low >= high:
        yield Fault(place, f"the low end ({low:g}) is not below the high end ({high:g}); swap them, or fix the value")
    elif parameter.on_logs and low < 0:
        yield Fault(place, f"its prior is on logs, but reaches down to {low:g}; give it bounds above 0")
    elif parameter.is_flat and not parameter.needs and math.isinf(high - low):
        yield Fault(place, "its prior is flat, and so needs finite ends; correct its class")
    elif parameter.start is not None and not low <= parameter.start <= high:
        yield Fault(
            (*place, "start"), f"{parameter.start:g} is outside the bounds; move it to within {low:g} to {high:g}"
        )
    elif parameter.start is not None and parameter.on_logs and parameter.start <= 0:
        yield Fault((*place, "start"), "must be above 0")
    elif parameter.start is not None and parameter.is_discrete and parameter.start % 1:
        yield Fault((*place, "start"), "must be a whole number")
