"""The diagram of a hypothesis: each group is a line, with a stop in every area where it occurs."""

import textwrap
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle

from graywhale_spatial.declarations import varying
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.reporting import reading, style
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.style import INK, MUTED, TEXT, WIDTH, plain
from graywhale_spatial.results.fit import Fit, require_fit

# Lengths are in inches, and y runs down from the top of the first area's row.
_ROW = 0.26
_LETTER = 0.064
_MARK_COLUMN = 0.74
_WIDEST_COLUMN = 1.1
_LATENT: dict[bool, dict[str, Any]] = {True: {"style": "italic", "color": MUTED}, False: {}}


@default_settings()
def plot_structure(fit: Fit) -> Figure:
    """Stocks, groups and areas: who occurs where, who moves between groups, and what is taken or counted there.

    Parameters
    ----------
    fit : Fit
        Any fit.

    Returns
    -------
    matplotlib.figure.Figure
        A column for each group, and a row for each area.

    Examples
    --------
    >>> gw.plot_structure(fit).savefig("structure.png")
    """
    require_fit(fit)
    hypothesis = fit.hypothesis
    groups = list(hypothesis.groups)
    marks = _marks(fit)
    labels = list(reading.titles(hypothesis.areas).values())
    letters = min(max(map(style.width_of, labels)), 30 if len(groups) <= 6 else 20)
    left = 0.25 + _LETTER * letters
    column = min(_WIDEST_COLUMN, (WIDTH - left - _MARK_COLUMN * len(marks) - 0.1) / len(groups))
    right = left + column * len(groups) + _MARK_COLUMN * len(marks)
    longest = min(max(map(len, groups)), 18)
    upright = longest * _LETTER * 1.15 > column
    head = 0.16 + (longest * _LETTER * 1.15 if upright else 0.14)
    bottom = _ROW * len(labels)
    top = head + 0.68
    foot = 0.5 if _links(hypothesis) else 0.08

    figure = style.blank(top + bottom + foot)
    ax = figure.add_axes((0, 0, 1, 1))
    ax.set(xlim=((right - WIDTH) / 2, (right + WIDTH) / 2), ylim=(bottom + foot, -top))
    ax.set_axis_off()
    x = {name: left + column * (index + 0.5) for index, name in enumerate(groups)}
    y = {name: _ROW * (index + 0.5) for index, name in enumerate(hypothesis.areas)}
    for index, ((name, area), label) in enumerate(zip(hypothesis.areas.items(), labels, strict=True)):
        if index % 2 == 0:
            ax.add_patch(Rectangle((0, _ROW * index), right, _ROW, color="#f2f5f7", linewidth=0, zorder=0))
        lines = [label] if len(label) <= letters else textwrap.wrap(label, letters + 6, max_lines=2, placeholder="…")
        look = {"fontsize": TEXT - (0.5 if len(label) <= letters else 1.7), "linespacing": 1, **_LATENT[area.latent]}
        _write(ax, left - 0.1, y[name], "\n".join(map(plain, lines)), ha="right", **look)
    for index, (heading, areas) in enumerate(marks.items()):
        at = right - _MARK_COLUMN * (len(marks) - index - 0.5)
        _write(ax, at, -0.14, heading, color=MUTED, fontsize=TEXT - 0.5)
        ax.plot([at] * len(areas), [y[area] for area in areas], "D", color=MUTED, markersize=3.5)
    _stocks(ax, hypothesis, x, column, head)
    for group, colour in style.colours(groups).items():
        turned = {"rotation": 90, "va": "bottom", "fontsize": min(TEXT, column * 62)} if upright else {}
        _write(ax, x[group], -0.06 if upright else -0.14, plain(group, 18), color=colour, fontweight="bold", **turned)
        _group(ax, hypothesis, group, x[group], y, column, colour)
    _dispersal(ax, hypothesis, x, bottom)
    style.legend(figure, _keys(hypothesis))
    return figure


def _keys(hypothesis: Hypothesis) -> dict[str, Artist]:
    keys = {"occurs there": style.point_key(INK)}
    if any(_is_estimated(hypothesis, each) for areas in hypothesis.mixing.values() for each in areas.values()):
        keys["exposure is estimated"] = style.point_key(INK, markerfacecolor="white")
    if any(group.regulated_by for group in hypothesis.groups.values()):
        keys["crowding there sets births"] = style.point_key(INK, "s")
    return keys


def _write(ax: Axes, x: float, y: float, text: str, **look: Any) -> None:
    ax.text(x, y, text, **{"fontsize": TEXT, "color": INK, "ha": "center", "va": "center", **look})


def _marks(fit: Fit) -> dict[str, set[str]]:
    """The areas that have each kind of removal or data."""
    causes = {"hunted": "catch", "bycatch": "bycatch", "other deaths": "other"}
    marks = {heading: set(fit.hypothesis.areas_with(cause)) for heading, cause in causes.items()}
    frame = reading.observations(fit)
    marks |= {mark: set(rows["area"]) - {""} for mark, rows in frame.groupby("mark")}
    return {heading: areas for heading, areas in marks.items() if areas}


def _stocks(ax: Axes, hypothesis: Hypothesis, x: dict[str, float], column: float, head: float) -> None:
    for name, stock in hypothesis.stocks.items():
        first = min(x[group] for group in stock.groups) - 0.46 * column
        width = column * (len(stock.groups) - 0.08)
        ax.add_patch(Rectangle((first, -head - 0.24), width, 0.22, color=INK, linewidth=0))
        room = int(width / (_LETTER * 1.05))
        label = next((text for text in (f"{stock.title or name} stock", name) if len(text) <= room), name)
        shrunk = max(0.6, min(1, room / len(label)))
        if room / shrunk >= min(len(label), 4):
            text = plain(stock.title if stock.title and len(stock.title) <= room else label, round(room / shrunk))
            _write(ax, first + width / 2, -head - 0.125, text, color="white", fontsize=TEXT * shrunk)


def _group(
    ax: Axes, hypothesis: Hypothesis, group: str, x: float, y: dict[str, float], column: float, colour: str
) -> None:
    areas = [area for area in hypothesis.areas if hypothesis.is_exposed(group, area)]
    regulating = hypothesis.groups[group].regulated_by or []
    end = _ROW * len(y) if any(group in ends for ends in _links(hypothesis)) else 0.0
    ax.plot([x, x], [0, max([end, *(y[area] for area in areas)])], color=colour, linewidth=1.6, alpha=0.45)
    stops: dict[tuple[str, str], list[float]] = {}
    for area in areas:
        exposure: Any = hypothesis.mixing[group][area]
        estimated = _is_estimated(hypothesis, exposure)
        by = varying.varies_by([exposure])
        stops.setdefault(("s" if area in regulating else "o", "white" if estimated else colour), []).append(y[area])
        label = (
            f"by {', '.join(by)}" if by else varying.in_words(exposure if estimated else hypothesis.number(exposure))
        )
        if label != "1" and column > 0.5:
            text = plain(label, int(column / 0.058) - 2)
            _write(ax, x + 0.08, y[area], text, ha="left", fontsize=TEXT - 2, color=MUTED)
    for (marker, face), rows in stops.items():
        size = min(7.0, column * 55)
        ax.plot([x] * len(rows), rows, marker, color=colour, markerfacecolor=face, markersize=size, markeredgewidth=1.3)


def _is_estimated(hypothesis: Hypothesis, exposure: Any) -> bool:
    return any(isinstance(each, str) and each not in hypothesis._fixed for each in varying.pieces(exposure))


def _links(hypothesis: Hypothesis) -> dict[tuple[str, str], bool]:
    """Each donor and receiver, and whether the same process has a return flow."""
    found: dict[tuple[str, str], bool] = {}
    for process in hypothesis.links.values():
        own = process.donors_and_receivers(hypothesis)
        for index, (donor, receiver) in enumerate(own):
            if (receiver, donor) not in own[:index]:
                found[donor, receiver] = (receiver, donor) in own
    return found


def _dispersal(ax: Axes, hypothesis: Hypothesis, x: dict[str, float], bottom: float) -> None:
    """An arc under the table for each link, with a head at each end if a return flow balances it."""
    for (donor, receiver), returns in _links(hypothesis).items():
        start, end = x[donor], x[receiver]
        depth = min(0.36, 0.14 + 0.08 * abs(end - start)) * (1 if end > start else 0.7)
        arrow = FancyArrowPatch(
            (start, bottom),
            (end, bottom),
            connectionstyle=f"arc3,rad={2 * depth / (end - start)}",
            arrowstyle="<|-|>" if returns else "-|>",
            mutation_scale=9,
            color=INK,
            linewidth=0.9,
        )
        ax.add_patch(arrow)
    if ends := [x[group] for link in _links(hypothesis) for group in link]:
        _write(ax, min(ends) - 0.08, bottom + 0.17, "dispersal", ha="right", color=MUTED, fontsize=TEXT - 0.5)
