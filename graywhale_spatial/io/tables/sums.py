"""What may be added up: areas and repeated years, but not alternatives, statistics or a total with its parts."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping

from graywhale_spatial.io.tables.grid import Line, advice, as_text, excerpt, listed, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers, terms
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.scales import is_error
from graywhale_spatial.io.tables.splits import label_columns
from graywhale_spatial.io.tables.topics import (
    ALTERNATIVE,
    MEASURE,
    POPULATION,
    PROVENANCE,
    REMARKS,
    SERIES,
    VERSION,
    mentions,
    only_mentions,
    stem,
)
from graywhale_spatial.io.tables.vocabulary import matches, sex_of

TOTAL = "(grand|sub)?totals?(catch(es)?)?|sum|all(areas|countries|nations|fleets)?|both|combined|overall|world"
TWICE = "a total, which would count twice"

Parts = Mapping[str, Mapping[Hashable, float]]  # the name of each part, with its number in each row or year


def add_up(records: Records, amounts: list[float]) -> float:
    """A sum that does not depend on the order of the rows."""
    try:
        return math.fsum(amounts)
    except OverflowError:
        raise records.error("the numbers are too large to add up; correct them") from None


def low_and_high(parts: Parts) -> list[str]:
    """The names that are lower and higher figures for one catch. 'Lower Bay' and 'Upper Bay' are two places."""
    by_stem: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in parts:
        if not qualifiers(name).spread:
            by_stem[stem(name)].append(name)
    for own, names in by_stem.items():
        sides = {qualifiers(name).side for name in names}
        is_place = own and all(terms(name)[0] in ("lower", "upper") for name in names if qualifiers(name).side)
        if (len(sides) > 1 and not is_place) or (not own and sides != {None} and len(parts) > 1):
            return names
    return []


def not_catches(parts: Parts, *, is_chosen: bool) -> dict[str, str]:
    """The parts that cannot be added to the others, each with what it is. A user's choice yields only to proof."""
    found = {}
    names = list(parts)
    stems = {stem(name): name for name in reversed(names)}
    whole = [name for name, values in parts.items() if all(each.is_integer() for each in values.values())]
    has_counts = any(max(parts[name].values(), default=0) > 5 for name in whole)
    for name, values in parts.items():
        said = qualifiers(name)
        if is_error(name, names) or said.share or said.percent or said.log or said.limit:
            found[name] = "an error, a limit or a share"
        elif is_chosen:
            continue
        elif matches(TOTAL, name) or _is_sum(name, parts):
            found[name] = TWICE
        elif only_mentions(MEASURE, name) or (said.unit and any(not qualifiers(other).unit for other in names)):
            found[name] = "another quantity"
        elif has_counts and name not in whole and max(values.values()) <= 1:
            found[name] = "a share, to judge by its numbers"
        elif mentions("scenario|variant|version", name) or (
            len(name) > 1 and mentions(VERSION, name) and not stem(name, VERSION)
        ):
            found[name] = "one version of the catch"
        elif mentions(VERSION, name) and stems.get(stem(name, VERSION), name) != name:
            found[name] = f"another version of {quoted(stems[stem(name, VERSION)])}"
    return found


def _is_sum(name: str, parts: Parts) -> bool:
    own = parts[name]
    if not 2 < len(parts) < 200 or sum(value > 0 for value in own.values()) < 2:
        return False
    others = [values for other, values in parts.items() if other != name]
    is_equal = all(math.isclose(value, sum(each.get(key, 0) for each in others)) for key, value in own.items())
    return is_equal and sum(any(each.get(key) for key in own) for each in others) > 1


def check_labels(records: Records, column: int, parts: Parts) -> None:
    """Stop unless the rows under all the labels of a column can be added up."""
    if len(parts) < 2:
        return
    header = records.name(column)
    if names := low_and_high(parts):
        problem = f"has a low and a high series ({listed(names)}), which do not add up"
        raise records.error(f"{problem}; {advice('where', *({header: name} for name in names[:3]))}")
    faults = not_catches(parts, is_chosen=column in records.filtered)
    if not records.grid.is_turned and mentions(f"{POPULATION}|country|nation|fleet", header):
        faults = {name: what for name, what in faults.items() if what == TWICE}  # a place may have any name
    faults |= {name: TWICE for name in parts if matches(TOTAL, name)}
    for name, what in faults.items():
        line = next(line for line in records.lines if as_text(line.at(column)).casefold() == name.casefold())
        rest = [each for each in parts if each not in faults] or name
        raise records.error(
            f"{quoted(name)} seems to be {what}; {advice('where', {header: rest})}, or list there all that add up", line
        )


def check_repeats(
    records: Records, repeats: list[tuple[int, Line, Line]], amounts: dict[int, tuple[Hashable, float]]
) -> None:
    """Allow a year to be given again only if the settings say to add, and nothing shows the rows to be alternatives.

    `repeats` holds each such year with two of its lines, and `amounts` the year and number of every line, by its `id`.
    """
    is_added = records.settings.repeated == "add"
    telling = []
    for column in label_columns(records):
        header, labels = records.headers[column], records.labels(column)
        parts: dict[str, dict[Hashable, float]] = defaultdict(lambda: defaultdict(float))
        for key, (year, amount) in amounts.items():
            parts[labels[key]][year] += amount
        names = [name for name in parts if name]
        differs = any(labels[id(one)] != labels[id(other)] for _, one, other in repeats)
        if len(names) > 1 and (mentions("species|taxon", header) or (differs and mentions(ALTERNATIVE, header))):
            choice = advice("where", {records.name(column): names[0]})
            raise records.error(f"has rows for {listed(names)}; {choice}, or list there all that belong together")
        if not differs or (any(records.glance(column)) and not mentions(f"{SERIES}|{POPULATION}", header)):
            continue
        if records.kind == "catches" and "sex" not in records.settled and {"female", "male"} <= set(map(sex_of, names)):
            raise records.error(
                f"{quoted(records.name(column))} holds sexes; {advice('columns', {'sex': records.name(column)})}"
            )
        if not mentions(REMARKS, header):
            check_labels(records, column, {name: parts[name] for name in names})
            telling.append((mentions(PROVENANCE, header), column, names[0]))
    for column in records.filtered - records.used if repeats else ():
        check_labels(records, column, {as_text(line.at(column)): {} for line in records.lines})
    for year, one, other in repeats:
        _check_blocks(records, one, other)
        if not is_added:
            choice = advice("where", {records.name(min(telling)[1]): min(telling)[2]}) if telling else "remove a row"
            raise records.error(
                f'the year {year} is repeated; {choice}, or to add the rows set `repeated` to "add"', one, other
            )
        records.note("a repeated year, added up", one, other)
        if one.cells == other.cells and amounts[id(one)][1] > 1:
            records.doubt("identical rows were added up", one, other)


def _check_blocks(records: Records, one: Line, other: Line) -> None:
    first, second = records.blocks.get(one.number), records.blocks.get(other.number)
    if not first or not second or first is second or not second.heading or records.settings.block:
        return
    heading = excerpt(second.heading)
    said = qualifiers(heading)
    is_other = said.side or said.spread or said.share or mentions(f"{VERSION}|totals?|effort", heading)
    if records.settings.repeated != "add" or (is_other and not second.is_new_page):
        raise records.second_block(second, first)
