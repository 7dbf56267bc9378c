"""One self-contained HTML file that opens offline and prints well.

    page = Page("Projections", subtitle="rangewide-3e", kind="Projection")
    page.verdict("converged with warnings", warnings)
    page.section("Abundance")
    page.paragraph("See ", Link("the report", "3e/report.html"), ".")
    page.figure(plot_trajectories(fit), "Medians and 90% intervals.", alt="Abundance by year")
    page.table(frame, "Risk by group", formats={"risk": "{:.0%}"})
    page.write(folder / "index.html")

Everything given is text, and is escaped. Wherever text may stand (paragraphs, list items, table cells), so may a
`Link` or a `Badge`. Figures and captioned tables are numbered, and three or more sections get a list of contents.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from graywhale_spatial.io import files
from graywhale_spatial.io.result_kinds import EXPORT_FOLDER
from graywhale_spatial.reporting.pictures import picture_of
from graywhale_spatial.results.presentation import chosen

Tone = Literal["good", "warning", "bad", "note"]

_LONGEST_NAME = 32  # A longer word in a table's cell may be broken.


@dataclass(frozen=True)
class Link:
    """A link to a file, by its path from the page's own folder."""

    text: str
    path: str

    @property
    def address(self) -> str:
        return quote(self.path)


@dataclass(frozen=True)
class Badge:
    """A word or two on a coloured ground."""

    text: str
    tone: Tone = "note"


Text = str | Link | Badge


def tone_of(verdict: str) -> Tone:
    """The tone of a fit's verdict."""
    return "good" if verdict == "converged" else "warning" if verdict.startswith("converged") else "bad"


def number(value: Any, digits: int = 4) -> str:
    """A number for reading: 21,146, 0.9810, 3.21e-07; a dash if it is missing."""
    if pd.isna(value):
        return "–"
    if isinstance(value, Integral) or value == 0:
        text = f"{int(value):,}"
    elif math.isinf(value):
        text = "∞" if value > 0 else "-∞"
    elif 1e-4 <= abs(value) < 1e10:
        power = int(f"{value:.{digits - 1}e}".partition("e")[2])  # After rounding, which may add a digit.
        text = f"{value:,.{max(0, digits - 1 - power)}f}"
    else:
        text = f"{value:.{max(1, digits - 2)}e}"
    return re.sub("^-", "−", text)


def rounded(value: float, digits: int) -> str:
    """A number rounded for a sentence: 21,100, 16 or 0.98. A share keeps two decimals."""
    if 0.995 <= value < 10 and digits == 2:
        return f"{value:.2f}"
    return number(float(f"{value:.{digits}g}"), 2 if value >= 1 else digits)


def with_error(value: float, error: float) -> str:
    """−2.15 ± 0.03, with enough decimals for the error to show."""
    decimals = min(6, max(2, -math.floor(math.log10(error)))) if 0 < error < math.inf else 2
    return (f"{value:.{decimals}f}" + (f" ± {error:.{decimals}f}" if error >= 1e-6 else "")).replace("-", "−")


class Page:
    """An HTML page, whose blocks appear in the order in which they are added. `kind` is a few words above the title."""

    def __init__(self, title: str, subtitle: str = "", *, kind: str = "") -> None:
        self._heading = {"title": title, "subtitle": subtitle, "kind": kind}
        self._blocks: list[dict[str, Any]] = []

    def callout(self, heading: str, items: Iterable[Text] = (), *, tone: Tone = "note", text: str = "") -> None:
        """A coloured box with a heading, a sentence and a list."""
        self._add("callout", heading=heading, entries=list(items), tone=tone, text=text)

    def verdict(self, verdict: str, warnings: Iterable[Text] = (), *, text: str = "") -> None:
        """A callout in the colour of a fit's verdict."""
        self.callout(verdict[:1].upper() + verdict[1:], warnings, tone=tone_of(verdict), text=text)

    def facts(self, facts: Mapping[str, str]) -> None:
        """A row of headline figures, each under its label."""
        self._add("facts", facts=dict(facts))

    def section(self, heading: str) -> None:
        self._add("section", heading=heading, number=self._next("section"))

    def subsection(self, heading: str) -> None:
        self._add("subsection", heading=heading)

    def paragraph(self, *parts: Text) -> None:
        self._add("paragraph", parts=parts)

    def bullets(self, items: Iterable[Text | tuple[Text, ...]]) -> None:
        """A list, or nothing if there are no items. A tuple is one item in several parts."""
        if entries := [item if isinstance(item, tuple) else (item,) for item in items]:
            self._add("bullets", entries=entries)

    def table(
        self, frame: pd.DataFrame, caption: str = "", *, formats: Mapping[str, str] | None = None, left: bool = False
    ) -> None:
        """The frame's columns, without its index. `formats` holds format strings by column, such as "{:.2f}".

        Otherwise numbers get four significant figures, columns of whole numbers none after the point, and columns
        with "year" in their name no separator. Truth values read yes and no, and missing values are dashes.
        Columns of numbers are set flush right, unless `left`.
        """
        columns = [_column(str(name), column, (formats or {}).get(name)) for name, column in frame.items()]
        columns = [column | {"numeric": False} for column in columns] if left else columns
        rows = list(zip(*(column["cells"] for column in columns), strict=True))
        count = caption and self._next("table")
        self._add("table", columns=columns, rows=rows, caption=caption, number=count, frame=frame)

    def figure(self, figure: Figure, caption: str, *, alt: str = "") -> None:
        """The figure as it is now. `alt` is for readers who cannot see it, and is the caption unless given."""
        source, exported, remark = picture_of(figure, export=chosen().export)
        words = {"caption": f"{caption} {remark}".strip(), "alt": alt or caption}
        self._add("figure", source=source, files=exported, number=self._next("figure"), **words)

    def html(self) -> str:
        return _template().render(**self._heading, blocks=self._blocks, version=version("graywhale-spatial"))

    def files(self, name: str = "index.html") -> dict[str, bytes]:
        """The page by that name; and if the reader has asked for them, the `exported` files in a folder beside it."""
        exported = self.exported() if chosen().export else {}
        return {name: self.html().encode(errors="replace")} | {f"{EXPORT_FOLDER}/{at}": exported[at] for at in exported}

    def exported(self) -> dict[str, bytes]:
        """Each figure as PDF and PNG, each table as CSV, and their captions. They are numbered as on the page."""
        found = dict[str, bytes]()
        captions = []
        heading = self._heading["title"]
        unnumbered = 0
        for each in self._blocks:
            heading = each["heading"] if each["block"].endswith("section") else heading
            if each["block"] in ("figure", "table"):
                unnumbered += not each["number"]
                stem = f"{each['block']}-{each['number']:02}" if each["number"] else f"unnumbered-{unnumbered:02}"
                contents = each.get("files") or {"csv": files.csv_bytes(each["frame"].map(_as_text))}
                found |= {f"{stem}.{extension}": content for extension, content in contents.items()}
                label = f"{each['block'].capitalize()} {each['number']}. " if each["number"] else ""
                captions.append(f"{stem}.{', .'.join(contents)}\n{label}{each['caption'] or heading}\n")
        return found | {"captions.txt": "\n".join(captions).encode(errors="replace")}

    def write(self, path: str | PathLike[str]) -> Path:
        """An earlier file of that name stays intact unless the whole write succeeds."""
        files.write_bytes(Path(path), self.html().encode("utf-8", errors="replace"))
        return Path(path)

    def _add(self, block: str, **content: Any) -> None:
        self._blocks.append({"block": block, **content})

    def _next(self, block: str) -> int:
        return 1 + sum(bool(each["block"] == block and each["number"]) for each in self._blocks)


def _as_text(value: Any) -> Any:
    return value.text if isinstance(value, Link | Badge) else value


def _column(name: str, column: pd.Series, form: str | None) -> dict[str, Any]:
    values = column.tolist()
    numbers = [value for value in values if isinstance(value, Real) and not isinstance(value, bool)]
    whole = all(float(value).is_integer() for value in numbers if not pd.isna(value))
    if form is None and whole and numbers:
        form = "{:.0f}" if "year" in name.lower() else "{:,.0f}"

    def cell(value: Any) -> Text:
        if isinstance(value, str | Link | Badge):
            return value
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, Real) and form and math.isfinite(value):
            return re.sub("^-", "−", form.format(value))
        return number(value) if isinstance(value, Real) or pd.isna(value) is True else str(value)

    cells = [cell(value) for value in values]
    texts = [each for each in cells if each not in ("", "–")]
    numeric = all(isinstance(each, str) and re.fullmatch(r"([-−+<>±\d.,e%∞† ()–/]|to|of)+", each) for each in texts)
    return {"name": name, "cells": cells, "numeric": numeric}


def _pieces(text: str) -> list[tuple[str, bool]]:
    """Each with whether it is a name that a browser would break, as at the hyphen of rangewide-3e."""
    parts = re.split(r"(\S*\w[-–/]\w\S*(?: †)?|\S+ ± \S+)", text)
    return [(part, index % 2 == 1 and len(part) <= _LONGEST_NAME) for index, part in enumerate(parts) if part]


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("graywhale_spatial.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests.update(link=lambda item: isinstance(item, Link), badge=lambda item: isinstance(item, Badge))
    environment.filters["pieces"] = _pieces
    return environment.get_template("page.html")


def probability(value: float) -> str:
    if math.isnan(value):
        return "–"
    if value > 0.99:
        return ">0.99"
    return "<0.01" if value < 0.01 else f"{value:.2f}"
