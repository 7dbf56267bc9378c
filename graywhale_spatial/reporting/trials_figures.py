"""The figures of projections and trials."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from graywhale_spatial.reporting import style
from graywhale_spatial.reporting.trials_tables import Digest

Panel = tuple[Digest, str, str]
"""A run, one of its groups or fleets, and the panel's title."""

MOST_PANELS = 16
MOST_UNITS = 24
_COLOURS = {"fleet_catch": style.ORANGE, "deviation": style.GREEN}
_CAPACITIES = {"abundance": "carrying_capacity", "mature_females": "mature_female_capacity"}
_MARKERS = "os^Dv"


def arranged(runs: Sequence[Digest], quantity: str) -> Iterator[tuple[str, list[Panel]]]:
    """Panels by figure, with the group or fleet that the figure is of, if only one."""
    having = [(run, unit) for run in runs if quantity in run.trajectories for unit in _units(run, quantity)]
    units = list(dict.fromkeys(unit for _, unit in having))[:MOST_UNITS]
    sets = [("", [(run, unit, unit) for run, unit in having if unit in units])]
    if len(runs) > 1:
        sets = [(unit, [(run, unit, run.label) for run, each in having if each == unit]) for unit in units]
    for name, panels in sets:
        for first in range(0, len(panels), MOST_PANELS):
            yield name, panels[first : first + MOST_PANELS]


def _units(run: Digest, quantity: str) -> list[str]:
    if quantity == "fleet_catch":
        return list(run.trial.fleets)
    present = run.trajectories[quantity].sel(statistic="q95").fillna(0).any("year")
    return [str(group) for group in present["group"].values[present.values | (quantity != "deviation")]]


def fans(panels: Sequence[Panel], quantity: str, ylabel: str, *, same_scale: bool) -> Figure:
    """The median by year, in bands that hold 50% and 90% of the replicates."""
    colour = _COLOURS.get(quantity, style.BLUE)
    keys = {"projected": style.line_key(colour)}
    if any(run.count > 1 for run, _, _ in panels):
        keys = {"median": style.line_key(colour), "50%": style.band_key(colour, 0.33), "90%": style.band_key(colour)}
    guides = [_guides(run, unit, quantity) for run, unit, _ in panels]
    keys |= {name: style.line_key(style.INK, dashes, linewidth=0.9) for each in guides for name, dashes, _ in each}
    figure, axes = style.panels([title for _, _, title in panels], ylabel=ylabel, legend=list(keys))
    for ax, (run, unit, _), lines in zip(axes, panels, guides, strict=True):
        _fan(ax, run, unit, quantity, colour)
        for _, dashes, line in lines:
            ax.plot(line["year"], line, color=style.INK, linestyle=dashes, linewidth=0.9)
    lowest, highest = min(ax.get_ylim()[0] for ax in axes), max(ax.get_ylim()[1] for ax in axes)
    for ax in axes:
        low, high = (lowest, highest) if same_scale else ax.get_ylim()
        ax.set_ylim((low, high) if quantity == "deviation" else (0, max(1.03 * high, 1e-3)))
    style.legend(figure, keys)
    return figure


def _fan(ax: Axes, run: Digest, unit: str, quantity: str, colour: str) -> None:
    series = run.trajectories[quantity].sel({"fleet" if quantity == "fleet_catch" else "group": unit})
    if quantity == "fleet_catch":  # Whaling of old would dwarf the future catches.
        series = series.sel(year=slice(run.first_year - 20, None))
    low, lower, middle, upper, high = series.sel(statistic=["q05", "q25", "q50", "q75", "q95"]).values
    style.fan(ax, series["year"].values, low, middle, high, colour, inner=(lower, upper))
    ax.axvline(run.first_year, color=style.MUTED, linewidth=0.7)
    ax.margins(x=0)
    style.year_axis(ax)


def _guides(run: Digest, unit: str, quantity: str) -> list[tuple[str, str, xr.DataArray]]:
    """Lines to read a fan against: each with its name and dashes."""
    if quantity == "fleet_catch":
        if run.need is None or run.need.sel(fleet=unit).isnull().all():
            return []
        return [("need", "--", run.need.sel(fleet=unit))]
    if quantity not in _CAPACITIES:
        return []
    medians = run.trajectories.sel(statistic="q50", group=unit)
    lines = [("carrying capacity", ":", medians[_CAPACITIES[quantity]].broadcast_like(medians["year"]))]
    if quantity == "abundance" and "no_catch_abundance" in medians:
        lines.append(("with no catch", "--", medians["no_catch_abundance"]))
    return lines


def trade_off(runs: Sequence[Digest]) -> Figure | None:
    """Final depletion against need met: a panel for each group and fleet, and a cross for each run."""
    points = [(run, run.rows("D1"), run.rows("N9")) for run in runs]
    pairs = list(dict.fromkeys((group, fleet) for _, d1, n9 in points for fleet in n9.index for group in d1.index))
    groups = [group for group, _ in pairs]
    if not (pairs := sorted(pairs, key=lambda pair: groups.index(pair[0]))[:MOST_PANELS]):
        return None
    colour = style.colours(run.label for run in runs)
    marker = {run.label: _MARKERS[index % len(_MARKERS)] for index, run in enumerate(runs)}
    keys = {label: style.point_key(colour[label], marker[label]) for label in marker}
    titles = [f"{group}, and the need of {fleet}" for group, fleet in pairs]
    figure, axes = style.panels(
        titles,
        columns=min(len(pairs), 2),
        height=3.2 if len(pairs) == 1 else 1.5,
        xlabel="need met (N9)",
        ylabel="final depletion (D1)",
        legend=list(keys),
    )
    for ax, (group, fleet) in zip(axes, pairs, strict=True):
        for run, d1, n9 in points:
            if group in d1.index and fleet in n9.index:
                (left, x, right), (low, y, high) = (
                    row[["q05", "q50", "q95"]].to_numpy(float) for row in (n9.loc[fleet], d1.loc[group])
                )
                cross = [left, right, np.nan, x, x], [y, y, np.nan, low, high]
                ax.plot(*cross, color=colour[run.label], linewidth=0.9, alpha=0.6)
                ax.plot(x, y, marker[run.label], color=colour[run.label], markersize=5, zorder=3)
        ax.set_xlim(min(ax.dataLim.x0 - 0.01, 0.95), max(ax.dataLim.x1, 1.0) + 0.01)
        ax.set_ylim(min(ax.get_ylim()[0], 0.6), max(ax.get_ylim()[1], 1.02))
    style.legend(figure, keys)
    return figure
