"""Figures of the population and its removals through the years."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from graywhale_spatial.reporting import reading, style
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.observed import error_bars
from graywhale_spatial.reporting.page import number
from graywhale_spatial.reporting.reading import NothingToDraw
from graywhale_spatial.reporting.style import BLUE, INK, MUTED, RED, TEXT
from graywhale_spatial.results.fit import Fit, require_fit
from graywhale_spatial.results.presentation import chosen, presenting

_CAPACITIES = {
    "abundance": "carrying_capacity",
    "stock_abundance": "stock_carrying_capacity",
    "area_abundance": "area_carrying_capacity",
    "mature_females": "mature_female_capacity",
}
_SIDE_LABELS = {
    "other_removals": "deaths a year",
    "birth_rate": "birth rate",
    "natural_mortality": "M, a year",
    "mature_females": "mature females",
    "area_bycatch": "deaths a year",
    "immigrants": "animals a year",
    "calves": "births",
    "natural_deaths": "deaths a year",
}
_MOVING_CAPACITIES = {"moving_capacity": RED, "yearly_capacity": INK}
_OFF_THE_SCALE = 4
_DASHES = (0, (5, 3))


@default_settings()
def plot_trajectories(
    fit: Fit, quantity: str = "abundance", *, names: Iterable[str] | None = None, interval: int | None = None
) -> Figure:
    """Any yearly quantity of `fit.trajectories`, with a panel for each group, stock or area, or for those named.

    Abundance and mature females are set against their carrying capacity.

    Parameters
    ----------
    fit : Fit
        Any fit.
    quantity : str, default "abundance"
        A yearly variable of `fit.trajectories`, such as "depletion" or "area_abundance".
    names : iterable of str, optional
        The groups, stocks or areas to show. By default, all.
    interval : {90, 95}, default 90
        The intervals to draw, in percent.

    Returns
    -------
    matplotlib.figure.Figure
        The quantity by year, with its interval where the fit has one.

    Examples
    --------
    >>> gw.plot_trajectories(posterior, "depletion", names=["a"]).savefig("depletion.png")
    """
    with presenting(interval):
        require_fit(fit)
        saved = fit.trajectories
        yearly = [str(name) for name, array in saved.items() if array.ndim == 3 and "year" in array.dims]
        array = saved[reading.chosen(quantity, yearly, f"yearly quantity in {fit.name} called")[0]]
        units = reading.chosen(names, array[array.dims[-1]].values.tolist(), str(array.dims[-1]))
        return _trajectories(fit, quantity, units)[0]


def _trajectories(
    fit: Fit, quantity: str, units: list[str], more_keys: dict | None = None
) -> tuple[Figure, list[Axes]]:
    saved = fit.trajectories
    array, years = saved[quantity], saved["year"].values
    dim = str(array.dims[-1])
    capacity = saved.get(_CAPACITIES.get(quantity, ""))
    if capacity is not None and capacity.sel({"statistic": "estimate", dim: units}).isnull().all():
        capacity = None
    built_in = saved.keys() - fit.hypothesis.derived.keys()
    moving = [name for name in _MOVING_CAPACITIES if name in built_in and quantity == "abundance"]
    colour = style.colours(fit.hypothesis.groups) if dim == "group" else dict.fromkeys(units, BLUE)
    key_colour = MUTED if dim == "group" and len(units) > 1 else colour[units[0]]
    keys = {fit._method.centre: style.line_key(key_colour)}
    if (array.sel(statistic="q95") > array.sel(statistic="q05")).any():
        keys[f"50% and {chosen().interval}% intervals"] = style.band_key(key_colour, 0.25)
    if capacity is not None:
        keys["carrying capacity"] = style.line_key(INK, _DASHES, linewidth=1)
    keys |= {name.replace("_", " "): style.line_key(_MOVING_CAPACITIES[name], ":") for name in moving}
    keys |= more_keys or {}
    declared: dict = {"group": fit.hypothesis.groups, "stock": fit.hypothesis.stocks}
    titles = reading.titles(declared.get(dim, {}), with_names=True) if len(units) <= 4 else {}
    figure, axes = style.panels(
        [titles.get(unit, unit) for unit in units],
        height=None if quantity in _CAPACITIES or len(units) > 4 else 1.5,
        ylabel=reading.animals(fit)
        if quantity.endswith("abundance")
        else _SIDE_LABELS.get(quantity, quantity.rpartition(".")[2].replace("_", " ")),
        legend=list(keys),
    )
    for ax, unit in zip(axes, units, strict=True):
        low, middle, high = reading.band(array, **{dim: unit})
        inner = array.sel({"statistic": ["q25", "q75"], dim: unit}).values
        top, signed = _top(middle, high), np.fmin(low, middle).min() < 0
        ceiling = np.inf if signed else 2 * _OFF_THE_SCALE * top  # well above the panel, yet not beyond drawing
        high, (first, third) = np.minimum(high, ceiling), np.minimum(inner, ceiling)
        style.fan(ax, years, low, middle, high, colour[unit], inner=(first, third))
        if capacity is not None and np.isfinite(declared_level := float(reading.band(capacity, **{dim: unit})[1])):
            top = _draw_capacity(ax, declared_level, top)
        for name in moving:
            level = reading.band(saved[name], group=unit)[1]
            ax.plot(years, level, ":", color=_MOVING_CAPACITIES[name], linewidth=1.4)
            top = _top(np.array([top]), level)
        if not signed:
            ax.set_ylim(0, 1.08 * top or 1)
        ax.margins(x=0.01)
        style.year_axis(ax)
    style.legend(figure, keys)
    return figure, axes


def _top(middle: np.ndarray, high: np.ndarray) -> float:
    """The whole of the line, and of its band unless that would flatten the line."""
    highest = float(np.max(middle, initial=0, where=np.isfinite(middle)))
    widest = float(np.max(high, initial=highest, where=np.isfinite(high)))
    return min(widest, _OFF_THE_SCALE * highest) or widest


def _draw_capacity(ax: Axes, capacity: float, top: float) -> float:
    """Returns the panel's new top. A capacity that would flatten the trajectory is written instead."""
    if capacity > _OFF_THE_SCALE * top:
        words = f"↑ capacity {number(capacity, 3)}"
        ax.text(0.99, 0.98, words, transform=ax.transAxes, ha="right", va="top", fontsize=TEXT - 0.5, color=INK)
        return 1.08 * top
    ax.axhline(capacity, color=INK, linestyle=_DASHES, linewidth=1, label="capacity")
    return max(top, capacity)


@default_settings()
def plot_catches(fit: Fit) -> Figure:
    """The animals of both sexes that each fleet takes in the model, stacked. For a sample, the mean of the draws.

    Parameters
    ----------
    fit : Fit
        A fit whose hypothesis has a fleet.

    Returns
    -------
    matplotlib.figure.Figure
        One panel, with a band for each fleet.

    Examples
    --------
    >>> gw.plot_catches(fit).savefig("catches.png")
    """
    require_fit(fit)
    if "fleet_catch" not in fit.trajectories:
        raise NothingToDraw(fit, "has no fleet")
    taken = fit.trajectories["fleet_catch"].sel(statistic="estimate").sum("sex")
    fleets, years = reading.titles(fit.hypothesis.catch_records), taken["year"].values
    colour = style.colours(fleets)
    keys = {title: style.band_key(colour[name], 1) for name, title in fleets.items()}
    figure, (ax,) = style.panels([""], height=1.9, ylabel="animals taken", legend=list(keys))
    below, edges = np.zeros(len(years)), np.append(years, years[-1] + 1) - 0.5
    for name in fleets:
        above = below + taken.sel(fleet=name).values
        ax.stairs(above, edges, baseline=below, fill=True, color=colour[name], linewidth=0)
        below = above
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.05 * below.max() or 1))
    style.year_axis(ax)
    style.legend(figure, keys)
    return figure


@default_settings()
def plot_bycatch(fit: Fit, *, interval: int | None = None) -> Figure:
    """The yearly bycatch in each area, with the estimates of it.

    Parameters
    ----------
    fit : Fit
        A fit whose hypothesis has bycatch.
    interval : {90, 95}, default 90
        The intervals to draw, in percent.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each area with bycatch.

    Examples
    --------
    >>> gw.plot_bycatch(fit).savefig("bycatch.png")
    """
    with presenting(interval):
        require_fit(fit)
        areas, frame = fit.hypothesis.areas_with("bycatch"), reading.observations(fit)
        if "bycatch" not in fit.trajectories:
            raise NothingToDraw(fit, "has no bycatch")
        if not areas or "area_bycatch" not in fit.trajectories:
            return _trajectories(fit, "bycatch", list(fit.hypothesis.groups))[0]
        absolute = [name for name, each in fit.hypothesis.observations.items() if not each.is_relative]
        rows = frame[(frame["quantity"] == "bycatch") & frame["data_set"].isin(absolute)]
        keys = {"estimate, over its years": style.line_key(INK, linewidth=2)} if len(rows) else {}
        figure, axes = _trajectories(fit, "area_bycatch", areas, keys)
        for ax, area in zip(axes, areas, strict=True):
            if len(here := rows[rows["area"] == area]):
                low, high = error_bars(here)
                ax.hlines(here["observed"], here["first_year"] - 0.4, here["year"] + 0.4, color=INK, linewidth=2)
                ax.vlines((here["first_year"] + here["year"]) / 2, low, high, color=INK, linewidth=0.9)
                ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * high.max()))
        return figure


@default_settings()
def plot_immigration(fit: Fit, *, interval: int | None = None) -> Figure:
    """The animals that arrive each year in each group that receives any, with pulses and return flows.

    Parameters
    ----------
    fit : Fit
        A fit whose hypothesis has dispersal.
    interval : {90, 95}, default 90
        The intervals to draw, in percent.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each receiving group.

    Examples
    --------
    >>> gw.plot_immigration(fit).savefig("immigration.png")
    """
    with presenting(interval):
        require_fit(fit)
        if "immigrants" not in fit.trajectories:
            raise NothingToDraw(fit, "has no dispersal")
        hypothesis = fit.hypothesis
        receiving = {to for link in hypothesis.links.values() for _, to in link.donors_and_receivers(hypothesis)}
        arrivals = fit.trajectories["immigrants"].sel(statistic="estimate").sum("year")
        groups = [group for group in hypothesis.groups if group in receiving or arrivals.sel(group=group) > 0]
        return _trajectories(fit, "immigrants", groups or list(hypothesis.groups))[0]


def side_by_side(abundances: dict[str, xr.DataArray], ylabel: str) -> Figure:
    """Several fits' abundance, with a panel for each name of a group and a line for each fit that has it."""
    groups = list(dict.fromkeys(group for array in abundances.values() for group in array["group"].values.tolist()))
    looks = style.lines_for(abundances)
    keys = {name: style.line_key(*looks[name]) for name in abundances}
    figure, axes = style.panels(groups, ylabel=ylabel, legend=list(keys))
    for ax, group in zip(axes, groups, strict=True):
        bands = {name: reading.band(each, group=group) for name, each in abundances.items() if group in each["group"]}
        top = max(_top(middle, high) for _, middle, high in bands.values())
        for name, (low, middle, high) in bands.items():
            years, (colour, dashes) = abundances[name]["year"].values, looks[name]
            if len(bands) <= 4:
                ax.fill_between(years, low, np.minimum(high, 2 * top), color=colour, alpha=0.11, linewidth=0)
            ax.plot(years, middle, color=colour, linestyle=dashes, linewidth=1.5)
        ax.set_ylim(0, 1.05 * top or 1)
        ax.margins(x=0.01)
        style.year_axis(ax)
    style.legend(figure, keys)
    return figure
