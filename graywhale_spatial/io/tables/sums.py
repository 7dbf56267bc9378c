"""What may be added up on request: areas and repeated years, but not alternatives or a total with its parts."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

from graywhale_spatial.io.tables.blocks import second_block
from graywhale_spatial.io.tables.body import is_summary
from graywhale_spatial.io.tables.cells import YearSpan
from graywhale_spatial.io.tables.grid import Line, advice, excerpt, listed, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers, terms
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.scales import is_error
from graywhale_spatial.io.tables.splits import ask_which_rows, label_columns, telling_columns
from graywhale_spatial.io.tables.topics import (
    ALTERNATIVE,
    MEASURE,
    POPULATION,
    REMARKS,
    VERSION,
    is_statistic,
    mentions,
    only_mentions,
    stem,
)
from graywhale_spatial.io.tables.vocabulary import matches
from graywhale_spatial.io.tables.years import kept_years

MOST_COMPARED = 200  # parts, each with every other
REVISION = 1.5  # the factor within which two versions of one catch agree
PLACE_ENDING = r"[ns]?[ew]?|north|south|east|west|\d+"

Numbers = Mapping[Any, float]  # by row or by years


class Amount(NamedTuple):
    line: Line
    span: YearSpan
    number: float
    area: str = ""


def add_up(records: Records, amounts: list[float]) -> float:
    """A sum that does not depend on the order of the rows."""
    try:
        return math.fsum(amounts)
    except OverflowError:
        raise records.error("the numbers are too large to add up; correct them") from None


def obstacle(parts: Mapping[str, Numbers], *, is_chosen: bool, are_places: bool = False) -> str | None:
    """Why these cannot all be added. Parts that the user has named yield only to what their names say outright."""
    pairs = list(combinations(parts, 2)) if len(parts) < MOST_COMPARED else []
    for pair in pairs:
        if _are_low_and_high(*pair):
            return f"{listed(pair)} are a low and a high series, which do not add up"
    for name in parts:
        if not are_places and _describes_others(name, list(parts)):
            return f"{quoted(name)} seems to be an error, a limit or a share"
        if not is_chosen and _is_total(name, parts):
            return f"{quoted(name)} seems to be a total, which would count twice"
        if not is_chosen and not are_places and _is_other_quantity(name, parts):
            return f"{quoted(name)} seems to be another quantity"
        if not is_chosen and (qualifiers(name).side or mentions(VERSION, name)) and not stem(name, VERSION):
            return f"{quoted(name)} seems to be one version of the catch"
    for one, other in pairs if not is_chosen and not are_places else ():
        if _are_versions(one, other, parts):
            return f"{listed([one, other])} seem to be two versions of one catch"
    return None


def _are_low_and_high(one: str, other: str) -> bool:
    """'Lower Bay' and 'Upper Bay' are two places."""
    are_places = stem(one) and all(
        terms(name)[0] in ("lower", "upper") for name in (one, other) if qualifiers(name).side
    )
    return qualifiers(one).side != qualifiers(other).side and stem(one) == stem(other) and not are_places


def _describes_others(name: str, names: list[str]) -> bool:
    return is_error(name, names) if qualifiers(name).spread else is_statistic(name)


def _is_total(name: str, parts: Mapping[str, Numbers]) -> bool:
    """By its name, or because it is the sum of several others in several rows."""
    if (is_summary(name) and len(stem(name)) < 2) or matches("both|combined|world|all(areas|countries|fleets)", name):
        return True
    own, others = parts[name], [values for other, values in parts.items() if other != name]
    if len(parts) >= MOST_COMPARED or sum(value > 0 for value in own.values()) < 2:
        return False
    is_equal = all(math.isclose(value, sum(each.get(key, 0) for each in others)) for key, value in own.items())
    return is_equal and sum(any(each.get(key) for key in own) for each in others) > 1


def _is_other_quantity(name: str, parts: Mapping[str, Numbers]) -> bool:
    """By its name or its unit, or because it holds fractions beside counts."""
    has_own_unit = qualifiers(name).unit and not all(qualifiers(each).unit for each in parts)
    if only_mentions(MEASURE, name) or has_own_unit:
        return True
    if max(parts[name].values(), default=0) > 1 or all(value.is_integer() for value in parts[name].values()):
        return False
    return any(max(each.values()) > 5 and all(map(float.is_integer, each.values())) for each in parts.values() if each)


def _are_versions(one: str, other: str, parts: Mapping[str, Numbers]) -> bool:
    """Whether two names differ only at their ends, and their numbers keep in step.

    'Shore.L' never exceeds 'Shore.H', and 'North 2019' stays near 'North'. Points of the compass are places.
    """
    short, long = sorted((terms(one), terms(other)), key=len)
    rows = [(value, parts[other].get(key, 0.0)) for key, value in parts[one].items()]
    if (mentions(VERSION, one) or mentions(VERSION, other)) and stem(one, VERSION) == stem(other, VERSION):
        return True
    if len(short) < len(long):
        return short == long[: len(short)] and all(max(row) <= REVISION * min(row) for row in rows)
    return may_be_bounds(one, other, parts) and len(short[-1]) <= 2 and len(long[-1]) <= 2


def may_be_bounds(one: str, other: str, parts: Mapping[str, Numbers]) -> bool:
    """Whether two names differ only in their last word, and the numbers of one never exceed those of the other."""
    rows = [(value, parts[other].get(key, 0.0)) for key, value in parts[one].items()]
    is_area = mentions(POPULATION, one) and not mentions(ALTERNATIVE, one)
    is_ordered = all(first <= second for first, second in rows) or all(first >= second for first, second in rows)
    if is_area or not is_ordered or len(terms(one)) < 2 or terms(one)[:-1] != terms(other)[:-1]:
        return False
    return not any(re.fullmatch(PLACE_ENDING, terms(name)[-1]) for name in (one, other))


def check_labels(records: Records, column: int, amounts: list[Amount]) -> None:
    """Stop unless the rows under all the labels of a column can be added up."""
    labels = records.labels(column)
    spelling = {label.casefold(): label for label in reversed(labels.values())}
    parts: dict[str, dict[YearSpan, float]] = defaultdict(lambda: defaultdict(float))
    for line, years, amount, _ in amounts:
        if label := labels[id(line)]:
            parts[spelling[label.casefold()]][years] += amount
    header = records.headers[column]
    are_places = not records.grid.is_turned and mentions(f"{POPULATION}|country|nation|fleet", header)
    is_chosen = column in records.filtered and not any(map(is_summary, parts))
    if len(parts) > 1 and (problem := obstacle(parts, is_chosen=is_chosen, are_places=are_places)):
        example = f'{{"{records.name(column)}": ["VALUE", "VALUE"]}}'
        raise records.error(f"{problem}; among {listed(parts)}, name those that you mean with `where`, as in {example}")


def repeated_rows(records: Records, amounts: list[Amount]) -> list[tuple[int, Line, Line]]:
    """Each year that an area has again, with the two lines."""
    seen: dict[tuple[str, int], Line] = {}
    repeats = []
    for amount in amounts:
        for year in kept_years(records, amount.span):
            if (amount.area, year) in seen:
                repeats.append((year, seen[amount.area, year], amount.line))
            seen[amount.area, year] = amount.line
    return repeats


def check_repeats(records: Records, amounts: list[Amount]) -> None:
    """Allow a year to be given again only if the settings say to add, and nothing shows the rows to be alternatives."""
    repeats = repeated_rows(records, amounts)
    pairs = [(one, other) for _, one, other in repeats]
    telling = telling_columns(records, pairs)
    is_adding = records.settings.repeated == "add"
    for column in label_columns(records):
        header, labels = records.headers[column], records.labels(column)
        names = list(dict.fromkeys(filter(None, (labels[id(line)] for line in records.lines))))
        if len(names) > 1 and mentions(ALTERNATIVE if column in telling else "species|taxon", header):
            choice = advice("where", {records.name(column): names[0]})
            raise records.error(f"has rows for {listed(names)}; {choice}, or list there all that belong together")
        if column in telling:
            records.check_not_sexes(column)
        if column in telling and is_adding and not mentions(REMARKS, header):
            check_labels(records, column, amounts)
    for column in records.filtered - records.used if repeats else ():
        check_labels(records, column, amounts)
    if repeats and not is_adding:
        problem = f"the year {repeats[0][0]} is repeated"
        adding = '; `repeated` "add" adds up the rows of a year, if each is a part of the whole'
        if not ask_which_rows(records, pairs, problem, adding):
            records.ask(f"{problem}, and nothing unused tells the rows apart; remove one{adding}", *pairs[0])
    numbers = {id(amount.line): amount.number for amount in amounts}
    for one, other in pairs if is_adding else ():
        _check_heading(records, one, other)
        records.note("a repeated year, added up", one, other)
        if one.cells == other.cells and numbers[id(one)] > 1:
            records.doubt("identical rows were added up", one, other)


def _check_heading(records: Records, one: Line, other: Line) -> None:
    """Rows under a second heading are added only if that may be the name of a place."""
    first, second = records.blocks[one.number], records.blocks[other.number]
    if first is second or not second.heading or second.is_new_page or records.settings.block:
        return
    heading = excerpt(second.heading)
    if qualifiers(heading).side or is_statistic(heading) or mentions(f"{VERSION}|totals?|effort", heading):
        raise second_block(records.grid, second, first)
