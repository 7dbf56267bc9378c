"""Component J (Johnston and Butterworth): the best fit of a production model, and the catch that it can bear."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, Floats, History
from graywhale_spatial.management.strike_limit.production_model import (
    LARGEST_CAPACITY,
    PRIOR_RATE,
    in_lanes,
    prior_penalty,
)
from graywhale_spatial.management.strike_limit.production_search import LARGEST_RATE, descend, scan
from graywhale_spatial.runtime.errors import FitError, InputError

LEAST_MULTIPLE = 0.85
GREATEST_MULTIPLE = 1001.0

# Where to look besides r = 0.03, in groups of rising penalty.
_OTHER_RATES = (
    (0.026, 0.034),
    (0.022, 0.038, 0.018, 0.042),
    (0.014, 0.046, 0.01, 0.05, 0.006, 0.002, 0.06),
    (0.08, 0.12, 0.2, LARGEST_RATE),
)


class ProductionFit(NamedTuple):
    """The global minimum for each replicate."""

    objective: Floats
    growth_rate: Floats  # r
    carrying_capacity: Floats  # K
    abundance: Floats  # N(T)
    total: Floats  # 5c*


def production_limit(fit: ProductionFit, history: History) -> Floats:
    """J [replicate]: 5c*, held between 0.85 and 1001 times five times the catch of year T−5."""
    previous = BLOCK_YEARS * history.catches[-BLOCK_YEARS]
    return np.clip(fit.total, LEAST_MULTIPLE * previous, GREATEST_MULTIPLE * previous)


def fit_production(history: History, need: Floats) -> ProductionFit:
    """Descend from every dip along K at r = 0.03, then at each other r whose penalty alone does not rule it out."""
    best = np.full((len(ProductionFit._fields), history.replicates), np.inf)
    for group in ((PRIOR_RATE,), *_OTHER_RATES):
        rates = np.array(group)
        rows, replicates = np.nonzero(prior_penalty(rates)[:, None] < best[0])
        if len(rows):
            _improve(best, history, need, replicates, rates[rows])
    if not (found := np.isfinite(best[0])).all():
        place = history.place(np.argmin(found))
        raise InputError(
            f"no stock with K up to {LARGEST_CAPACITY:,.0f} and r up to {LARGEST_RATE} survives the catches "
            f"before {history.year}{place}, so the algorithm has no answer; check that they are whales a year"
        )
    return ProductionFit(*best)


def _improve(best: Floats, history: History, need: Floats, replicates: NDArray[np.intp], rates: Floats) -> None:
    """Update `best` [field, replicate] with the minima reached from these pairs of replicate and r."""
    capacities, values = in_lanes(scan, history.select(replicates), rates)
    walled = np.pad(values, ((1, 1), (0, 0)), constant_values=np.inf)
    pairs, points = np.nonzero(((values < walled[:-2]) & (values <= walled[2:])).T)
    if not len(pairs):
        return
    replicates = replicates[pairs]
    start = rates[pairs], capacities[points, pairs]
    settled, *results = in_lanes(descend, history.select(replicates), *start, need[replicates])
    if not settled.all():
        place = history.place(replicates[np.argmin(settled)])
        raise FitError(f"the Johnston-Butterworth fit for {history.year} did not converge{place}")
    minima = np.array(results)
    order = np.lexsort((minima[0], replicates))
    lowest = order[np.unique(replicates[order], return_index=True)[1]]
    better = lowest[minima[0, lowest] < best[0, replicates[lowest]]]
    best[:, replicates[better]] = minima[:, better]
