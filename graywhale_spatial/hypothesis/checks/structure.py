"""Checks on names, and on how groups, areas and years fit together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import TYPE_CHECKING

from graywhale_spatial.hypothesis import kinds
from graywhale_spatial.hypothesis.base import Names, Place, Span, marked
from graywhale_spatial.hypothesis.derived import QUANTITIES, RESULT_NAMES, Derived
from graywhale_spatial.hypothesis.faults import Fault, outside_years
from graywhale_spatial.runtime.errors import suggest

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


def name_faults(hypothesis: Hypothesis, set_aside: Sequence[Place]) -> Iterator[Fault]:
    known = cache(hypothesis._names)
    sections = ("areas", "stocks", "dispersal", "environment", "fleets", "observations")
    absent = {place[-1] for place in set_aside if place[0] in sections}
    for place, mark, name in marked(hypothesis):
        if isinstance(mark, Names) and name not in known(mark.kind) and name not in absent:
            yield Fault(place, f"no {mark.kind} '{name}'; {suggest(name, known(mark.kind))}")
    for name, count in Counter(name for stock in hypothesis.stocks.values() for name in stock.groups).items():
        if count > 1:
            yield Fault(group_place(hypothesis, name), "two stocks have a group of this name; rename one")
    for name in hypothesis.derived:
        if name in hypothesis.parameters or name in RESULT_NAMES:
            yield Fault(("derived", name), "a parameter or a built-in result has this name; choose another")
    for section, name, process in hypothesis._processes:
        if process.random_effects and f"{name}_scores" in hypothesis.parameters:
            yield Fault(("parameters", f"{name}_scores"), f"the deviations of '{name}' have this name; choose another")
        if process.random_effects and section != "environment" and name in hypothesis.environment:
            yield Fault((section, name), "an environment has this name, which labels their deviations; choose another")


def group_place(hypothesis: Hypothesis, group: str) -> Place:
    return ("stocks", hypothesis.stock_of[group], "groups", group)


def year_faults(hypothesis: Hypothesis, place: Place, years: Iterable[int], fix: str) -> Iterator[Fault]:
    return (Fault(*each) for each in outside_years(hypothesis, place, years, fix))


def empty_area(hypothesis: Hypothesis, place: Place, area: str, doubtful: Sequence[Place]) -> Iterator[Fault]:
    """`doubtful` lists places with faults of their own: a fault in the mixing table may be why the area is empty."""
    if area not in hypothesis.areas or any(each[0] in ("mixing", "stocks") and len(each) < 5 for each in doubtful):
        return
    if not any(hypothesis.is_exposed(group, area) for group in hypothesis.mixing):
        yield Fault(place, f"no group is exposed in '{area}'; give one an entry there in 'mixing'")


def faults(hypothesis: Hypothesis, doubtful: Sequence[Place]) -> Iterator[Fault]:
    for name, group in hypothesis.groups.items():
        place, years = (*group_place(hypothesis, name), "start", "year"), group.start.year
        yield from year_faults(hypothesis, place, [] if years is None else [years], "move it, or widen 'years'")
    yield from _backwards_faults(hypothesis)
    for name, derived in hypothesis.derived.items():
        if derived.quantity in QUANTITIES and not any(place[:2] == ("derived", name) for place in doubtful):
            yield from derived_faults(hypothesis, ("derived", name), derived)
            yield from empty_area(hypothesis, ("derived", name, "area"), derived.area or "", doubtful)


def _backwards_faults(hypothesis: Hypothesis) -> Iterator[Fault]:
    groups = hypothesis.groups
    backwards = [name for name, group in groups.items() if group.start.year is not None]
    if len(backwards) < 2:
        return
    shared = [[link.from_, link.to] for link in hypothesis.dispersal.values()]
    shared += [
        [name for name in groups if hypothesis.is_exposed(name, each.area)] for each in hypothesis.fleets.values()
    ]
    for name, group in groups.items():
        areas = group.regulated_by or []
        shared.append([name, *(other for other in groups if any(hypothesis.is_exposed(other, a) for a in areas))])
    if any(kinds.is_outside(type(each)) for each in hypothesis.processes.values()):
        shared.append(list(groups))  # Its rate for one group may depend on any other.
    tied = {name: {name} for name in groups}
    for names in shared:
        joined = set().union(*(tied.get(name, set()) for name in names))
        tied |= dict.fromkeys(joined, joined)
    for one, other in combinations(backwards, 2):
        if other in tied[one]:
            yield Fault(
                (*group_place(hypothesis, other), "start"),
                f"dispersal, a regulating area, a fleet or a process of your own ties this group to '{one}', so the "
                "two cannot both be solved backwards; give one of them a first-year depletion instead",
            )


def derived_faults(hypothesis: Hypothesis, place: Place, derived: Derived) -> Iterator[Fault]:
    """Whether a `Derived` picks exactly one number that the hypothesis has."""
    quantity = QUANTITIES[derived.quantity]
    if quantity.needs_ages and hypothesis.aggregated:
        yield Fault((*place, "quantity"), f"the aggregated form has no {derived.quantity}; remove this entry")
    if derived.unit != "group" and derived.unit not in quantity.wider:
        yield Fault((*place, derived.unit), f"{derived.quantity} is not given by {derived.unit}; name a group")
    if not derived.given("group", "stock", "area") and len(hypothesis.groups) > 1:
        yield Fault(place, f"say whose {derived.quantity} with 'group', 'stock' or 'area'")
    if quantity.yearly and not derived.given("year", "statistic"):
        yield Fault(place, f"{derived.quantity} changes by year; give a 'year' or a 'statistic'")
    if not quantity.yearly and derived.given("year", "statistic", "years"):
        yield Fault(place, f"{derived.quantity} has no years; remove 'year', 'years' and 'statistic'")
    first, last = (derived.years or Span()).ends(hypothesis.year_range)
    years = [first, last] if derived.year is None else [derived.year]
    yield from year_faults(hypothesis, place, years, "move it, or widen 'years'")
    if derived.statistic == "slope" and first == last:
        yield Fault((*place, "years"), "a slope needs at least two years")
