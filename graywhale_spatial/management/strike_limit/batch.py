"""The algorithm itself, for many replicates at once and block after block."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from graywhale_spatial.management.strike_limit.history import CatchHistory, Floats, checked_history, checked_need
from graywhale_spatial.management.strike_limit.kalman_filters import Filters
from graywhale_spatial.management.strike_limit.kalman_limit import kalman_limit
from graywhale_spatial.management.strike_limit.production_limit import ProductionFit, fit_production, production_limit
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import FitError, InputError

SNAP_TO_NEED = 0.95


class Block(NamedTuple):
    """One block's results [replicate]."""

    limit: Floats  # L
    johnston_butterworth: Floats  # J
    dereksdottir_magnusson: Floats  # D
    fit: ProductionFit


def set_block(history: CatchHistory, need: Floats, filters: Filters) -> Block:
    """L = (J + D)/2, or Q if that reaches 0.95Q. The `filters` are advanced."""
    fit = fit_production(history, need)
    production = production_limit(fit, history)
    filters.advance(history)
    kalman = kalman_limit(filters, history, need)
    mean = (production + kalman) / 2
    if not (finite := np.isfinite(mean)).all():  # a filter's prediction of exactly zero would make F infinite
        raise FitError(f"the strike limit for {history.year} is not a number{history.place(np.argmin(finite))}")
    return Block(np.where(mean >= SNAP_TO_NEED * need, need, mean), production, kalman, fit)


class StrikeLimitBatch:
    """The Gray Whale Strike Limit Algorithm for a batch of replicates in a closed-loop trial.

    Call `limits` block after block with the whole history so far. Each replicate gets what `strike_limit` gives for
    its history, whatever else is in the batch. The object keeps the Kalman filters between calls, 33 kB a replicate,
    and starts them again if the past has changed. Threads may run side by side, each with its own object.
    """

    def __init__(self, replicates: int) -> None:
        if not isinstance(replicates, int | np.integer) or not 1 <= replicates <= limits.REPLICATES:
            raise InputError(f"replicates is {replicates!r}: give a whole number from 1 to {limits.REPLICATES:,}")
        self._replicates = int(replicates)
        self._filtered: CatchHistory | None = None  # what the filters have seen; one replicate while all are alike
        self._filters = Filters.start()

    def limits(
        self,
        catches: ArrayLike,
        survey_years: ArrayLike,
        estimates: ArrayLike,
        cvs: ArrayLike,
        *,
        year: int,
        need: ArrayLike,
    ) -> Floats:
        """The total strikes [replicate] for the five years that start with `year`.

        `catches` is [year, replicate], for exactly 1930 to `year` − 1. `survey_years` is [survey], from 1931 to
        `year` − 1, in any order; estimates for one year are merged. `estimates` and `cvs` are [survey, replicate].
        `need` is the block's total [replicate]. Any of them may omit the replicate axis if it is the same for all.
        """
        history = checked_history(catches, survey_years, estimates, cvs, year, self._replicates)
        needs = checked_need(need, self._replicates)
        if history.is_shared() and (needs == needs[0]).all():
            history, needs = history.select(slice(1)), needs[:1]
        filters = self._filters_for(history)
        self._filtered = None  # if the work is interrupted, the filters are not to be trusted
        block = set_block(history, needs, filters)
        self._filtered, self._filters = history, filters
        return np.broadcast_to(block.limit, self._replicates).copy()

    def _filters_for(self, history: CatchHistory) -> Filters:
        """Filters that have seen an earlier part of this history and nothing else."""
        filtered, filters = self._filtered, self._filters
        if filtered is None or filtered.replicates > history.replicates or not history.continues(filtered):
            filters = Filters.start()
        elif filtered.replicates == history.replicates:
            return filters
        filters.advance(history.shared_past())
        return filters.repeated(history.replicates)
