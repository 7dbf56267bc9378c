"""Figures of the diagnostics of one fit."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy import special

from graywhale_spatial.reporting.diagnostics.shapes import Tables, short
from graywhale_spatial.reporting.style import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    PALETTE,
    RED,
    colours,
    legend,
    line_key,
    listing,
    log_axis_if_wide,
    panels,
    point_key,
    year_axis,
)

_TOTAL = "all data"
_STATUS_COLOURS = {"determined": GREEN, "weakly determined": BLUE, "on a bound": MUTED, "only in combination": ORANGE}
_STATUS_COLOURS["pressed against a bound"] = PALETTE[3]
_MARKERS = "os^vDP"


def residuals(tables: Tables) -> Figure:
    tests = tables["residual_tests"]
    rows = tables["residuals"]
    figure, axes = panels(list(tests["data_set"]), ylabel="residual, in SD", left=0.4)
    for ax, test in zip(axes, tests.itertuples(), strict=True):
        own = rows[rows["data_set"] == test.data_set]
        colour = RED if test.flag else BLUE
        by_year = own["year"].nunique() > max(1, len(own) / 2)
        x = own["year"] if by_year else np.arange(1, len(own) + 1)
        ax.axhspan(-1.96, 1.96, color=MUTED, alpha=0.1, linewidth=0)
        ax.vlines(x, 0, own["residual"], color=colour, linewidth=0.8)
        ax.plot(x, own["residual"], "o", color=colour, markersize=3.5)
        ax.axhline(0, color=MUTED, linewidth=0.7)
        ax.set_ylim(np.array([-1.1, 1.1]) * max(3, own["residual"].abs().max()))
        year_axis(ax)
        if not by_year:
            ax.set(xticks=[], xlim=(0, len(own) + 1))
    return figure


def identifiability(tables: Tables) -> Figure:
    table = tables["identifiability"]
    colour = {status: _STATUS_COLOURS.get(status, RED) for status in sorted(table["status"].unique())}
    scale = (
        "share of the prior below" if "shift_from_prior" in table else "share of the range, on logs where the prior is"
    )
    figure, (ax,) = listing([""], list(table["parameter"]), xlabel=scale, legend=list(colour))
    shades = [colour[each] for each in table["status"]]
    rows = np.arange(len(table))
    ax.hlines(rows, table["from"], table["to"], colors=shades, linewidth=4, alpha=0.45)
    ax.scatter(table["at"], rows, c=shades, s=18, zorder=3)
    for edge in (0, 1):
        ax.axvline(edge, color=MUTED, linewidth=0.7)
    legend(figure, {status: point_key(each) for status, each in colour.items()})
    return figure


def profiles(tables: Tables) -> Figure:
    intervals = tables["profile_intervals"]
    points = tables["profiles"]
    moving = points["change"].abs().groupby([points["quantity"], points["data_set"]]).transform("max") > 0.25
    points = points[moving | (points["data_set"] == _TOTAL)]
    colour = {_TOTAL: INK} | colours(set(points["data_set"]) - {_TOTAL})
    figure, axes = panels(
        list(intervals["quantity"]), ylabel="change in −log-likelihood", legend=list(colour), left=0.4
    )
    for ax, row in zip(axes, intervals.itertuples(), strict=True):
        own = points[points["quantity"] == row.quantity]
        ax.axvspan(row.low, row.high, color=MUTED, alpha=0.12, linewidth=0)
        ax.axhline(special.ndtri(0.5 + row.level / 2) ** 2 / 2, color=MUTED, linewidth=0.7, linestyle="--")
        for name, curve in own.groupby("data_set"):
            heavy = (
                {"linewidth": 2, "marker": ".", "markersize": 5, "zorder": 3} if name == _TOTAL else {"linewidth": 1.1}
            )
            ax.plot(curve["value"], curve["change"], color=colour[name], **heavy)
        near = own["change"][own["value"].isin(own["value"][(own["data_set"] == _TOTAL) & (own["change"] < 12)])]
        ax.set_ylim(min(-0.3, 1.1 * near.min()), max(3, 1.05 * near.max()))
        log_axis_if_wide(ax, own["value"])
    legend(figure, {name: line_key(each) for name, each in colour.items()})
    return figure


def peels(tables: Tables) -> Figure:
    rows = tables["peels"]
    rho = tables["mohns_rho"].query("quantity == 'abundance'")
    ends = sorted(rows["data_to"].unique(), reverse=True)
    shades = colormaps["plasma"](np.linspace(0.05, 0.8, len(ends) - 1))
    colour = dict(zip(ends, [INK, *map(to_hex, shades)], strict=True))
    keys = {f"data to {end}": line_key(each) for end, each in colour.items()}
    titles = [f"{row.group}: rho {row.rho:+.3f}" for row in rho.itertuples()]
    figure, axes = panels(titles, ylabel="abundance", legend=list(keys))
    for ax, group in zip(axes, rho["group"], strict=True):
        for end, own in rows[(rows["group"] == group) & (rows["year"] >= ends[-1] - 15)].groupby("data_to"):
            fitted = own if end == ends[0] else own[own["year"] <= end]
            ax.plot(fitted["year"], fitted["abundance"], color=colour[end], linewidth=2 if end == ends[0] else 1)
            if end != ends[0]:
                ax.plot(end, fitted["abundance"].iloc[-1], "o", color=colour[end], markersize=4, zorder=4)
        year_axis(ax)
    legend(figure, keys)
    return figure


def hindcasts(tables: Tables) -> Figure:
    skill = tables["hindcast_skill"]
    rows = tables["hindcasts"]
    keys = {"observed": (INK, "o"), "forecast": (BLUE, "s"), "naive": (ORANGE, "^")}
    figure, axes = panels(
        [f"{row.data_set}: MASE {row.mase:.2f}" for row in skill.itertuples()], height=1.4, legend=list(keys)
    )
    for ax, name in zip(axes, skill["data_set"], strict=True):
        own = rows[rows["data_set"] == name]
        for column, (colour, marker) in keys.items():
            ax.plot(own["year"], own[column], marker, color=colour, markersize=4.5)
        ax.set_xlim(own["year"].min() - 0.6, own["year"].max() + 0.6)
        year_axis(ax)
    legend(figure, {name: point_key(*each) for name, each in keys.items()})
    return figure


def influence(tables: Tables) -> Figure:
    rows = tables["reweighted"]
    kinds = ["left out" if factor == 0 else f"weight × {factor:g}" for factor in rows["factor"]]
    figure, axes = _dots(
        rows.assign(row=rows["data_set"], kind=kinds, x=1 + rows["change"]), "multiple of the fit's value"
    )
    for ax, (_, own) in zip(axes, rows.groupby("quantity", sort=False), strict=True):
        ax.axvline(1, color=MUTED, linewidth=0.7)
        log_axis_if_wide(ax, 1 + own["change"])
    return figure


def priors(tables: Tables) -> Figure:
    rows = tables["prior_changes"].query("quantity != prior")
    figure, axes = _dots(rows.assign(row=rows["prior"], kind=rows["change"], x=rows["shift"]), "shift, in posterior SD")
    for ax in axes:
        ax.axvspan(-0.3, 0.3, color=MUTED, alpha=0.12, linewidth=0)
        ax.set_xlim(np.array([-1.1, 1.1]) * max(0.5, rows["shift"].abs().max()))
    return figure


def _dots(rows: pd.DataFrame, xlabel: str) -> tuple[Figure, list]:
    """A panel for each `quantity`, a line for each `row`, and a marker for each `kind` at `x`."""
    labels, kinds, quantities = (list(rows[column].unique()) for column in ("row", "kind", "quantity"))
    style = {kind: (PALETTE[index % len(PALETTE)], _MARKERS[index % len(_MARKERS)]) for index, kind in enumerate(kinds)}
    figure, axes = listing([short(each) for each in quantities], labels, xlabel=xlabel, legend=kinds)
    for (quantity, kind), own in rows.groupby(["quantity", "kind"], sort=False):
        colour, marker = style[kind]
        ax = axes[quantities.index(quantity)]
        ax.plot(own["x"], own["row"].map(labels.index), marker, color=colour, markersize=4, alpha=0.8)
    legend(figure, {kind: point_key(*each) for kind, each in style.items()})
    return figure, axes


def bootstrap(tables: Tables) -> Figure:
    refits = tables["bootstrap_refits"]
    misfits = tables["misfits"]
    real = tables["bootstrap_intervals"].set_index("quantity")["estimate"]
    shown = {short(name): (refits[name], real[name]) for name in refits if " " in name}  # Parameters have no space.
    for column, title in (("objective", "−log-likelihood"), ("bias", "largest bias, in SE")):
        shown[title] = (misfits[column][1:], misfits[column][0])
    figure, axes = panels(list(shown), columns=4 if len(shown) > 6 else None, ylabel="refits", left=0.4, height=1.15)
    for ax, (values, value) in zip(axes, shown.values(), strict=True):
        pad = 1e-6 * abs(value) + 1e-12
        ax.stairs(
            *np.histogram(values, 20, (values.min() - pad, values.max() + pad)), fill=True, color=BLUE, alpha=0.55
        )
        ax.axvline(value, color=INK, linewidth=1.3)
    return figure


def self_test(tables: Tables) -> Figure:
    errors = tables["relative_errors"]
    table = tables["self_test"].iloc[: errors.shape[1]]
    rows = np.arange(errors.shape[1])
    figure, (left, right) = listing(["error, %", "coverage, %"], list(errors))
    low, lower, middle, upper, high = 100 * errors.quantile([0.05, 0.25, 0.5, 0.75, 0.95]).to_numpy()
    shades = [RED if flag else BLUE for flag in table["flag"]]
    left.hlines(rows, low, high, colors=shades, linewidth=1)
    left.hlines(rows, lower, upper, colors=shades, linewidth=4, alpha=0.5)
    left.scatter(middle, rows, c=shades, s=16, zorder=3)
    left.axvline(0, color=MUTED, linewidth=0.7)
    right.scatter(100 * table["coverage"], rows, c=shades, s=18, zorder=3)
    right.axvline(90, color=MUTED, linewidth=0.7)
    right.set_xlim(-2, 102)
    return figure
