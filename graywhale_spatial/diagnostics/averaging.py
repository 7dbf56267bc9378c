"""Parameters and derived numbers averaged over hypotheses, from the quantiles that each fit saved."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.hypothesis.parameters import fixed_values
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.statistics import MARK, QUANTILES

_KEYS = ["quantity", "group", "year"]
_FIGURES = ["estimate", *QUANTILES]
_SHOWN = ("q05", "q50", "q95")
_SCORES = special.ndtri(list(QUANTILES.values()))
_HALVINGS = 30
_MARKED = 0.05


def averaged(fits: Mapping[str, Fit], weights: Mapping[str, float]) -> pd.DataFrame:
    """Each row of the fits' summaries, as the mixture of their distributions: its interval includes their disagreement.

    Rows are matched by name. A parameter that a hypothesis fixes counts at that value. A row that some hypotheses lack
    is averaged over the others, whose `weight` is given. It is marked if a bound decides it in fits that have enough of
    that weight to set an end of its interval.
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
    marked = np.bincount(rows, shares[stacked["fit"], rows] * stacked[MARK].fillna(False).to_numpy(bool))
    return table.assign(weight=total, **{MARK: marked > _MARKED * total})


def _figures(fit: Fit, free: set[str]) -> pd.DataFrame:
    fixed = {name: value for name, value in fixed_values(fit.hypothesis.parameters).items() if name in free}
    constants = pd.DataFrame(dict.fromkeys(_FIGURES, pd.Series(fixed, dtype=float))).rename_axis("quantity")
    return pd.concat([fit._summary([*_FIGURES, MARK]), *[constants.reset_index().assign(group="")] * bool(fixed)])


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
