"""Figures that look the same whatever the user's Matplotlib settings are, in fonts that have their letters."""

import io
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_FONT = "DejaVu Sans"  # It comes with Matplotlib.
_NOT_OF_LOOKS = ("backend", "interactive", "toolbar", "webagg", "savefig.directory")
_DEFAULTS: Any = {
    key: value for key, value in dict.items(matplotlib.rcParamsDefault) if not key.startswith(_NOT_OF_LOOKS)
}
_lock = threading.RLock()


@contextmanager
def default_settings(**more: Any) -> Iterator[None]:
    """A context, or decorator, in which Matplotlib has its own defaults. The user's settings come back afterwards."""
    with _lock:
        now: Any = matplotlib.rcParams
        with matplotlib.rc_context({key: value for key, value in (_DEFAULTS | more).items() if now[key] != value}):
            yield


class Canvas(Figure):
    """A figure that is drawn under the default settings too, whenever that happens."""

    def draw(self, renderer: Any) -> None:
        self.find_fonts()
        now: Any = matplotlib.rcParams
        with default_settings(**{key: now[key] for key in now if key.startswith(("svg.", "pdf.", "ps.", "savefig."))}):
            super().draw(renderer)

    def find_fonts(self) -> tuple[bool, str]:
        """Gives its texts any further fonts that they need. Returns whether any did, and the letters that none has."""
        needed = False
        lacking = set[str]()
        for text in self.findobj(Text):
            letters = set() if text.get_text().isascii() else _lacking(font_manager.findfont(_FONT), text.get_text())
            if letters:
                families, left = _fonts_with(frozenset(letters))
                text.set(fontfamily=[_FONT, *families], fontweight="normal", style="normal")  # They may have no other.
                needed = True
                lacking = lacking | left
        return needed, "".join(sorted(lacking))

    def _repr_png_(self) -> bytes:
        """For notebooks, which otherwise show only figures that were made with pyplot."""
        return rendered(self, "png", 110)


def rendered(figure: Figure, form: str, dpi: float, **settings: Any) -> bytes:
    """The file's bytes, without the time at which it was made."""
    left_out = {"svg": ("Date", "Creator", "Format", "Type"), "pdf": ("CreationDate",)}.get(form, ())
    with default_settings(**settings), io.BytesIO() as stream:
        figure.savefig(stream, format=form, dpi=dpi, metadata=dict.fromkeys(left_out))
        return stream.getvalue()


@cache
def _letters_of(path: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):
        font = FT2Font(path)
        if font.scalable and "last resort" not in font.family_name.lower().replace("lastr", "last r"):
            return frozenset(font.get_charmap())
    return frozenset()


def _lacking(path: str, letters: Iterable[str]) -> set[str]:
    return {each for each in letters if ord(each) not in _letters_of(path) and not each.isspace()}


@cache
def _fonts_with(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """The families of as few installed fonts as have the letters, and the letters that are left."""
    known = {each.fname for each in font_manager.fontManager.ttflist}
    paths = sorted(known | set(font_manager.findSystemFonts()), key=lambda path: ("bold" in path.lower(), path))
    families = []
    left = set(letters)
    while left and len(_lacking(best := min(paths, key=lambda path: len(_lacking(path, left))), left)) < len(left):
        if best not in known:  # It was installed after Matplotlib made its list.
            font_manager.fontManager.addfont(best)
        families.append(FT2Font(best).family_name)
        left = _lacking(best, left)
    return families, frozenset(left)
