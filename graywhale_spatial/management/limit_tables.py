"""A user's tables of catches and surveys, as the strike limit and the catch limit read them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from graywhale_spatial.io.tables import CheckedTable, read_table
from graywhale_spatial.io.tables.catches import unsexed_rows, yearly_totals
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import ranges


def table(source: Any, kind: str) -> CheckedTable:
    if not isinstance(source, CheckedTable):
        return read_table(source, kind)
    if source.kind != kind:
        raise InputError(
            f"{source.name} was read as {source.kind}, where {kind} is needed: give the catches first, then the surveys"
        )
    return source


def catch_table(source: Any) -> CheckedTable:
    """A mapping with a year among its keys is {year: total}; JSON makes those keys text."""
    if not isinstance(source, Mapping) or (source and not any(_is_year(key) for key in source)):
        return table(source, "catches")
    for key, total in source.items():
        if (
            not _is_year(key)
            or isinstance(total, bool)
            or not isinstance(total, Real)
            or not 0 <= float(total) < math.inf
        ):
            raise InputError(f"catches: {key!r} maps to {total!r}; map each whole year to a number, zero or more")
    return CheckedTable("catches", "catches", unsexed_rows((int(key), float(total)) for key, total in source.items()))


def _is_year(key: Any) -> bool:
    return key.isdecimal() if isinstance(key, str) else isinstance(key, Real) and float(key).is_integer()


def yearly_catches(catches: CheckedTable, years: range) -> list[float]:
    """The total of each of the years before a block."""
    if twice := repeated(row["year"] for row in catches.rows):
        raise InputError(f"{catches.name}: more than one catch for {ranges(twice)}; give one total for each year")
    totals = yearly_totals([catches])
    if missing := [each for each in years if each not in totals]:
        raise InputError(
            f"{catches.name}: no catch for {ranges(missing)}. A block that starts in {years.stop} needs every year "
            f"from {years[0]} to {years[-1]}: add them, with 0 for a year without a catch and the expected catch for "
            "one that is still to come"
        )
    return [totals[each] for each in years]


def notes(read: CheckedTable, year: int, earliest: int | None = None) -> list[str]:
    """How a table was read, and which of its years play no part in the block that starts in `year`."""
    found = list(read.notes)
    if unused := [each for each in read.column("year") if each >= year or each < (earliest or each)]:
        what = "catches" if read.kind == "catches" else "surveys"
        counted = f"{earliest} to {year - 1}" if earliest else f"those before {year}"
        found.append(f"the {what} of {ranges(unused)} were not used; only {counted} count")
    return [f"{read.name}: {note}" for note in found]


def repeated(years: Iterable[int]) -> list[int]:
    return [year for year, count in Counter(years).items() if count > 1]
