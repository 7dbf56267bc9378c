"""Status from several saved fits: side by side, and averaged over hypotheses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.diagnostics.refitting import STATUS
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.statistics import QUANTILES
from graywhale_spatial.runtime.errors import InputError

SHOWN = ["estimate", "q05", "q50", "q95"]
_SCORES = special.ndtri((np.arange(2000) + 0.5) / 2000)


def last_common_year(fits: Mapping[str, Fit]) -> int:
    years = [fit.trajectories["year"].values for fit in fits.values()]
    last = int(min(each[-1] for each in years))
    if any(each[0] > last for each in years):
        raise InputError("these hypotheses have no year in common, so their status cannot be set side by side")
    return last


def trajectories(fits: Mapping[str, Fit], year: int | None = None) -> pd.DataFrame:
    """A row for each hypothesis, quantity, group and year; or for one year."""
    parts = {
        (name, quantity): fit.trajectories[quantity]
        .sel(statistic=SHOWN, year=slice(year, year))
        .to_dataset("statistic")
        .to_dataframe(["group", "year"])[SHOWN]
        for name, fit in fits.items()
        for quantity in STATUS
    }
    return pd.concat(parts, names=["hypothesis", "quantity"]).reset_index()


def averaged(fits: Mapping[str, Fit], weights: Mapping[str, float], year: int) -> pd.DataFrame:
    """The mixture of the fits' distributions, so that its interval includes their disagreement.

    Groups are matched by name. One that some hypotheses lack is averaged over the others, whose `weight` is given.
    """
    rows = []
    groups = dict.fromkeys(str(group) for fit in fits.values() for group in fit.trajectories["group"].values)
    for quantity in STATUS:
        for group in groups:
            having = [name for name, fit in fits.items() if group in fit.trajectories["group"]]
            shares = np.array([max(weights[name], 1e-300) for name in having])
            figures = [fits[name].trajectories[quantity].sel(group=group, year=year).to_series() for name in having]
            estimate = np.average([each["estimate"] for each in figures], weights=shares)
            points = np.concatenate([_spread_out(each) for each in figures])
            ends = np.quantile(
                points, [0.05, 0.5, 0.95], weights=np.repeat(shares, len(_SCORES)), method="inverted_cdf"
            )
            rows.append((quantity, group, year, estimate, *ends, shares.sum()))
    return pd.DataFrame(rows, columns=["quantity", "group", "year", *SHOWN, "weight"])


def _spread_out(figures: pd.Series) -> np.ndarray:
    """Equally likely values, from saved quantiles: their logs are taken as piecewise linear in the normal score."""
    scores, logs = (
        special.ndtri(list(QUANTILES.values())),
        np.log(np.maximum(figures[list(QUANTILES)].to_numpy(), 1e-300)),
    )
    piece = np.clip(np.searchsorted(scores, _SCORES) - 1, 0, len(scores) - 2)
    return np.exp(logs[piece] + (np.diff(logs) / np.diff(scores))[piece] * (_SCORES - scores[piece]))
