"""The map of a hypothesis: where each group occurs, and how the groups mix there."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import ConnectionPatch, Polygon
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.reporting import geography, reading, style
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.style import INK, MUTED, RULE, TEXT, WIDTH
from graywhale_spatial.results.fit import Fit, require_fit

# Lengths are in inches.
_SIDE = 1.6
_GUTTER = 0.12
_LINE = 0.115
_ROW = 0.135
_GAP = 0.1
_BAR = 0.72
_MAP_WIDTH = WIDTH - 2 * (_SIDE + _GUTTER)
_LETTERS = 29
_MOST_COLOURS = 6
_NARROWEST = 8.0
_SEA = "#f3f8fb"
_LAND = "#dcd9d0"
_AREA = (0.1, 0.4, 0.65, 0.12)


@default_settings()
def plot_map(fit: Fit) -> Figure:
    """Each group's areas on a map, joined by the shortest sea routes, with the observed and the fitted mixing.

    Coastlines need the extra `map`. Without it there is a plain graticule, and the routes are straight.

    Parameters
    ----------
    fit : Fit
        A fit in whose hypothesis some areas have a `position` or an `outline`.

    Returns
    -------
    matplotlib.figure.Figure
        With more than six groups, it shows the stocks in their place.

    Examples
    --------
    >>> placed = fit.hypothesis.with_changes({"areas.bay.position": {"latitude": 57, "longitude": -170}})
    >>> gw.plot_map(gw.fit(placed)).savefig("map.png")
    """
    require_fit(fit)
    hypothesis = fit.hypothesis
    places, outlines = _placed(hypothesis)
    if not places:
        raise reading.NothingToDraw(fit, "has no area with a 'position' or an 'outline'")
    ranges = _ranges(hypothesis)
    shares = _latest_shares(fit)
    titles = reading.titles(hypothesis.areas)
    colour = style.colours(ranges)
    titles = {area: style.in_lines(titles[area], _LETTERS) for area in places}
    heights = {area: _LINE * (titles[area].count("\n") + 1) + _ROW * len(shares.get(area, ())) for area in places}
    sides = _sides(places)
    needed = max(sum(heights[area] + _GAP for area in side) for side in sides)
    low, high, height = _corners(np.vstack([*places.values(), *outlines.values()]), needed)

    declared: Any = hypothesis.groups if is_by_group(hypothesis) else hypothesis.stocks
    names = reading.titles(declared, with_names=True)
    keys = {names[unit]: style.line_key(colour[unit], marker="o", markersize=4) for unit in ranges}
    if shares.keys() & places.keys():
        keys |= {"fitted share, from 0 to 1": style.band_key(MUTED, 0.8), "observed share": style.point_key(INK, "d")}
    inside = max(height, needed)
    total = inside + 0.3 + style.legend_height(list(keys))
    figure = style.blank(total)
    bottom = 0.25 + (inside - height) / 2
    ax = figure.add_axes(((_SIDE + _GUTTER) / WIDTH, bottom / total, _MAP_WIDTH / WIDTH, height / total))
    _background(ax, low, high)
    for outline in outlines.values():
        for turn in (0, -360, 360):  # What leaves a map of the whole world at one side comes in at the other.
            shape = outline + np.array([turn, 0])
            if shape[:, 0].min() < high[0] - 1 and shape[:, 0].max() > low[0] + 1:
                ax.add_patch(Polygon(shape, facecolor=_AREA, edgecolor=MUTED, linewidth=0.6, zorder=1))
    _routes(ax, places, ranges, colour, geography.SeaRoutes(np.array(list(places.values())), low, high))

    margins = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(-0.25, total - 0.25))
    margins.set_axis_off()
    for is_right, side in enumerate(sides):
        levels = [bottom - 0.25 + height * (places[area][1] - low[1]) / (high[1] - low[1]) for area in side]
        left = WIDTH - _SIDE if is_right else 0.02
        for area, top in zip(side, _tops(levels, [heights[area] + _GAP for area in side], inside), strict=True):
            _label(margins, left, top, titles[area], shares.get(area), colour, is_right=bool(is_right))
            start = (left - 0.03 if is_right else _SIDE + 0.03, top - _LINE / 2)
            leader = ConnectionPatch(start, tuple(places[area]), margins.transData, ax.transData, shrinkB=4)
            margins.add_artist(leader).set(color=MUTED, linewidth=0.45)
    style.legend(figure, keys)
    return figure


def is_by_group(hypothesis: Hypothesis) -> bool:
    return len(hypothesis.groups) <= _MOST_COLOURS


def _placed(hypothesis: Hypothesis) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """By area: the position [2], which is the middle of the outline unless it is given; and any outline [point, 2]."""
    declared = {name: np.array(each.outline, float) for name, each in hypothesis.areas.items() if each.outline}
    outlines = {name: geography.polygon(outline) for name, outline in declared.items()}
    places = {
        name: np.array([each.position.longitude, each.position.latitude]) if each.position else outlines[name].mean(0)
        for name, each in hypothesis.areas.items()
        if each.position or each.outline
    }
    shapes = [*(each[None] for each in places.values()), *outlines.values()]
    if shapes:
        west = geography.western_edge(np.concatenate([np.linspace(*_span(each), 90) for each in shapes]))
        west = next((_span(each)[0] for each in shapes if geography.goes_round(each)), west)
        for shape in shapes:
            shape[:, 0] -= 360 * ((np.mean(_span(shape)) - west) // 360)
    return places, outlines


def _span(shape: np.ndarray) -> tuple[float, float]:
    return shape[:, 0].min(), shape[:, 0].max()


def _ranges(hypothesis: Hypothesis) -> dict[str, set[str]]:
    """The areas of each group, or of each stock."""
    ranges: dict[str, set[str]] = {}
    for group in hypothesis.groups:
        unit = group if is_by_group(hypothesis) else hypothesis.stock_of[group]
        ranges.setdefault(unit, set()).update(area for area in hypothesis.areas if hypothesis.is_exposed(group, area))
    return ranges


def _latest_shares(fit: Fit) -> dict[str, pd.DataFrame]:
    """By area, the latest observation of each group's or stock's share of the animals there."""
    declared = fit.hypothesis.observations
    rows = reading.observations(fit)
    rows = rows[np.array([declared[name].shares_an_area for name in rows["data_set"]], bool) & (rows["group"] != "")]
    latest = rows.sort_values("year", kind="stable").drop_duplicates(["area", "group"], keep="last").sort_index()
    return dict(iter(latest.groupby("area")))


def _sides(places: Mapping[str, np.ndarray]) -> list[list[str]]:
    """The areas that are labelled on the left and on the right, each from the north."""
    middle = np.mean(_span(np.array(list(places.values()))))
    ordered = sorted(places, key=lambda area: -places[area][1])
    return [[area for area in ordered if (places[area][0] >= middle) == is_right] for is_right in (False, True)]


def _corners(points: np.ndarray, wanted: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Two corners, and the map's height in inches. Its scale is true at the middle latitude."""
    middle = (points.min(0) + points.max(0)) / 2
    span = np.maximum(1.16 * np.ptp(points, axis=0), _NARROWEST if np.ptp(points, axis=0).any() else 5 * _NARROWEST)
    stretch = _MAP_WIDTH / max(np.cos(np.radians(middle[1])), 0.35)
    height = np.clip(max(stretch * span[1] / span[0], wanted), 2.8, 5.0)
    span[0] = min(max(span[0], stretch * span[1] / height), 360)
    span[1] = min(max(span[1], height * span[0] / stretch), 170)
    middle[1] = np.clip(middle[1], span[1] / 2 - 85, 85 - span[1] / 2)
    return middle - span / 2, middle + span / 2, min(5.0, stretch * span[1] / span[0])


def _background(ax: Axes, low: np.ndarray, high: np.ndarray) -> None:
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), facecolor=_SEA)
    ax.add_collection(
        PolyCollection(
            [each for each in geography.land(low, high) if len(each) > 2], color=_LAND, linewidth=0.2, zorder=1.2
        )
    )
    for axis, letters in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 1.5, 2, 3, 6, 10]))
        axis.set_major_formatter(partial(_degrees, letters))
    ax.tick_params(labelsize=TEXT - 2, labelcolor=MUTED, length=0)
    ax.tick_params(axis="y", pad=-3)
    for label in ax.get_yticklabels():
        label.set(ha="left", va="bottom")
    ax.grid(color="#c9d2da", linewidth=0.4)
    ax.spines[:].set(color=MUTED, linewidth=0.6)


def _degrees(letters: str, value: float, _: int) -> str:
    value = (value + 180) % 360 - 180
    return f"{abs(value):g}°{letters[int(value < 0)] * (abs(value) not in (0, 180))}"


def _routes(
    ax: Axes, places: Mapping[str, np.ndarray], ranges: Mapping[str, set[str]], colour: Mapping[str, str], sea: Any
) -> None:
    """Draw each group's routes a little aside, so that those which share one all show."""
    points = np.array(list(places.values()))
    for number, (unit, areas) in enumerate(ranges.items()):
        aside = 2.4 * (number - (len(ranges) - 1) / 2)
        look: dict[str, Any] = {"color": colour[unit]}
        look["transform"] = offset_copy(ax.transData, ax.get_figure(), aside, 0.7 * aside, "points")  # type: ignore[arg-type]
        own = [index for index, area in enumerate(places) if area in areas]
        for line in sea.joining(own) if len(own) > 1 else ():
            ax.plot(*line.T, linewidth=1.3, alpha=0.85, zorder=3, **look)
        ax.plot(*points[own].T, "o", markersize=5, markeredgecolor="white", mew=0.5, zorder=4, label=unit, **look)


def _tops(levels: list[float], heights: list[float], room: float) -> list[float]:
    """The tops of labels, from the highest down: as near to their levels as they can be without overlapping."""
    tops: list[float] = []
    for index, level in enumerate(levels):
        highest = tops[-1] - heights[index - 1] if tops else room
        tops.append(min(highest, max(level + heights[index] / 2, sum(heights[index:]))))
    return tops


def _label(
    ax: Axes, left: float, top: float, title: str, shares: Any, colour: Mapping[str, str], *, is_right: bool
) -> None:
    words: dict[str, Any] = {"fontsize": TEXT - 1.5, "color": INK, "va": "top", "linespacing": 1.1}
    ax.text(left if is_right else _SIDE, top, title, ha="left" if is_right else "right", **words)
    start = left + _SIDE - _BAR - 0.06
    first = top - _LINE * (title.count("\n") + 1) - _ROW / 2
    for number, row in enumerate(() if shares is None else shares.itertuples()):
        y = first - _ROW * number
        text = f"{style.plain(row.group, 11)}, {row.year}"
        ax.text(start - 0.05, y, text, fontsize=TEXT - 2.5, color=MUTED, ha="right", va="center")
        ax.barh([y, y], [_BAR, _BAR * row.predicted], 0.08, start, color=[RULE, colour.get(row.group, MUTED)])
        ax.plot(start + _BAR * row.observed, y, "d", color=INK, markersize=3.5, label="observed")
