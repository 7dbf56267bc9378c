"""Turning a column's numbers into numbers of animals, by its header and the `multiplier` setting."""

import math
import re
from decimal import Decimal

from graywhale_spatial.io.tables.cells import Copied, Unscaled
from graywhale_spatial.io.tables.grid import Line, as_text, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers, terms
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.topics import mentions, only_mentions, stem

UNIT_PHRASE = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|(?:\bin |\bx ?(?=1)|×)[^.;:()]{1,30}", re.IGNORECASE)
WEIGHT = "t|tonnes?|tons?|mt|kt|kg|kilograms?|lbs?|pounds|barrels?|bbl|biomass|weight|bwu"
KEEP = "or to 1 to keep the numbers as they are"
PER_UNIT = f"set `multiplier` to the number of animals in one unit, {KEEP}"


class Scale:
    """Reads the columns that hold a table's animals, which all have one scale.

    An `index` may be in any unit. `labels` are cells that stand in for headers, as in a table that lies on its side.
    """

    def __init__(
        self, records: Records, columns: list[int], *, index: bool = False, labels: tuple[str, ...] = ()
    ) -> None:
        self.records = records
        for column in columns:
            _check_quantity(records, column, index)
        headers = [records.headers[column] for column in columns]
        headers = [f"{header} ({label})" for header in headers for label in labels] or headers
        powers = {qualifiers(header).power: header for header in headers}
        self.power = max((power for power in powers if power is not None), default=0)
        multiplier = records.settings.multiplier
        if multiplier is None:
            _check_units(records, headers, index)
            self._check_powers(powers, columns)
        elif self.power and not any(qualifiers(header).unit for header in headers):
            self._check_multiplier(multiplier, powers[self.power])
        self.factor = Decimal(10) ** self.power if multiplier is None else Decimal(repr(multiplier))
        if self.factor != 1:
            records.note(f"{records.names(columns)} multiplied by {as_text(float(self.factor))}")

    def _check_powers(self, powers: dict[int | None, str], columns: list[int]) -> None:
        records = self.records
        if None in powers:
            raise records.error(f"the scale of {quoted(powers[None])} is not clear; {PER_UNIT}")
        if len(powers) > 1:
            one, other = quoted(powers.pop(self.power)), quoted(next(iter(powers.values())))
            raise records.error(
                f"{one} and {other} have different scales; if the first holds for both, "
                f"set `multiplier` to {10**self.power}, and if not, convert one of them"
            )
        if not self.power:
            _check_remarks(records, columns)

    def _check_multiplier(self, multiplier: float, header: str) -> None:
        """The setting is the whole factor, so it must hold the header's."""
        stated = 10**self.power
        if multiplier == 1:
            self.records.doubt(f"{quoted(header)} was not multiplied by {stated}, since `multiplier` is 1")
        elif not 1 / 3 < multiplier / stated < 3:
            raise self.records.error(
                f"{quoted(header)} already means × {stated}, and `multiplier` takes the place of that; "
                f"remove it, or for both factors set `multiplier` to {multiplier * stated:g}"
            )

    def amount(self, line: Line, column: int) -> float | None:
        """The animals in a cell. A merged cell has them once, in its first place."""
        value = self.records.amount(line, column)
        if value and isinstance(line.at(column), Copied):
            self.records.doubt(f"a merged cell under {quoted(self.records.name(column))} was counted only once", line)
            return None
        factor = self.factor.scaleb(-self.power) if isinstance(line.at(column), Unscaled) else self.factor
        return None if value is None else times(self.records, line, column, value, factor)


def times(records: Records, line: Line, column: int, value: float, factor: Decimal) -> float:
    """A product in decimal, so that 21.1 thousands are exactly 21100."""
    product = float(value) if factor == 1 else float(Decimal(repr(value)) * factor)
    if not math.isfinite(product) or (value and not product):
        raise records.fault(line, column, "is out of range once it is multiplied; correct it or `multiplier`")
    return product


def stated_power(records: Records, line: Line, column: int) -> int | None:
    """The power of ten that a cell is written in."""
    return 0 if isinstance(line.at(column), Unscaled) else qualifiers(records.headers[column]).power


def is_error(header: str, others: list[str]) -> bool:
    """Whether a header names an error. Among areas, SE may be the south-east and SD a subdivision."""
    if not qualifiers(header).spread:
        return False
    if not {"se", "sd"} & set(terms(header)):
        return True
    if any(mentions("ne|nw|sw", other) and stem(other, "ne|nw|sw") == stem(header) for other in others):
        return False
    return not stem(header) or any(other != header and stem(other) == stem(header) for other in others)


def _check_quantity(records: Records, column: int, index: bool) -> None:
    """Refuse a column that by its header holds no animals, whoever chose it."""
    header = records.headers[column]
    said = qualifiers(header)
    is_share = said.percent or said.share
    holds = {
        "logarithms": said.log,
        "errors": said.spread if index else is_error(header, records.headers),
        "shares": is_share and not index and not said.limit,
    }
    for what, is_so in holds.items():
        if is_so:
            raise records.unfit(column, f"holds {what}, not numbers of animals")
    is_limit = index and (said.limit or said.side) and not is_share and not mentions("likelihood", header)
    if (is_limit and column not in records.given.values()) or (said.limit and said.side):
        records.doubt(f"{quoted(header)} may be a limit, but was read as the number itself; check `columns`")


def _check_units(records: Records, headers: list[str], index: bool) -> None:
    for header in headers:
        said = qualifiers(header)
        is_percent = said.percent and not said.limit
        if not (said.unit or said.share or is_percent):
            continue
        problem = f"{quoted(header)} does not seem to count single animals"
        if not index or is_percent or mentions(WEIGHT, said.unit or ""):
            raise records.error(f"{problem}; {PER_UNIT}")
        records.doubt(f"{problem}, so it can only be a relative index; {PER_UNIT}")


def _check_remarks(records: Records, columns: list[int]) -> None:
    """A scale may be told in a title, a footnote or a column of units, where it is not sure what it applies to."""
    told = []
    for line in records.grid.remarks:
        cells = [as_text(cell) for cell in line.filled()[:30]]
        if not mentions("effort|km|hours|hooks|prices?|oil", text := " ".join(cells)):
            alone = [] if records.grid.separator == " " else [cell for cell in cells if len(terms(cell)) < 3]
            told += [(line, phrase) for phrase in [*UNIT_PHRASE.findall(text[:1000]), *alone]]
    for column in records.free():
        if only_mentions("units?|scale|uom", records.headers[column]):
            told += [(line, f"({cell})") for cell, line in {line.at(column): line for line in records.lines}.items()]
    for line, phrase in told:
        said = qualifiers(phrase)
        if not said.power and not (mentions(WEIGHT, said.unit or "") and only_mentions(WEIGHT, phrase.strip("()[]"))):
            continue
        problem = f"{quoted(phrase)} may give the unit of {records.names(columns)}"
        fix = f"set `multiplier` to {10**said.power}, {KEEP}" if said.power else PER_UNIT
        if said.power and max(filter(None, records.glance(columns[0])), default=0) >= 1000:
            records.doubt(f"{problem}; {fix}", line)
        else:
            raise records.error(f"{problem}; {fix}", line)
