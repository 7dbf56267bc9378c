"""Figures that set several fits side by side."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from graywhale_spatial.reporting.diagnostics.shapes import Tables
from graywhale_spatial.reporting.style import (
    BLUE,
    INK,
    MUTED,
    TEXT,
    colours,
    fan,
    legend,
    line_key,
    listing,
    log_axis_if_wide,
    panels,
    plain,
    point_key,
    year_axis,
)

_MOST_EFFECTS = 16


def trajectories(tables: Tables) -> Figure:
    rows = tables["trajectories"]
    colour = colours(rows["hypothesis"])
    groups = list(rows["group"].unique())
    places = [(quantity, group) for group in groups for quantity in rows["quantity"][rows["group"] == group].unique()]
    titles = [f"{quantity.replace('_', ' ')} of {group}" for quantity, group in places]
    figure, axes = panels(titles, columns=2, height=1.4 if len(groups) > 1 else 2.2, legend=list(colour))
    for ax, (quantity, group) in zip(axes, places, strict=True):
        shown = rows[(rows["quantity"] == quantity) & (rows["group"] == group)]
        for index, (name, own) in enumerate(shown.groupby("hypothesis")):
            line = fan(ax, own["year"], own["q05"], own["q50"], own["q95"], colour[name])
            line.set_linewidth(2.2 - 1.2 * index / max(shown["hypothesis"].nunique() - 1, 1))  # Equal lines all show.
        if quantity != "abundance_trend":
            ax.set_ylim(0, 1.05 * np.fmin(shown["q95"].max(), 2.5 * shown["q50"].max()))
        year_axis(ax)
    legend(figure, {name: line_key(each) for name, each in colour.items()})
    return figure


def differences(tables: Tables) -> Figure:
    """A panel for each alternative to the best hypothesis, all on one scale."""
    table = tables["differences"]
    sources = list(table.sort_values("observations", key=lambda each: each == 0, kind="stable")["source"].unique())
    alternatives = table.groupby("hypothesis", sort=False)
    label = f"part of delta: positive favours {plain(table['best'].iloc[0], 24)}"
    figure, axes = listing([name for name, _ in alternatives], sources, most=2, xlabel=label)
    ends = np.array([min(table["difference"].min(), -1), max(table["difference"].max(), 1)])
    for ax, (_, own) in zip(axes, alternatives, strict=True):
        ax.barh(own["source"].map(sources.index), own["difference"], height=0.6, color=BLUE)
        ax.axvline(0, color=MUTED, linewidth=0.8)
        ax.set_xlim(*1.05 * np.nan_to_num(ends, posinf=1e6, neginf=-1e6))
    return figure


def cross_test(tables: Tables) -> Figure:
    table = tables["cross_test"]
    names = list(table["truth"].unique())
    shares = table["chosen"].to_numpy().reshape(len(names), len(names))
    labels = [f"true: {name}" for name in names]
    figure, (ax,) = listing([""], labels, xlabel="the hypothesis chosen", row_height=0.4)
    ax.pcolormesh(*2 * [np.arange(len(names) + 1) - 0.5], shares, cmap="Blues", vmin=0, vmax=1, edgecolors="white")
    for (row, column), share in np.ndenumerate(shares):
        ax.text(
            column, row, f"{share:.0%}", ha="center", va="center", size=TEXT, color="white" if share > 0.55 else INK
        )
    ax.set_xticks(range(len(names)), [plain(name, max(6, 90 // len(names))) for name in names])
    ax.grid(visible=False)
    return figure


def grid(tables: Tables) -> Figure:
    effects = tables["effects"]
    if effects.empty:
        return cells(tables)
    leading = pd.concat([effects.drop_duplicates("factor"), effects]).drop_duplicates().head(_MOST_EFFECTS).sort_index()
    labels = [f"{row.factor}: {row.quantity} of {row.group}" for row in leading.itertuples()]
    figure, (ax,) = listing([""], labels, xlabel="status with the change, as a multiple of that without", letters=60)
    ends = 1 + leading[["lowest", "highest"]].to_numpy().T
    rows = np.arange(len(leading))
    ax.hlines(rows, *ends, color=BLUE, linewidth=5, alpha=0.5)
    ax.plot(ends.T, rows, "o", color=BLUE, markersize=4)
    ax.axvline(1, color=MUTED, linewidth=0.8)
    log_axis_if_wide(ax, ends)
    return figure


def cells(tables: Tables) -> Figure:
    """Every cell's status, with a line for each combination of scenarios and a colour for each hypothesis."""
    rows = tables["grid"].dropna(subset="quantity")
    colour = colours(rows["hypothesis"])
    scenarios = list(rows["scenario"].unique())
    groups = list(rows["group"].unique())
    places = [(name, group) for name, own in rows.groupby("quantity", sort=False) for group in own["group"].unique()]
    figure, axes = listing(
        [f"{quantity.replace('_', ' ')} of {group}" for quantity, group in places],
        scenarios,
        most=min(4, max(2, len(groups))),
        legend=list(colour),
        row_height=0.12 + 0.07 * len(colour),
    )
    for ax, (quantity, group) in zip(axes, places, strict=True):
        shown = rows[(rows["quantity"] == quantity) & (rows["group"] == group)]
        for name, own in shown.groupby("hypothesis"):
            y = own["scenario"].map(scenarios.index) + 0.7 * ((list(colour).index(name) + 0.5) / len(colour) - 0.5)
            highest = np.inf if quantity == "abundance_trend" else 5 * shown["q50"].max()
            ax.hlines(y, own["q05"], own["q95"].clip(upper=highest), color=colour[name], linewidth=1)
            ax.plot(own["q50"], y, "o", color=colour[name], markersize=3.5)
        if quantity != "abundance_trend":
            log_axis_if_wide(ax, shown["q50"])
    legend(figure, {name: point_key(each) for name, each in colour.items()})
    return figure
