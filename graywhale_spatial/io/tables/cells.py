"""What one cell can mean: a number, a year or a span of years, or nothing."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from graywhale_spatial.io.tables.grid import Cell, as_text

LONGEST_NUMBER = 64
LAST_YEAR = 9999
MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d.", "missing", "?", ".", "-", "--"}
FOOTNOTE_MARKS = "*†‡§⁰¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜᵈᵉ"
PLAIN_CHARACTERS = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **dict.fromkeys(map(ord, "‐‑‒–—−"), ord("-")),
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f"), ord(" ")),
    ord("’"): ord("'"),
}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
YEAR = re.compile(r"(\d{1,4})(?:[.,]0{1,2})?|(\d{4})(?:[.,]0+)|X(\d{4})|([12])[, ](\d{3})", re.ASCII)
TWO_YEARS = re.compile(r"X?(\d{4}) ?(/|--?|_|to|(?<=X\d{4})\.) ?(\d{4}|\d{1,2})", re.ASCII)
POWER_OF_TEN = re.compile("10[³⁴⁵⁶]")
DATE = re.compile(r"(\d{4})-(\d\d-\d\d)(?:[ T]00:00:00)?", re.ASCII)


class Fraction(float):
    """A number that was shown as a percentage and has already been divided by 100."""


class Unscaled(float):
    """A number that a workbook shows in thousands or millions, but holds in full."""


class Copied:
    """The content of a merged cell, in any place of its range but the first."""


class CopiedNumber(Copied, float):
    pass


class CopiedText(Copied, str):
    pass


class YearSpan(NamedTuple):
    """The years from `first` to `last`, inclusive."""

    first: int
    last: int


def plain(text: str) -> str:
    """Text with typographic digits, dashes and spaces made plain, and without footnote marks."""
    return (text if text.isascii() else text.translate(PLAIN_CHARACTERS)).strip(FOOTNOTE_MARKS + " ")


@lru_cache(maxsize=4096, typed=True)
def is_missing(cell: Cell) -> bool:
    return plain(cell).casefold() in MISSING if isinstance(cell, str) else cell != cell


def shifted(value: float, power: int) -> float:
    """A number times a power of ten, shifted in decimal so that 21.1 thousands are exactly 21100."""
    return float(Decimal(repr(value)).scaleb(power)) if power else value


def hundredth(value: float) -> Fraction:
    """A percentage as a fraction, shifted in decimal so that 9.4 gives exactly what 0.094 does."""
    return value if isinstance(value, Fraction) else Fraction(shifted(value, -2))


def readings(cell: Cell) -> dict[str, float]:
    """The value of a cell under each decimal mark that makes a number of it."""
    if not isinstance(cell, str):
        return dict.fromkeys(NUMBERS, cell)
    if cell.isascii() and cell.isdigit() and len(cell) <= LONGEST_NUMBER:  # the usual case, made quick
        return dict.fromkeys(NUMBERS, float(cell))
    if POWER_OF_TEN.fullmatch(cell):  # not 10 with a footnote
        return {}
    text = plain(cell)
    digits = text.removesuffix("%").rstrip()
    values = {}
    for mark, pattern in NUMBERS.items():
        if len(digits) <= LONGEST_NUMBER and (match := pattern.fullmatch(digits)):
            bare = digits.replace(match["gap"], "") if match["gap"] else digits
            value = float(bare.replace(",", ".").lower().replace("d", "e"))  # Fortran writes 1.5D+03
            values[mark] = hundredth(value) if text.endswith("%") else value
    return values


def rough_number(cell: Cell) -> float:
    """The value of a cell under the first decimal mark that makes a number of it, or else 0."""
    return float(next(iter(readings(cell).values()), 0.0))


@lru_cache(maxsize=4096, typed=True)
def is_number(cell: Cell) -> bool:
    return not is_missing(cell) and bool(readings(cell))


@lru_cache(maxsize=4096, typed=True)
def span_of(cell: Cell) -> YearSpan | None:
    """The years that a cell names, if any. A season, 1967/68, is its second year; 1967-68 stays a span of two.

    R's column names X1968 and X1967.68 are understood too.
    """
    text = plain(as_text(cell))
    if match := YEAR.fullmatch(text):
        year = int("".join(part for part in match.groups() if part))
        return YearSpan(year, year)
    if not (match := TWO_YEARS.fullmatch(text)):
        return None
    first, last = int(match[1]), int(match[3])
    if len(match[3]) < 4:
        period = 10 ** len(match[3])
        last += first - first % period
        if last < first and last + period <= first + max(1, period // 10):  # 1999-00, but not the month 1968-03
            last += period
    if last < first or last > LAST_YEAR:
        return None
    if match[2] in "/.":
        return YearSpan(last, last) if last == first + 1 else None
    return YearSpan(first, last)


@lru_cache(maxsize=4096, typed=True)
def is_calendar_year(cell: Cell) -> bool:
    """Whether a cell could be a year of four digits, a season or a span."""
    span = span_of(cell)
    return span is not None and span.first >= 1000
