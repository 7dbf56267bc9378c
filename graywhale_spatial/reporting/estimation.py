"""Figures of how the parameters were found: the starts of a search, or the draws of a sample."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from graywhale_spatial.reporting import reading, style
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.reading import NothingToDraw
from graywhale_spatial.reporting.style import BLUE, GREEN, MUTED, ORANGE, RED, TEXT
from graywhale_spatial.results.fit import Fit, require_fit
from graywhale_spatial.runtime.errors import InputError

_BINS = 36
_PAIRED = 5
_MOST_PAIRED = 7
_CLOSE_FIT = 2.0  # log-likelihood units
_GREY = "#c5ccd3"


@default_settings()
def plot_minima(fit: Fit) -> Figure:
    """Where each start of a maximum-likelihood search ended, as its objective above the best.

    Parameters
    ----------
    fit : Fit
        A maximum-likelihood fit with a free parameter.

    Returns
    -------
    matplotlib.figure.Figure
        One panel, with a point for each start, best first.

    Examples
    --------
    >>> gw.plot_minima(fit).savefig("minima.png")
    """
    require_fit(fit)
    if "optimisation" not in fit.tree.children or not fit.hypothesis.free_parameters:
        raise NothingToDraw(fit, "made no search from many starts; that needs the method 'ml' and a free parameter")
    ends = fit.tree["optimisation"].to_dataset()
    gap = ends["objective"].values - ends["objective"].values[0]
    converged = ends["settled"].values.astype(bool)
    best = np.arange(len(gap)) < fit.statistics["starts_at_best"]
    possible = np.isfinite(gap)
    kinds = {
        "reached the best value": (best, GREEN, "o"),
        "another minimum": (~best & converged & possible, ORANGE, "o"),
        "stopped short": (~best & ~converged & possible, MUTED, "^"),
        "no possible population": (~possible, RED, "x"),
    }
    keys = {label: style.point_key(colour, marker) for label, (inside, colour, marker) in kinds.items() if inside.any()}
    keys["within 2: fits as well"] = style.band_key(BLUE, 0.08)
    figure, (ax,) = style.panels(
        [""], height=1.7, xlabel="starts, best first", ylabel="objective above the best", legend=list(keys)
    )
    top = 2 * gap[possible].max(initial=_CLOSE_FIT)
    ax.axhspan(0, np.arcsinh(_CLOSE_FIT), color=BLUE, alpha=0.08, linewidth=0)
    for label, (inside, colour, marker) in kinds.items():
        height = np.arcsinh(np.where(possible, gap, 0.9 * top))[inside]
        ax.plot(np.flatnonzero(inside) + 1, height, marker, color=colour, markersize=4.5, label=label)
    powers = 10.0 ** np.arange(1, np.log10(top), max(1, np.log10(top) // 3))
    ticks = [0, 1, 2, 4, *powers] if top < 1000 else [0, *powers]
    ax.set_yticks(np.arcsinh(ticks), [style.Numbers()(tick) for tick in ticks])
    ax.set(xlim=(0.4, len(gap) + 0.6), ylim=(-0.05 * np.arcsinh(top), np.arcsinh(top)))
    style.year_axis(ax)
    style.legend(figure, keys)
    return figure


def sampled(fit: Fit, names: Iterable[str] | None = None) -> list[str]:
    """The parameters and formulas that a sample holds, without yearly deviations."""
    require_fit(fit)
    if fit._is_best:
        raise NothingToDraw(fit, "is a best fit, which has no draws; use the method 'sir' or 'nuts'")
    if not (found := reading.chosen(names, fit.parameters.index, "parameter")):
        raise NothingToDraw(fit, "has no parameter besides its yearly deviations")
    return found


def _on_logs(fit: Fit, name: str) -> bool:
    return fit.hypothesis.parameters[name].on_logs


def _values(fit: Fit, name: str, group: str = "posterior") -> np.ndarray:
    """Draws [chain, draw] on the scale on which they are shown."""
    values = np.asarray(fit.tree[group][name])
    return np.log10(np.maximum(values, 1e-300)) if _on_logs(fit, name) else values


def _label_logs(axis: Axis, low: float, high: float) -> None:
    """An axis of logarithms, labelled with round values."""
    if high - low > 2:
        ticks = MaxNLocator(3, integer=True).tick_values(low, high)
    elif high - low > 0.7:
        ticks = np.add.outer(np.arange(np.floor(low), high), np.log10([1, 3])).ravel()
    else:
        values = np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(10**low, 10**high))
        ticks = np.log10(values[values > 0])
    axis.set_major_locator(FixedLocator([tick for tick in ticks if low - 0.01 <= tick <= high + 0.01]))
    axis.set_major_formatter(FuncFormatter(lambda x, _: style.Numbers()(float(f"{10**x:.6g}"))))


@default_settings()
def plot_priors(fit: Fit, *, names: Iterable[str] | None = None, derived: bool = False) -> Figure:
    """Each parameter's prior as declared, what the model's constraints leave of it, and its posterior.

    Parameters
    ----------
    fit : Fit
        A fit by SIR or NUTS, or a sample of the prior.
    names : iterable of str, optional
        The parameters to show. By default, all but yearly deviations.
    derived : bool, default False
        Show derived numbers in their place: those that the hypothesis names, and each group's productivity, K and last
        status. The latter are named as in "depletion:north:2012" and "msyr:north".

    Returns
    -------
    matplotlib.figure.Figure
        A panel of histograms for each parameter.

    Examples
    --------
    >>> gw.plot_priors(posterior, names=["K"]).savefig("priors.png")
    """
    parameters = sampled(fit, None if derived else names)
    if not fit._method.draws_from_prior:
        raise NothingToDraw(fit, "holds bootstrap refits or given draws, which use no prior of its own")
    groups = {"declared prior": "prior"} if not derived else {}
    if fit._method.uses_data:
        groups |= {"prior within constraints": "constrained_prior", "posterior": "posterior"}
    else:
        groups["prior within constraints"] = "posterior"
    if not derived:
        return _histograms(fit, {name: {key: _values(fit, name, groups[key]) for key in groups} for name in parameters})
    if not (shown := reading.chosen(names, derived_numbers(fit), "derived number that varies, called")):
        raise NothingToDraw(
            fit, "holds no draws of derived numbers that vary; one from version 0.1 must be fitted again"
        )
    saved = fit.tree["derived"].to_dataset()
    return _histograms(
        fit, {name: {key: saved[groups[key]].sel(quantity=name).values for key in groups} for name in shown}
    )


def derived_numbers(fit: Fit) -> list[str]:
    """The derived numbers whose draws the fit holds, if they vary."""
    if "derived" not in fit.tree.children:
        return []
    draws = fit.tree["derived"].to_dataset()["posterior"]
    return draws["quantity"].values[np.ptp(draws.values, axis=1) > 1e-5 * abs(draws.values).max(1)].tolist()


def _histograms(fit: Fit, panels: dict[str, dict[str, np.ndarray]]) -> Figure:
    """For each name, its samples by what they are of."""
    keys = {"declared prior": style.band_key(_GREY, 0.7), "prior within constraints": style.line_key(ORANGE)}
    keys["posterior"] = style.band_key(BLUE, 0.6)
    keys = {key: keys[key] for key in next(iter(panels.values()))}
    looks: dict[str, dict[str, Any]] = {
        "declared prior": {"fill": True, "color": _GREY, "alpha": 0.7, "linewidth": 0},
        "prior within constraints": {"color": ORANGE, "linewidth": 1.2, "zorder": 3},
        "posterior": {"fill": True, "color": BLUE, "alpha": 0.6, "linewidth": 0},
    }
    titles = [_in_words(name) for name in panels]
    figure, axes = style.panels(titles, height=1.05 if len(titles) <= 12 else 0.8, legend=list(keys), left=0.24)
    for ax, (name, given) in zip(axes, panels.items(), strict=True):
        samples = {key: sample[np.isfinite(sample)] for key, sample in given.items()}
        declared = fit.hypothesis.parameters.get(name)
        tail = 0.001 if declared else 0.01  # A derived number's prior may have a very long one.
        ends = np.concatenate([np.quantile(sample, [tail, 1 - tail]) for sample in samples.values() if sample.size])
        low, high = (ends.min(), ends.max()) if np.ptp(ends) > 0 else (ends[0] - 0.5, ends[0] + 0.5)
        whole = declared and declared.is_discrete and high - low <= _BINS
        for key, sample in samples.items():
            bins = _BINS if key == "posterior" else _BINS // 2
            edges = np.arange(round(low) - 0.5, round(high) + 1) if whole else np.linspace(low, high, bins + 1)
            ax.stairs(np.histogram(sample, edges)[0] / max(sample.size, 1) / np.diff(edges), edges, **looks[key])
        ax.set_yticks([])
        ax.margins(x=0.02)
        if declared and _on_logs(fit, name):
            _label_logs(ax.xaxis, low, high)
    style.legend(figure, keys)
    return figure


def _in_words(label: str) -> str:
    """A name, QUANTITY:GROUP or QUANTITY:GROUP:YEAR in words."""
    quantity, _, whose = label.partition(":")
    words = {
        "carrying_capacity": "K",
        "msyr": "MSYR",
        "msyl": "MSYL",
        "lambda_max": "λ max",
        "abundance_trend": "trend",
    }.get(quantity, quantity)
    return f"{words} of {re.sub(':(?=-?[0-9]+$)', ' in ', whose)}" if whose else label


@default_settings()
def plot_pairs(fit: Fit, *, names: Iterable[str] | None = None) -> Figure:
    """The regions that hold 50% and 90% of the draws, for each pair of parameters.

    Parameters
    ----------
    fit : Fit
        A fit with draws, in which at least two parameters vary.
    names : iterable of str, optional
        The parameters to pair. By default, the most correlated.

    Returns
    -------
    matplotlib.figure.Figure
        A triangle of panels, each with its pair's rank correlation.

    Examples
    --------
    >>> gw.plot_pairs(posterior, names=["K", "start"]).savefig("pairs.png")
    """
    candidates = sampled(fit, names)
    if names is None:
        candidates = [name for name in candidates if name in fit.hypothesis.free_parameters]
    values = {name: draws for name in candidates if np.ptp(draws := _values(fit, name).ravel()) > 0}
    if len(values) < 2:
        raise NothingToDraw(fit, "needs two parameters that vary, to make a pair")
    if names is not None and len(values) > _MOST_PAIRED:
        raise InputError(f"name at most {_MOST_PAIRED} parameters to pair")
    correlation = np.corrcoef([pd.Series(each).rank() for each in values.values()])
    every = list(values)
    strongest = np.abs(correlation - np.eye(len(every))).max(1)
    shown = sorted(np.argsort(-strongest.round(12), kind="stable")[: _PAIRED if names is None else None])
    figure, axes = style.triangle([every[index] for index in shown])
    for (column, row), ax in axes.items():
        across, up = every[shown[column]], every[shown[row]]
        _regions(ax, values[across], values[up])
        for axis, name, limits in ((ax.xaxis, across, ax.get_xlim()), (ax.yaxis, up, ax.get_ylim())):
            if _on_logs(fit, name):
                _label_logs(axis, *limits)
        words = f"ρ = {correlation[shown[column], shown[row]]:.2f}".replace("-", "−")
        ax.text(1, 1.02, words, transform=ax.transAxes, ha="right", va="bottom", fontsize=TEXT - 1.5, color=MUTED)
    return figure


def _range_shown(values: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(values, [0.002, 0.998])
    return (low, high) if low < high else (values.min(), values.max())


def _regions(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """Shade the 50% and 90% regions. The histogram is smoothed within its edges, so nothing spills beyond a bound."""
    limits = [_range_shown(x), _range_shown(y)]
    counts = np.histogram2d(x, y, _BINS, limits)[0]
    if not counts.any():  # Each of a few draws is an extreme.
        limits = [(x.min(), x.max()), (y.min(), y.max())]
        counts = np.histogram2d(x, y, _BINS, limits)[0]
    kernels = []
    for each, (low, high) in zip((x, y), limits, strict=True):
        width = max(1.1, 0.55 * _BINS / len(np.unique(each)), 0.27 * _BINS * each.std() / (high - low))
        kernel = np.exp(-0.5 * (np.subtract.outer(np.arange(_BINS), np.arange(_BINS)) / width) ** 2)
        kernels.append(kernel / kernel.sum(1, keepdims=True))
    density = kernels[0] @ counts @ kernels[1].T
    ordered = np.sort(density.ravel())
    levels = ordered[np.searchsorted(np.cumsum(ordered), np.array([0.1, 0.5]) * ordered.sum())]
    levels = [levels[0] * (1 - 1e-9), levels[1], 2 * ordered[-1]]
    ax.contourf(*(np.linspace(*ends, _BINS) for ends in limits), density.T, levels, colors=["#bcd5e8", "#4f90c0"])


@default_settings()
def plot_chains(fit: Fit, *, names: Iterable[str] | None = None) -> Figure:
    """Each Markov chain's path, thinned to 150 steps.

    Parameters
    ----------
    fit : Fit
        A fit by NUTS.
    names : iterable of str, optional
        The parameters to show. By default, the six with the fewest effective samples.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each parameter, with a line for each chain.

    Examples
    --------
    >>> sampled = gw.fit(fit.hypothesis, method="nuts", chains=2, warmup=200, draws=100)
    >>> gw.plot_chains(sampled).savefig("chains.png")
    """
    candidates = sampled(fit, names)
    if "convergence" not in fit.tree.children:
        raise NothingToDraw(fit, "has no Markov chains; they come from the method 'nuts'")
    if names is None:
        effective = fit.tree["convergence"]["effective_samples"].to_series()
        candidates = list(effective[effective.index.isin(candidates)].nsmallest(6).index)
    figure, axes = style.panels(candidates, height=1.1, xlabel="step after warm-up")
    for ax, name in zip(axes, candidates, strict=True):
        paths = _values(fit, name)
        steps = np.arange(0, paths.shape[1], -(-paths.shape[1] // 150))
        for path, colour in zip(paths, style.PALETTE, strict=False):
            ax.plot(steps, path[steps], color=colour, linewidth=0.5, alpha=0.8)
        if _on_logs(fit, name):
            _label_logs(ax.yaxis, *ax.get_ylim())
    return figure
