"""Component J (Johnston and Butterworth): the best fit of a production model, and the catch that it can bear."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, CatchHistory, Floats
from graywhale_spatial.management.strike_limit.production_model import (
    LARGEST_CAPACITY,
    PRIOR_RATE,
    prior_penalty,
    searched,
)
from graywhale_spatial.management.strike_limit.production_search import LARGEST_RATE, SMALLEST_RATE, descend, scan
from graywhale_spatial.runtime.errors import FitError, InputError

LEAST_MULTIPLE = 0.85
GREATEST_MULTIPLE = 1001.0

# Where to look besides r = 0.03, in groups of rising penalty.
_OTHER_RATES = (
    (0.026, 0.034),
    (0.022, 0.038, 0.018, 0.042),
    (0.014, 0.046, 0.01, 0.05, 0.006, 0.002, 0.06),
    *((rate,) for rate in (0.08, 0.12, 0.2, LARGEST_RATE)),
)
_NEARBY = np.outer([-1, 1], np.geomspace(1e-5, 3e-3, 6)).ravel()


class ProductionFit(NamedTuple):
    """The global minimum for each replicate."""

    objective: Floats
    growth_rate: Floats  # r
    carrying_capacity: Floats  # K
    abundance: Floats  # N(T)
    total: Floats  # 5c*
    converged: Floats  # 1 or 0


def production_limit(fit: ProductionFit, history: CatchHistory) -> Floats:
    """J [replicate]: 5c*, held between 0.85 and 1001 times five times the catch of year T−5."""
    previous = BLOCK_YEARS * history.catches[-BLOCK_YEARS]
    return np.clip(fit.total, LEAST_MULTIPLE * previous, GREATEST_MULTIPLE * previous)


def fit_production(history: CatchHistory, need: Floats) -> ProductionFit:
    """Descend from every dip along K at r = 0.03, then at each other r whose penalty alone does not rule it out.

    Where some r is too low for any K, the pairs that remain narrow to a corner, and dips can lie close together in r.
    """
    best = np.full((len(ProductionFit._fields), history.replicates), np.inf)
    cornered = np.zeros(history.replicates, bool)
    for group in ((PRIOR_RATE,), *_OTHER_RATES):
        cornered[_improve(best, history, need, np.array(group)[:, None] + np.zeros(history.replicates))] = True
    if cornered.any():
        nearby = np.clip(ProductionFit(*best).growth_rate + _NEARBY[:, None], SMALLEST_RATE, LARGEST_RATE)
        _improve(best, history, need, np.where(cornered, nearby, np.inf))
    if not (found := np.isfinite(best[0])).all():
        place = history.place(np.argmin(found))
        raise InputError(
            f"no stock with K up to {LARGEST_CAPACITY:,.0f} and r up to {LARGEST_RATE} survives the catches "
            f"before {history.year}{place}, so the algorithm has no answer; check that they are whales a year"
        )
    fit = ProductionFit(*best)
    if not fit.converged.all():
        place = history.place(np.argmin(fit.converged))
        raise FitError(f"the Johnston-Butterworth fit for {history.year} did not converge{place}")
    return fit


def _improve(best: Floats, history: CatchHistory, need: Floats, rates: Floats) -> NDArray[np.intp]:
    """Update `best` [field, replicate] from those of `rates` [start, replicate] that could beat it.

    Returns the replicates in which one of them loses the stock whatever K is.
    """
    rows, replicates = np.nonzero(prior_penalty(rates) < best[0])
    if not len(rows):
        return replicates
    rates = rates[rows, replicates]
    capacities, values = searched(scan, history.select(replicates), rates)
    walled = np.pad(values, ((1, 1), (0, 0)), constant_values=np.inf)
    starts, points = np.nonzero(((values < walled[:-2]) & (values <= walled[2:])).T)
    if len(starts):
        owners = replicates[starts]
        minima = searched(descend, history.select(owners), rates[starts], capacities[points, starts], need[owners])
        _keep_lowest(best, np.array(minima), owners)
    return replicates[np.isinf(values).all(axis=0)]


def _keep_lowest(best: Floats, minima: Floats, owners: NDArray[np.intp]) -> None:
    """Put in `best` the lowest of the `minima` [field, start] that each replicate owns, if it is lower."""
    order = np.lexsort((minima[0], owners))
    lowest = order[np.unique(owners[order], return_index=True)[1]]
    better = lowest[minima[0, lowest] < best[0, owners[lowest]]]
    best[:, owners[better]] = minima[:, better]
