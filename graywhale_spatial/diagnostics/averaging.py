"""Parameters and derived numbers averaged over hypotheses, from the quantiles that each fit saved."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.hypothesis.parameters import fixed_values
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.statistics import MARK, QUANTILES, Z_OF_QUANTILES

_KEYS = ["quantity", "group", "year"]
_STATISTICS = ["estimate", *QUANTILES]
_SHOWN = ("q05", "q50", "q95")
_HALVINGS = 30
_MARKED = 0.05


def averaged(fits: Mapping[str, Fit], weights: Mapping[str, float]) -> pd.DataFrame:
    """Each row of the fits' summaries, as the mixture of their distributions: its interval includes their disagreement.

    Rows are matched by name. A parameter that a hypothesis fixes counts at that value. A row that some hypotheses lack
    is averaged over the others, whose `weight` is given. It is marked if a bound decides it in fits that have enough of
    that weight to set an end of its interval.
    """
    free = {name for fit in fits.values() for name in fit.parameters.index}
    stacked = pd.concat([_statistics(fit, free).assign(fit=index) for index, fit in enumerate(fits.values())])
    stacked = stacked.dropna(subset="estimate")
    rows = stacked.groupby(_KEYS, sort=False, dropna=False).ngroup().to_numpy()
    table = stacked[_KEYS].iloc[np.unique(rows, return_index=True)[1]].reset_index(drop=True)
    statistics = np.zeros((len(_STATISTICS), len(fits), len(table)))
    shares = np.zeros((len(fits), len(table)))
    statistics[:, stacked["fit"], rows] = stacked[_STATISTICS].to_numpy().T
    shares[stacked["fit"], rows] = np.maximum([weights[name] for name in fits], 1e-300)[stacked["fit"]]
    total = shares.sum(0)
    with np.errstate(all="ignore"):
        table["estimate"] = (shares / total * statistics[0]).sum(0)
        for name in _SHOWN:
            table[name] = _quantile(statistics[1:], shares / total, name)
    marked = np.bincount(rows, shares[stacked["fit"], rows] * stacked[MARK].fillna(False).to_numpy(bool))
    return table.assign(weight=total, **{MARK: marked > _MARKED * total})


def _statistics(fit: Fit, free: set[str]) -> pd.DataFrame:
    fixed = {name: value for name, value in fixed_values(fit.hypothesis.parameters).items() if name in free}
    constants = pd.DataFrame(dict.fromkeys(_STATISTICS, pd.Series(fixed, dtype=float))).rename_axis("quantity")
    summary = fit._summary([*_STATISTICS, MARK])
    return pd.concat([summary, constants.reset_index().assign(group="")] if fixed else [summary])


def _quantile(quantiles: np.ndarray, shares: np.ndarray, name: str) -> np.ndarray:
    """One quantile of each mixture [row], by bisection, from quantiles [quantile, fit, row] and shares [fit, row].

    Each fit's values, or their logs if all are positive, are taken as piecewise linear in the standard normal quantile.
    A mixture has no quantiles if a fit that counts in it has none.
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
        z = Z_OF_QUANTILES[piece] + along * np.diff(Z_OF_QUANTILES)[piece]
        below = (shares * special.ndtr(z)).sum(0) < QUANTILES[name]
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.where(on_logs, np.exp(high), high)
