"""Figures of the data beside what the model predicts for them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from graywhale_spatial.reporting import reading, style
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.reading import NothingToDraw
from graywhale_spatial.reporting.style import BLUE, INK, MUTED, ORANGE, RED, TEXT
from graywhale_spatial.results.fit import Fit, require_fit
from graywhale_spatial.results.misfit import OUTLIER
from graywhale_spatial.results.presentation import chosen, presenting

_PALE = "#a9b3bd"


@default_settings()
def plot_series(fit: Fit, *, interval: int | None = None) -> Figure:
    """Each time series of data (abundance, calves, ...) with the model's prediction of it.

    Parameters
    ----------
    fit : Fit
        A fit to at least one yearly series.
    interval : {90, 95}, default 90
        The intervals to draw, in percent.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each series.

    Examples
    --------
    >>> gw.plot_series(fit).savefig("series.png")
    """
    with presenting(interval):
        require_fit(fit)
        return _series(fit)


def _series(fit: Fit) -> Figure:
    if not (series := yearly_series(fit)):
        raise NothingToDraw(fit, "has no time series of data")
    curves = [curve(fit, rows) for _, rows in series]
    keys = observation_keys(pd.concat([rows for _, rows in series]))
    keys[fit._method.centre] = style.line_key(BLUE)
    if any(each and np.isfinite(each[1][0]).any() for each in curves):
        keys[f"its {chosen().interval}% interval"] = style.band_key(BLUE)
    titles = [title for title, _ in series]
    figure, axes = style.panels(titles, columns=columns_for(len(series)), legend=list(keys), left=0.76)
    for ax, (_, rows), predicted in zip(axes, series, curves, strict=True):
        draw_observations(ax, rows, rows["year"].to_numpy(), upright=True)
        if predicted is None:
            ax.plot(rows["year"], rows["predicted"], ".-", color=BLUE, linewidth=1.5, markersize=4)
        else:
            years, (low, middle, high) = predicted
            style.fan(ax, years, low, middle, np.minimum(high, 2 * max(ax.dataLim.y1, middle.max())))
        dress_series(ax, fit, rows)
    style.legend(figure, keys)
    return figure


def yearly_series(fit: Fit) -> list[tuple[str, pd.DataFrame]]:
    """Each under its title, as it is drawn."""
    return [(title, _totals(rows) if rows["adds_up"].iloc[0] else rows) for title, rows in reading.split_series(fit)[0]]


def columns_for(series: int) -> int:
    return 1 if series == 1 else 2 if series <= 8 else 3


def dress_series(ax: Axes, fit: Fit, rows: pd.DataFrame) -> None:
    data_set = fit.hypothesis.observations[rows["data_set"].iloc[0]]
    if data_set.plot.from_zero:
        ax.set_ylim(0, 1.06 * ax.dataLim.y1 or 1)
    style.year_axis(ax)
    style.side_label(ax, "relative index" if data_set.is_relative else _unit(fit, rows["data_set"].iloc[0]))


def _unit(fit: Fit, data_set: str) -> str:
    unit = fit.hypothesis.observations[data_set].own_unit
    return unit if fit.hypothesis.model_form.has_ages else reading.without_ages(unit)


def curve(fit: Fit, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray] | None:
    """The years in and around a series, and what it measures in them [3, year], if the fit holds that."""
    years = np.array(fit.hypothesis.year_range)
    margin = max(3, np.ptp(rows["year"]) // 6)
    near = (years >= rows["year"].min() - margin) & (years <= rows["year"].max() + margin)
    return None if (band := _measured(fit, rows)) is None else (years[near], band[:, near])


def _totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Each year's counts added up, with 90% of the negative binomial that has their total mean and variance."""
    if rows["year"].is_unique:
        return rows
    sums = dict.fromkeys(("observed", "predicted", "variance"), "sum")
    years = rows.assign(variance=rows["total_sd"] ** 2).groupby("year", as_index=False)
    totals = years.agg(dict.fromkeys(rows.columns.drop("year"), "first") | sums)
    mean = np.maximum(totals["predicted"].to_numpy(), 1e-9)
    size = mean**2 / np.maximum(totals["variance"].to_numpy() - mean, 1e-6 * mean)
    low, high = (np.ceil(special.nbdtrik(level, size, size / (size + mean))) for level in (0.05, 0.95))
    return totals.assign(low=low, high=high)


def _measured(fit: Fit, rows: pd.DataFrame) -> np.ndarray | None:
    """The quantity that a series measures, in every year [3, year], if the fit holds it."""
    hypothesis = fit.hypothesis
    saved = fit.trajectories
    data_set = hypothesis.observations[rows["data_set"].iloc[0]]
    area = rows["area"].iloc[0]
    quantity = data_set.measured_quantity
    if data_set.is_relative or quantity not in saved:
        return None
    if f"area_{quantity}" in saved and area:
        return reading.band(saved[f"area_{quantity}"], area=area)
    if f"stock_{quantity}" in saved and getattr(data_set, "stock", None):
        return reading.band(saved[f"stock_{quantity}"], stock=data_set.stock)  # type: ignore[attr-defined]
    groups = getattr(data_set, "groups", None) or list(hypothesis.groups)
    whole = not area or (hypothesis.mixing[groups[0]].get(area) == 1 and data_set.plot.style == "series")
    return reading.band(saved[quantity], group=groups[0]) if len(groups) == 1 and whole else None


def error_bars(rows: pd.DataFrame, sd: str = "sd") -> np.ndarray:
    """Intervals about observations [2, observation], from the column `sd` or `total_sd`."""
    on_logs = (rows["error_bars"] == "log").to_numpy()
    z = special.ndtri(0.5 + chosen().interval / 200) * np.array([[-1.0], [1.0]])
    observed = rows["observed"].to_numpy()
    reach = z * rows[sd].to_numpy()
    return np.where(on_logs, observed * np.exp(np.clip(reach, -30, 30)), observed + reach)


def observation_keys(rows: pd.DataFrame) -> dict:
    keys = {}
    has_bars = rows["error_bars"].notna()
    if rows["fitted"].any():
        keys[f"observed, {chosen().interval}% interval" if has_bars.any() else "observed"] = style.point_key(INK)
    if not has_bars.all():
        keys["90% of simulated data"] = style.band_key(BLUE, 0.3)
    if not rows["fitted"].all():
        keys["shown, not fitted"] = style.point_key(INK, markerfacecolor="white")
    if ((rows["total_sd"] > 1.001 * rows["sd"]) & has_bars).any():
        keys["with additional variance"] = style.line_key(_PALE, linewidth=1)
    return keys


def draw_observations(ax: Axes, rows: pd.DataFrame, at: np.ndarray, *, upright: bool) -> None:
    bars = ax.vlines if upright else ax.hlines
    if rows["error_bars"].isna().all():  # A count is exact: its scatter belongs to the prediction.
        bars(at, rows["low"], rows["high"], color=BLUE, alpha=0.3, linewidth=3.5, zorder=1.9)
    else:
        bars(at, *error_bars(rows, "total_sd"), color=_PALE, linewidth=0.9, zorder=2.2)
        bars(at, *error_bars(rows), color=INK, linewidth=1.1, zorder=2.3, label="interval")
    counted = rows["fitted"].to_numpy()
    observed = rows["observed"].to_numpy()
    for inside, face in ((counted, INK), (~counted, "white")):
        if inside.any():
            x, y = (at[inside], observed[inside]) if upright else (observed[inside], at[inside])
            ax.plot(x, y, "o", color=INK, markerfacecolor=face, markersize=3.6, zorder=2.4, label="observed")


@default_settings()
def plot_mixing(fit: Fit, *, interval: int | None = None) -> Figure:
    """Each observed mixing proportion beside the model's.

    Parameters
    ----------
    fit : Fit
        A fit to mixing proportions.
    interval : {90, 95}, default 90
        The intervals to draw, in percent.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each observation.

    Examples
    --------
    >>> gw.plot_mixing(fit).savefig("mixing.png")
    """
    with presenting(interval):
        require_fit(fit)
        rows = reading.observations(fit).query("style == 'proportion'")
        if rows.empty:
            raise NothingToDraw(fit, "has no mixing proportions")
        return _side_by_side(fit, rows)


@default_settings()
def plot_rates(fit: Fit, *, interval: int | None = None) -> Figure:
    """Data that hold for spans of years (mean bycatch, immigration, rates of increase) beside the model's values.

    Parameters
    ----------
    fit : Fit
        A fit to at least one such estimate.
    interval : {90, 95}, default 90
        The intervals to draw, in percent.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each kind of data, with a row for each observation.

    Examples
    --------
    >>> rangewide = gw.fit("rangewide-3e", starts=1)
    >>> gw.plot_rates(rangewide).savefig("rates.png")
    """
    with presenting(interval):
        require_fit(fit)
        rows = reading.split_series(fit)[1].query("style == 'span'")
        if rows.empty:
            raise NothingToDraw(fit, "has no estimate of mean bycatch, immigration or a rate of increase")
        return _side_by_side(fit, rows)


def _side_by_side(fit: Fit, data: pd.DataFrame) -> Figure:
    """A panel for each kind, with a row for each of its observations."""
    keys = observation_keys(data) | {fit._method.centre: style.point_key(ORANGE, "D")}
    blocks = [rows for _, rows in data.groupby("kind", sort=False)]
    labels = [[_row_label(fit, row) for row in rows.itertuples()] for rows in blocks]
    headings = []
    for first in (rows.iloc[0] for rows in blocks):
        kind = first["kind"].replace("_", " ")
        unit = _unit(fit, first["data_set"])
        headings.append(kind[:1].upper() + kind[1:] + (f": {unit}" if unit != kind else ""))
    figure, axes = style.stacked(headings, labels, legend=list(keys))
    for ax, rows in zip(axes, blocks, strict=True):
        at = np.arange(len(rows))
        draw_observations(ax, rows, at, upright=False)
        ax.plot(rows["predicted"], at + 0.24, "D", color=ORANGE, markersize=4.2, label="predicted")
        if rows["style"].iloc[0] == "proportion":
            ax.set_xlim(-0.02, 1.02)
        elif rows["from_zero"].iloc[0]:
            ax.set_xlim(left=0)
    style.legend(figure, keys)
    return figure


def _row_label(fit: Fit, row: pd.Series) -> str:
    link = getattr(fit.hypothesis.observations[row.data_set], "dispersal", "")
    place = reading.place_text(row.area, row.group) or link or row.data_set
    return f"{place}, {reading.years_text(row.first_year, row.year)}"


@default_settings()
def plot_residuals(fit: Fit) -> Figure:
    """Standardised residuals by year for each series, those of the other data, and all against a normal's quantiles.

    Parameters
    ----------
    fit : Fit
        A fit to at least one observation.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each series, one for any other data, and a normal quantile plot.

    Examples
    --------
    >>> gw.plot_residuals(fit).savefig("residuals.png")
    """
    require_fit(fit)
    series, others = reading.split_series(fit)
    counted = reading.observations(fit).query("counted")
    if counted.empty:
        raise NothingToDraw(fit, "was fitted to no data, so it has no residuals")
    headings = (
        [title for title, _ in series]
        + (["Other data"] if not others.empty else [])
        + ["All, against normal quantiles"]
    )
    figure, axes = style.panels(headings, height=1.45, ylabel="standardised residual", left=0.36)
    for ax, (_, rows) in zip(axes, series, strict=False):
        _draw_residuals(ax, rows["year"].to_numpy(), rows)
        style.year_axis(ax)
    if not others.empty:
        block, kinds = pd.factorize(others["kind"])
        within = (others.groupby("kind").cumcount() + 0.5) / others.groupby("kind")["kind"].transform("size")
        _draw_residuals(axes[-2], block + 0.8 * (within.to_numpy() - 0.5), others)
        axes[-2].set_xticks(range(len(kinds)), list(map(_short, kinds)), fontsize=TEXT - 1.5)
        axes[-2].set_xlim(-0.5, len(kinds) - 0.5)
    expected = special.ndtri((np.arange(len(counted)) + 0.5) / len(counted))
    axes[-1].axline((0, 0), slope=1, color=MUTED, linewidth=0.8)
    axes[-1].plot(expected, np.sort(counted["residual"]), "o", color=BLUE, markersize=2.8)
    return figure


def _short(kind: str) -> str:
    """Its last word, in at most eight letters."""
    word = kind.rpartition("_")[2]
    return word if len(word) <= 8 else f"{word[:6]}."


def _draw_residuals(ax: Axes, at: np.ndarray, rows: pd.DataFrame) -> None:
    residual = rows["residual"].to_numpy()
    counted = rows["counted"].to_numpy()
    far = np.abs(residual) > OUTLIER
    ax.axhspan(-2, 2, color=BLUE, alpha=0.07, linewidth=0)
    ax.axhline(0, color=MUTED, linewidth=0.8)
    ax.vlines(at, 0, residual, color=_PALE, linewidth=0.9)
    for inside, colour, face in ((counted & ~far, BLUE, BLUE), (counted & far, RED, RED), (~counted, MUTED, "white")):
        if inside.any():
            ax.plot(at[inside], residual[inside], "o", color=colour, markerfacecolor=face, markersize=3.4)
    reach = 1.12 * np.abs(residual[np.isfinite(residual)]).max(initial=OUTLIER)
    ax.set_ylim(-reach, reach)
    ax.locator_params(axis="y", steps=[1, 2, 5, 10])


@default_settings()
def plot_predictive_checks(fit: Fit) -> Figure:
    """Where the data lie among new data simulated from the draws: by year for each series, then all together.

    Parameters
    ----------
    fit : Fit
        A fit with draws, such as one by SIR or NUTS.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each series, and a histogram of predictive quantiles, which is about flat if the model is right.

    Examples
    --------
    >>> gw.plot_predictive_checks(posterior).savefig("checks.png")
    """
    require_fit(fit)
    frame = reading.observations(fit)
    if fit._is_best or frame.empty:
        raise NothingToDraw(fit, "has no data" if frame.empty else "is a best fit; use the method 'sir' or 'nuts'")
    series = reading.split_series(fit)[0]
    keys = {"90% of simulated data": style.band_key(BLUE, 0.3)}
    keys |= {"observed, inside": style.point_key(INK), "observed, outside": style.point_key(RED)}
    figure, axes = style.panels([*(title for title, _ in series), "All, by predictive quantile"], legend=list(keys))
    for ax, (_, rows) in zip(axes, series, strict=False):
        points = min(8, 0.7 * 72 * style.WIDTH * ax.get_position().width / (np.ptp(rows["year"]) + 2))
        ax.vlines(rows["year"], rows["low"], rows["high"], color=BLUE, alpha=0.3, linewidth=points)
        inside = rows["observed"].between(rows["low"], rows["high"])
        for part, colour in ((rows[inside], INK), (rows[~inside], RED)):
            ax.plot(part["year"], part["observed"], "o", color=colour, markersize=3)
        style.year_axis(ax)
    counts, edges = np.histogram(frame["predictive_quantile"], 10 if len(frame) >= 50 else 5, (0, 1))
    axes[-1].bar(edges[:-1], counts, 0.96 * edges[1], align="edge", color=_PALE)
    axes[-1].axhline(counts.mean(), color=INK, linestyle="--", linewidth=0.9)
    style.legend(figure, keys)
    return figure
