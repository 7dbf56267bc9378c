"""Parameters and derived numbers averaged over hypotheses, from the quantiles that each fit saved."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.hypothesis.parameters import fixed_values
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.statistics import QUANTILES

_KEYS = ["quantity", "group", "year"]
_FIGURES = ["estimate", *QUANTILES]
_SHOWN = ("q05", "q50", "q95")
_SCORES = special.ndtri(list(QUANTILES.values()))
_HALVINGS = 30


def averaged(fits: Mapping[str, Fit], weights: Mapping[str, float]) -> pd.DataFrame:
    """Each row of the fits' summaries, as the mixture of their distributions: its interval includes their disagreement.

    Rows are matched by name. A parameter that a hypothesis fixes counts at that value. A row that some hypotheses lack
    is averaged over the others, whose `weight` is given.
    """
    free = {name for fit in fits.values() for name in fit.parameters.index}
    stacked = pd.concat([_figures(fit, free).assign(fit=index) for index, fit in enumerate(fits.values())])
    stacked = stacked.dropna(subset="estimate")
    rows = stacked.groupby(_KEYS, sort=False, dropna=False).ngroup().to_numpy()
    table = stacked[_KEYS].iloc[np.unique(rows, return_index=True)[1]].reset_index(drop=True)
    figures, shares = np.zeros((len(_FIGURES), len(fits), len(table))), np.zeros((len(fits), len(table)))
    figures[:, stacked["fit"], rows] = stacked[_FIGURES].to_numpy().T
    shares[stacked["fit"], rows] = np.maximum([weights[name] for name in fits], 1e-300)[stacked["fit"]]
    total = shares.sum(0)
    with np.errstate(all="ignore"):
        table["estimate"] = (shares / total * figures[0]).sum(0)
        for name in _SHOWN:
            table[name] = _quantile(figures[1:], shares / total, name)
    return table.assign(weight=total)


def _figures(fit: Fit, free: set[str]) -> pd.DataFrame:
    fixed = {name: value for name, value in fixed_values(fit.hypothesis.parameters).items() if name in free}
    constants = pd.DataFrame(dict.fromkeys(_FIGURES, pd.Series(fixed, dtype=float)))
    parts = [pd.concat([fit.parameters[_FIGURES], constants]).rename_axis("quantity").reset_index().assign(group="")]
    for name, array in fit.trajectories.sel(statistic=_FIGURES).data_vars.items():
        units = [dim for dim in array.dims if dim not in ("statistic", "year")]
        labels = [", ".join(each) for each in product(*(array[dim].values for dim in units))]
        years = array["year"].values if "year" in array.dims else [np.nan]
        values = array.transpose(*units, ..., "statistic").values.reshape(-1, len(_FIGURES))
        keys = {"quantity": name, "group": np.repeat(labels, len(years)), "year": np.tile(years, len(labels))}
        parts.append(pd.DataFrame(keys | dict(zip(_FIGURES, values.T, strict=True))))
    return pd.concat(parts, ignore_index=True).astype({"year": "Int64"})


def _quantile(quantiles: np.ndarray, shares: np.ndarray, name: str) -> np.ndarray:
    """Of the mixtures [row], for quantiles [quantile, fit, row] and shares [fit, row], by bisection.

    Each fit's values, or their logs if all are positive, are taken as piecewise linear in the normal score. A mixture
    has no quantiles if a fit that counts in it has none.
    """
    counts = shares > 1e-9
    on_logs = ((quantiles > 0) | ~counts).all((0, 1))
    knots = np.where(counts, np.where(on_logs, np.log(quantiles), quantiles), 0.0)
    own = knots[list(QUANTILES).index(name)]
    low, high = np.where(counts, own, np.inf).min(0), np.where(counts, own, -np.inf).max(0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        piece = (knots[1:-1] <= middle).sum(0)
        start, end = (np.take_along_axis(knots, piece[None] + side, 0)[0] for side in (0, 1))
        along = np.where(end > start, (middle - start) / (end - start), np.where(middle < start, -np.inf, np.inf))
        below = (shares * special.ndtr(_SCORES[piece] + along * np.diff(_SCORES)[piece])).sum(0) < QUANTILES[name]
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.where(on_logs, np.exp(high), high)
