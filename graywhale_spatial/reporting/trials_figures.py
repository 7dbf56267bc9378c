"""The figures of projections and trials."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from graywhale_spatial.management.performance import CAPACITIES
from graywhale_spatial.reporting import style
from graywhale_spatial.reporting.trials_headline import of_fleet, pairs_that_matter, status_of
from graywhale_spatial.reporting.trials_tables import Digest

Panel = tuple[Digest, str, str]
"""A run, one of its groups or fleets, and the panel's title."""

MOST_PANELS = 16
MOST_UNITS = 24
_COLOURS = {"fleet_catch": style.ORANGE, "deviation": style.GREEN}

_MARKERS = "os^DvP*X<>ph"


def arranged(runs: Sequence[Digest], quantity: str) -> Iterator[tuple[str, list[Panel]]]:
    """Panels by figure, with the group or fleet that the figure is of, if only one."""
    having = [(run, unit) for run in runs if quantity in run.trajectories for unit in _units(run, quantity)]
    units = list(dict.fromkeys(unit for _, unit in having))[:MOST_UNITS]
    sets = [("", [(run, unit, unit) for run, unit in having if unit in units])]
    if len(runs) > 1:
        sets = [(unit, [(run, unit, run.title) for run, each in having if each == unit]) for unit in units]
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
    lowest = min(ax.get_ylim()[0] for ax in axes)
    highest = max(ax.get_ylim()[1] for ax in axes)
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
    if quantity not in CAPACITIES:
        return []
    medians = run.trajectories.sel(statistic="q50", group=unit)
    lines = []
    if (capacity := medians.get(CAPACITIES[quantity])) is not None and capacity.notnull():
        lines.append(("carrying capacity", ":", capacity.broadcast_like(medians["year"])))
    if quantity == "abundance" and "no_catch_abundance" in medians:
        lines.append(("with no catch", "--", medians["no_catch_abundance"]))
    return lines


def trade_off(runs: Sequence[Digest]) -> Figure | None:
    """Final status against what a hunt gets: a panel for each pair that matters, and a cross for each run."""
    if not (pairs := pairs_that_matter(runs)):
        return None
    colour, marker, keys = _looks(runs)
    status = status_of(runs, pairs[0][0])[0]
    figure, axes = style.panels(
        [f"{group}, hunted by {fleet}" for group, fleet in pairs],
        columns=2 if len(pairs) == 4 else len(pairs),
        height=3.2 if len(pairs) == 1 else 2.0,
        ylabel=status.words,
        legend=list(keys),
        own_xlabels=True,
    )
    for ax, (group, fleet) in zip(axes, pairs, strict=True):
        measure = of_fleet(runs, fleet)
        for run in runs:
            gets = run.rows(measure.quantity)
            left_alive = run.rows(status.quantity)
            if group in left_alive.index and fleet in gets.index:
                (left, x, right), (low, y, high) = (
                    row[["q05", "q50", "q95"]].to_numpy(float) for row in (gets.loc[fleet], left_alive.loc[group])
                )
                cross = [left, right, np.nan, x, x], [y, y, np.nan, low, high]
                ax.plot(*cross, color=colour[run.title], linewidth=0.9, alpha=0.6)
                ax.plot(x, y, marker[run.title], color=colour[run.title], markersize=5, zorder=3)
        ax.set_xlabel(measure.words, fontsize=style.TEXT, color=style.INK)
        least, most = ax.dataLim.intervalx
        ax.set_xlim((min(least - 0.01, 0.95), 1.01) if measure.is_ratio else (0, 1.08 * most))
        medians = [run.rows(status.quantity)["q50"].get(group, 0) for run in runs]
        highest = 1.5 * max(medians)  # A long tail would flatten the rest.
        ax.set_ylim(max(min(ax.dataLim.y0 - 0.02, 0.6), 0), max(min(ax.dataLim.y1 + 0.02, highest), 1.02))
    style.legend(figure, keys)
    return figure


def _looks(runs: Sequence[Digest]) -> tuple[dict[str, str], dict[str, str], dict[str, Artist]]:
    """Each run's colour and marker, and the legend. Where rules meet several trials, a rule keeps its colour."""
    rules = {run.title: run.variant for run in runs}
    if 1 < len(set(rules.values())) < len(runs):
        fits = len({run.fit for run in runs}) > 1
        trials = {run.title: (f"{run.fit}, " if fits else "") + run.trial_name for run in runs}
        of_rule = style.colours(rules.values())
        of_trial = dict(zip(dict.fromkeys(trials.values()), cycle(_MARKERS)))
        keys = {rule: style.line_key(of_rule[rule], linewidth=2.5) for rule in rules.values()}
        keys |= {trial: style.point_key(style.MUTED, marker) for trial, marker in of_trial.items()}
        return {each: of_rule[rules[each]] for each in rules}, {each: of_trial[trials[each]] for each in rules}, keys
    colour = style.colours(rules)
    marker = dict(zip(rules, cycle(_MARKERS)))
    return colour, marker, {title: style.point_key(colour[title], marker[title]) for title in rules}
