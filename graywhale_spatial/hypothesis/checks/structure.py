"""Checks on names, and on how groups, areas and years fit together."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from graywhale_spatial.hypothesis.base import Names, Place, Span, marked
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.derived import QUANTITIES, RESULT_NAMES, Derived
from graywhale_spatial.hypothesis.faults import Fault
from graywhale_spatial.runtime.errors import suggest


def name_faults(hypothesis: Hypothesis, set_aside: Sequence[Place]) -> Iterator[Fault]:
    known: dict[str, Iterable[str]] = {
        "area": hypothesis.areas,
        "group": hypothesis.groups,
        "stock": hypothesis.stocks,
        "dispersal": hypothesis.dispersal,
        "environment": hypothesis.environment,
        "fleet": hypothesis.fleets,
        "data set": hypothesis.observations,
        "quantity": QUANTITIES,
    }
    sections = ("areas", "stocks", "dispersal", "environment", "fleets", "observations")
    absent = {place[-1] for place in set_aside if place[0] in sections}
    for place, mark, name in marked(hypothesis):
        if isinstance(mark, Names) and name not in known[mark.kind] and name not in absent:
            yield Fault(place, f"no {mark.kind} '{name}'; {suggest(name, known[mark.kind])}")
    for name, count in Counter(name for stock in hypothesis.stocks.values() for name in stock.groups).items():
        if count > 1:
            yield Fault(group_place(hypothesis, name), "two stocks have a group of this name; rename one")
    for name in hypothesis.derived:
        if name in hypothesis.parameters or name in RESULT_NAMES:
            yield Fault(("derived", name), "a parameter or a built-in result has this name; choose another")
    for name in hypothesis.environment:
        if f"{name}_scores" in hypothesis.parameters:
            yield Fault(("parameters", f"{name}_scores"), f"the deviations of '{name}' have this name; choose another")


def group_place(hypothesis: Hypothesis, group: str) -> Place:
    return ("stocks", hypothesis.stock_of[group], "groups", group)


def outside_years(hypothesis: Hypothesis, place: Place, years: Iterable[int], fix: str) -> Iterator[Fault]:
    if outside := sorted({year for year in years if year not in hypothesis.year_range}):
        listed = ", ".join(map(str, outside[:5])) + (", ..." if len(outside) > 5 else "")
        span = f"{hypothesis.years.from_} to {hypothesis.years.to}"
        yield Fault(place, f"{listed}: outside the model's years, {span}; {fix}")


def empty_area(hypothesis: Hypothesis, place: Place, area: str, doubtful: Sequence[Place]) -> Iterator[Fault]:
    """`doubtful` lists places with faults of their own: a fault in the mixing table may be why the area is empty."""
    if area not in hypothesis.areas or any(each[0] in ("mixing", "stocks") and len(each) < 5 for each in doubtful):
        return
    if not any(hypothesis.is_exposed(group, area) for group in hypothesis.mixing):
        yield Fault(place, f"no group is exposed in '{area}'; give one an entry there in 'mixing'")


def faults(hypothesis: Hypothesis, doubtful: Sequence[Place]) -> Iterator[Fault]:
    move = "move it, or widen 'years'"
    if not any(place[0] == "mixing" for place in doubtful):
        yield from _exposure_faults(hypothesis)
    for name, group in hypothesis.groups.items():
        years = [] if group.start.year is None else [group.start.year]
        yield from outside_years(hypothesis, (*group_place(hypothesis, name), "start", "year"), years, move)
    for name, link in hypothesis.dispersal.items():
        stocks = [hypothesis.stock_of.get(link.from_), hypothesis.stock_of.get(link.to)]
        if link.from_ == link.to:
            yield Fault(("dispersal", name), "'from' and 'to' are the same group; change one")
        elif None not in stocks and stocks[0] != stocks[1]:
            message = f"joins the stocks '{stocks[0]}' and '{stocks[1]}', but stocks never exchange animals"
            yield Fault(("dispersal", name), f"{message}; put both groups in one stock, or remove it")
        yield from outside_years(hypothesis, ("dispersal", name, "pulses"), link.pulses, move)
    for name, event in hypothesis.events.items():
        yield from outside_years(hypothesis, ("events", name, "years"), event.years, move)
    for name, fleet in hypothesis.fleets.items():
        yield from empty_area(hypothesis, ("fleets", name, "area"), fleet.area, doubtful)
        for label, multiplier in fleet.multipliers.items():
            if not any(year in multiplier.years for year in hypothesis.year_range):
                yield Fault(("fleets", name, "multipliers", label, "years"), f"holds none of the model's years; {move}")
    for area in hypothesis.bycatch:
        yield from empty_area(hypothesis, ("bycatch", area), area, doubtful)
    yield from _environment_faults(hypothesis)
    yield from _backwards_faults(hypothesis)
    for name, derived in hypothesis.derived.items():
        if derived.quantity in QUANTITIES and not any(place[:2] == ("derived", name) for place in doubtful):
            yield from derived_faults(hypothesis, ("derived", name), derived)
            yield from empty_area(hypothesis, ("derived", name, "area"), derived.area or "", doubtful)


def _exposure_faults(hypothesis: Hypothesis) -> Iterator[Fault]:
    for name, group in hypothesis.groups.items():
        if not any(hypothesis.is_exposed(name, area) for area in hypothesis.mixing.get(name, {})):
            yield Fault(("mixing", name), f"the group '{name}' occurs nowhere; give it an exposure in some area")
            continue
        for area in group.regulated_by or []:
            if area in hypothesis.areas and not hypothesis.is_exposed(name, area):
                place = (*group_place(hypothesis, name), "regulated_by")
                yield Fault(place, f"the group is not exposed in '{area}'; add it to 'mixing', or remove the area")


def _environment_faults(hypothesis: Hypothesis) -> Iterator[Fault]:
    seen: dict[str, str] = {}
    for name, environment in hypothesis.environment.items():
        place = ("environment", name)
        yield from outside_years(hypothesis, (*place, "event_years"), environment.event_years, "remove them")
        if isinstance(environment.event_deviation, str) and not environment.event_years:
            yield Fault((*place, "event_deviation"), "acts in no year; give 'event_years', or remove it")
        for group in environment.groups or hypothesis.groups:
            if seen.setdefault(group, name) != name:
                yield Fault((*place, "groups"), f"'{group}' already follows '{seen[group]}'; a group has one at most")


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
    tied = {name: {name} for name in groups}
    for names in shared:
        joined = set().union(*(tied.get(name, set()) for name in names))
        tied |= dict.fromkeys(joined, joined)
    for one, other in combinations(backwards, 2):
        if other in tied[one]:
            yield Fault(
                (*group_place(hypothesis, other), "start"),
                f"dispersal, a regulating area or a fleet ties this group to '{one}', so the two cannot both be "
                "solved backwards; give one of them a first-year depletion instead",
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
    yield from outside_years(hypothesis, place, years, "move it, or widen 'years'")
    if derived.statistic == "slope" and first == last:
        yield Fault((*place, "years"), "a slope needs at least two years")
