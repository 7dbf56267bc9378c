"""The look of every figure, set on the figure itself: no pyplot. Draw inside `canvas.default_settings`.

    figure, axes = panels(groups, ylabel="animals", legend=groups)
    colour = colours(groups)
    for ax, group in zip(axes, groups):
        fan(ax, years, low, middle, high, colour[group])
        year_axis(ax)
    legend(figure, {group: line_key(colour[group]) for group in groups})

`panels` and `legend` keep users' names as text. Pass any other user's text (tick labels, notes) through `plain`.
Margins are fixed in inches, since Matplotlib's automatic layouts take longer than the drawing.
"""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, Formatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from graywhale_spatial.reporting.canvas import Canvas

WIDTH = 8.4  # inches, shown at the page's full width
TEXT = 8.5  # points
INK = "#1c2733"
MUTED = "#667380"
RULE = "#e3e7eb"
BLUE = "#1b6ca8"
ORANGE = "#d9730d"
GREEN = "#12876a"
RED = "#b3261e"
PALETTE = (BLUE, ORANGE, GREEN, "#a8478f", "#52a9d8", "#c9a400", "#7a5230", "#5a54b0", "#e0706f", "#6d8a22")

_SHADES = ((0, 0.0), (0, 0.35), (1, 0.28), (0, 0.6))  # for each lap of the palette: toward black or white, how far
_LEGEND_ROW = 0.2  # inches
_LEGEND_LETTERS = 110
_MOST_LINES = 4


def plain(text: object, limit: int = 60) -> str:
    """Text that Matplotlib will show as it is, on one line of at most `limit` characters.

    A longer title loses its last words. A name without spaces loses its middle, since its end may tell it from others.
    """
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(line) > limit and " " in line[limit // 3 : limit]:
        line = line[:limit].rpartition(" ")[0].rstrip(" ,:;") + "…"
    elif len(line) > limit:
        line = line[: limit // 2] + "…" + line[len(line) - (limit - 1) // 2 :]
    return line.replace("$", r"\$")


def colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each name, whatever their order. Give the same names to get the same colours in every figure."""
    chosen = {}
    for index, name in enumerate(sorted(set(names))):
        lap, place = divmod(index, len(PALETTE))
        towards, share = _SHADES[lap % len(_SHADES)]
        red, green, blue = (part + (towards - part) * share for part in to_rgb(PALETTE[place]))
        chosen[name] = to_hex((red, green, blue))
    return chosen


def lines_for(names: Iterable[str]) -> dict[str, tuple[str, Any]]:
    """A colour and a pattern of dashes for each name, so that lines which lie on one another all show."""
    dashes = ("-", (0, (4, 1.5)), (0, (1.2, 1.2)))
    return {name: (colour, dashes[index % 3]) for index, (name, colour) in enumerate(colours(names).items())}


def blank(height: float) -> Figure:
    """An empty figure of the page's width, with no automatic layout."""
    figure = Canvas(figsize=(WIDTH, height), facecolor="white")
    figure.set_layout_engine("none")
    return figure


def panels(
    titles: Sequence[str],
    *,
    columns: int | None = None,
    height: float | None = None,
    xlabel: str = "",
    ylabel: str = "",
    legend: Sequence[str] = (),
    left: float = 0.62,
    own_xlabels: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A figure of the page's width with a panel for each title; `[""]` gives one without a title.

    `height` is each panel's, and `left` the room for its tick labels, in inches. `legend` holds the labels that
    `legend` will be given, to leave room for them. `own_xlabels` leaves room for a label under each panel.
    """
    count = len(titles)
    if not columns and count <= 4:
        columns = 2 if count == 4 else count
    elif not columns:
        columns = 3 if count <= 12 else 4
    rows = math.ceil(count / columns)
    height = height or {1: 2.6, 2: 1.8, 3: 1.65}.get(columns, 1.15)
    top = legend_height(legend)
    side = 0.2 * bool(ylabel)
    foot = 0.2 * bool(xlabel)
    across = (WIDTH - side) / columns
    titles = [in_lines(title, int((across - left) * 16)) for title in titles]
    above = 0.1 + 0.2 * any(titles) + 0.13 * max(each.count("\n") for each in titles)
    below = 0.32
    right = 0.14
    below += 0.2 * own_xlabels
    down = above + height + below
    total = top + rows * down + foot
    figure = blank(total)
    axes = []
    for index, title in enumerate(titles):
        row, column = divmod(index, columns)
        x, y = side + column * across + left, total - top - (row + 1) * down + below
        ax = figure.add_axes((x / WIDTH, y / total, (across - left - right) / WIDTH, height / total))
        _dress(ax, title, across - left, height)
        axes.append(ax)
    words: dict[str, Any] = {"fontsize": TEXT, "color": INK, "ha": "center", "va": "center"}
    if xlabel:
        figure.text(0.5 + (side + left - right) / 2 / WIDTH, 0.13 / total, plain(xlabel, 120), **words)
    if ylabel:
        figure.text(0.12 / WIDTH, (foot + total - top) / 2 / total, plain(ylabel), rotation=90, **words)
    return figure, axes


def in_lines(title: str, limit: int) -> str:
    """`plain`, but a title that is too long takes several lines, parted after a colon if that makes it fit."""
    limit = max(8, limit * len(title) // max(width_of(title), 1))
    lines = [title] if len(title) <= limit else title.replace(": ", ":\n", 1).split("\n")
    if max(map(len, lines)) > limit:
        lines = textwrap.wrap(title, limit, max_lines=_MOST_LINES, placeholder="…")
    return "\n".join(plain(line, limit) for line in lines)


def width_of(text: str) -> int:
    """A text's width in letters. Those of Chinese, Japanese and Korean are twice as wide as others."""
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def stacked(
    titles: Sequence[str], rows: Sequence[Sequence[str]], *, legend: Sequence[str] = ()
) -> tuple[Figure, list[Axes]]:
    """Panels one above another, each with labelled rows at y = 0, 1, ... from its top."""
    left = 0.2 + 0.066 * min(50, max(len(label) for labels in rows for label in labels))
    heights = [0.23 * len(labels) + 0.05 for labels in rows]
    top = legend_height(legend)
    total = top + sum(heights) + 0.62 * len(heights)
    figure = blank(total)
    axes = []
    for title, labels, height in zip(titles, rows, heights, strict=True):
        top += height + 0.62
        ax = figure.add_axes((left / WIDTH, 1 - (top - 0.32) / total, 1 - (left + 0.2) / WIDTH, height / total))
        _dress(ax, plain(title, 80), WIDTH - left, height)
        ax.set_yticks(range(len(labels)), [plain(label, 50) for label in labels])
        ax.set_ylim(len(labels) - 0.35, -0.55)
        axes.append(ax)
    return figure, axes


def listing(
    titles: Sequence[str],
    labels: Sequence[str],
    *,
    most: int = 4,
    row_height: float = 0.19,
    letters: int = 34,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """Panels with a row for each label, from y = 0 at the top. Only the first panel of each line shows the labels."""
    columns = min(len(titles), most)
    figure, axes = panels(titles, columns=columns, height=row_height * len(labels) + 0.15, left=0.1, **options)
    margin = 0.25 + 0.064 * min(max(map(width_of, labels)), letters)
    across = (WIDTH - margin) / columns
    for index, ax in enumerate(axes):
        place = ax.get_position()
        ax.set_position(((margin + index % columns * across) / WIDTH, place.y0, (across - 0.3) / WIDTH, place.height))
        ax.set_yticks(range(len(labels)), [plain(each, letters) if index % columns == 0 else "" for each in labels])
        ax.set_ylim(len(labels) - 0.4, -0.6)
        ax.xaxis.set_major_locator(MaxNLocator(max(3, int(across * 1.4)), steps=[1, 2, 5, 10]))
        ax.grid(axis="y", color=RULE, linewidth=0.5)
    return figure, axes


def log_axis_if_wide(ax: Axes, values: Any, ends: tuple[float, float] | None = None) -> bool:
    """Logs along the bottom, with a few plain ticks, if the values are positive and span more than a factor of 8."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    if not len(values) or values.min() <= 0 or values.max() < 8 * values.min():
        return False
    ax.set_xscale("log")
    low, high = ax.set_xlim(ends or ax.get_xlim())
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    ticks = [each for each in np.outer(powers, [1, 3] if high < 60 * low else [1]).ravel() if low <= each <= high]
    ax.xaxis.set_major_locator(FixedLocator(ticks[:: 1 + len(ticks) // 5]))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(Numbers())
    return True


def triangle(names: Sequence[str]) -> tuple[Figure, dict[tuple[int, int], Axes]]:
    """A panel for each pair of names, keyed by their places (across, up). Only the outer edges are labelled."""
    side = len(names) - 1
    left = 0.85
    foot = 0.5
    gap = 0.2
    across = min(4.5, (WIDTH - left) / side)
    down = min(3.0, 5.4 / side)
    left = max(left, (WIDTH - side * across) / 2)
    total = foot + side * down
    figure = blank(total)
    axes = {}
    for column, row in combinations(range(len(names)), 2):
        x, y = left + column * across, foot + (side - row) * down
        ax = axes[column, row] = figure.add_axes((x / WIDTH, y / total, (across - gap) / WIDTH, (down - gap) / total))
        _dress(ax, "", across - gap, down - gap)
        ax.grid(False)
        ax.spines["left"].set_visible(True)
        ax.locator_params(nbins=3, steps=[1, 2, 5, 10])
        ax.tick_params(left=True, labelleft=column == 0, labelbottom=row == side)
        ax.set_xlabel(plain(names[column], int(across * 14)) * (row == side), fontsize=TEXT - 0.5, color=INK)
        ax.set_ylabel(plain(names[row], int(down * 15)) * (column == 0), fontsize=TEXT - 0.5, color=INK)
    return figure, axes


def side_label(ax: Axes, text: str) -> None:
    """A panel's own label for its vertical axis. It needs `left=0.76` if the numbers are long."""
    ax.set_ylabel(plain(text, 34), fontsize=TEXT - 0.5, color=MUTED)


def _dress(ax: Axes, title: str, width: float, height: float) -> None:
    size = min(TEXT + 0.5, max(TEXT - 2, 112 * width / max(1, *map(width_of, title.split("\n")))))
    ax.set_title(title, loc="left", y=1.0, pad=5, fontsize=size, fontweight="bold", color=INK)
    for name, spine in ax.spines.items():
        spine.set(visible=name == "bottom", color=MUTED, linewidth=0.7)
    ax.tick_params(labelsize=TEXT - 0.5, color=MUTED, labelcolor=INK, length=2.5, width=0.7, pad=2.5, left=False)
    ax.grid(axis="y", color=RULE, linewidth=0.7)
    ax.set_axisbelow(True)
    for axis, bins in ((ax.xaxis, min(8, max(3, int(width * 1.8)))), (ax.yaxis, min(6, max(4, int(height * 2.6))))):
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(Numbers())
    # Labels at fixed places spare Matplotlib from measuring every tick label a second time.
    ax.xaxis.set_label_coords(0.5, -0.24 / height)
    ax.yaxis.set_label_coords(-0.58 / width, 0.5)


class Numbers(Formatter):
    """Tick labels such as 12,500 and 0.25, with no offset and no mathtext. Set it again after `set_yscale`."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        x = 0.0 if abs(x) < 1e-14 else x
        return (f"{x:,.0f}" if 1e5 <= abs(x) < 1e7 else f"{x:,.7g}").replace("-", "−")


def year_axis(ax: Axes) -> None:
    """Whole years along the bottom, without a thousands separator. Call it after drawing."""
    if ax.dataLim.x0 == ax.dataLim.x1:
        ax.set_xlim(ax.dataLim.x0 - 2, ax.dataLim.x0 + 2)
    inches = ax.get_position().width * WIDTH
    ax.xaxis.set_major_locator(
        MaxNLocator(min(9, max(3, int(inches * 1.9))), steps=[1, 2, 5, 10], integer=True, min_n_ticks=2)
    )
    ax.xaxis.set_major_formatter("{x:.0f}")


def fan(
    ax: Axes,
    x: ArrayLike,
    low: ArrayLike,
    middle: ArrayLike,
    high: ArrayLike,
    colour: str = BLUE,
    *,
    inner: tuple[ArrayLike, ArrayLike] | None = None,
) -> Line2D:
    """A line in a band, with a darker `inner` band if given. Bands that are all NaN are left out. Returns the line."""
    for band in [(low, high), *([inner] if inner else [])]:
        lower, upper = np.asarray(band, dtype=float)
        if np.isfinite(lower + upper).any():
            ax.fill_between(np.asarray(x), lower, upper, color=colour, alpha=0.18, linewidth=0)
    return ax.plot(x, middle, color=colour, linewidth=1.5)[0]


def line_key(colour: str, linestyle: Any = "-", **more: Any) -> Artist:
    return Line2D([], [], color=colour, linestyle=linestyle, **more)


def point_key(colour: str, marker: str = "o", **more: Any) -> Artist:
    return Line2D([], [], color=colour, linestyle="none", marker=marker, markersize=4.5, **more)


def band_key(colour: str, alpha: float = 0.18) -> Artist:
    return Patch(facecolor=colour, alpha=alpha, linewidth=0)


def legend(figure: Figure, keys: Mapping[str, Artist]) -> None:
    """One legend across the top, of each label with its own artist. Give the same labels to `panels`."""
    drawn = figure.legend(
        list(keys.values()),
        ["key"] * len(keys),  # The labels are set afterwards: some Matplotlibs drop those that start with "_".
        loc="upper center",
        ncols=_legend_shape(list(keys))[1],
        frameon=False,
        fontsize=TEXT,
        labelcolor=INK,
        borderaxespad=0.1,
        handlelength=1.6,
        handletextpad=0.5,
        columnspacing=1.5,
    )
    for text, label in zip(drawn.get_texts(), keys, strict=True):
        text.set_text(plain(label, _LEGEND_LETTERS))


def legend_height(labels: Sequence[str]) -> float:
    return _LEGEND_ROW * _legend_shape(labels)[0] + 0.1 if labels else 0.0


def _legend_shape(labels: Sequence[str]) -> tuple[int, int]:
    """Rows and columns."""
    inches = [0.45 + 0.068 * min(width_of(str(label)), _LEGEND_LETTERS) for label in labels]
    if sum(inches) <= WIDTH:
        return 1, max(1, len(labels))
    rows = math.ceil(len(labels) / max(1, int(WIDTH / max(inches))))
    return rows, math.ceil(len(labels) / rows)
