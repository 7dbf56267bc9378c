"""Several fits on the same data, in one figure."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from graywhale_spatial.reporting import observed, reading, style
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.page import Page
from graywhale_spatial.results.fit import Fit, labelled
from graywhale_spatial.results.presentation import presenting


@default_settings()
def plot_fits(fits: Iterable[Fit], *, interval: int | None = None) -> Figure:
    """Each time series of data, with a line for what each fit predicts of it.

    Parameters
    ----------
    fits : iterable of Fit
        Such as the scenarios of one hypothesis. Series with the same title and the same observations share a panel.
    interval : {90, 95}, default 90
        That of the bars on the observations, which show their stated errors.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each series.

    Examples
    --------
    >>> gw.plot_fits([fit, posterior]).savefig("fits.png")
    """
    with presenting(interval):
        return _overlaid(labelled(fits))


def show(page: Page, fits: Mapping[str, Fit]) -> None:
    """Adds a section with the figure, if it applies."""
    with suppress(reading.NothingToDraw):
        figure = _overlaid(fits)
        alt = "Time series of data, and what each hypothesis predicts"
        page.section("Fits to the data")
        page.figure(figure, f"{alt}. The bars show the stated errors, without any additional variance.", alt=alt)


def _overlaid(fits: Mapping[str, Fit]) -> Figure:
    panels: dict[tuple, dict[str, pd.DataFrame]] = {}
    for label, fit in fits.items():
        for title, rows in observed.yearly_series(fit):
            panels.setdefault((title, *rows["year"], *rows["observed"]), {})[label] = rows
    if not panels:
        raise reading.NothingToDraw(next(iter(fits.values())), "has no time series of data")
    titles = [key[0] for key in panels]
    titles = [
        f"{title}: as in {next(iter(own))}" if titles.count(title) > 1 else title
        for title, own in zip(titles, panels.values(), strict=True)
    ]
    stated = [next(iter(own.values())).assign(total_sd=lambda rows: rows["sd"]) for own in panels.values()]
    looks = style.lines_for(fits)
    keys = observed.observation_keys(pd.concat(stated)) | {label: style.line_key(*looks[label]) for label in fits}
    figure, axes = style.panels(titles, columns=observed.columns_for(len(titles)), legend=list(keys), left=0.76)
    for ax, data, own in zip(axes, stated, panels.values(), strict=True):
        observed.draw_observations(ax, data, data["year"].to_numpy(), upright=True)
        for label, rows in own.items():
            years, (_, middle, _) = observed.curve(fits[label], rows) or (rows["year"], (0, rows["predicted"], 0))
            colour, dashes = looks[label]
            ax.plot(years, np.asarray(middle), color=colour, linestyle=dashes, linewidth=1.4, label=label)
        observed.dress_series(ax, fits[next(iter(own))], data)
    style.legend(figure, keys)
    return figure
