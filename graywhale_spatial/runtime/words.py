"""Names as people see them, and lists as messages write them."""

import re
import unicodedata
from collections.abc import Iterable

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))
_LOOK_ALIKES = str.maketrans({"\u2010": "-", "\u2011": "-", "ﬀ": "ff", "ﬁ": "fi", "ﬂ": "fl", "ﬃ": "ffi", "ﬄ": "ffl"})
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF10, 0xFF5B) if chr(code).isalnum()}
_SPACES = re.compile(r"[^\S\t\n\r]+")


def as_seen(text: str) -> str:
    """One spelling for all that look alike: accents composed, single plain spaces, and nothing invisible."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE | _LOOK_ALIKES | _FULL_WIDTH))
    return _SPACES.sub(" ", text).strip(" ")


def listed(items: Iterable[str]) -> str:
    """Items in words: a, b and c."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def some(items: Iterable[str], most: int = 5) -> str:
    """The first few in words: a, b and 3 more."""
    distinct = list(dict.fromkeys(items))
    return listed(distinct if len(distinct) <= most + 1 else [*distinct[:most], f"{len(distinct) - most} more"])


def ranges(numbers: Iterable[int]) -> str:
    """Whole numbers in order, with runs closed up: '2-4, 9'."""
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def extent(years: Iterable[int]) -> str:
    """The first and the last: '1990 to 2010'."""
    ordered = sorted(set(years))
    return f"{ordered[0]} to {ordered[-1]}" if len(ordered) > 1 else str(ordered[0])
