"""Status from several saved fits, side by side."""

from collections.abc import Mapping

import pandas as pd

from graywhale_spatial.diagnostics.refitting import STATUS
from graywhale_spatial.hypothesis.derived import AGAINST_THE_PAST
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.statistics import MARK
from graywhale_spatial.runtime.errors import InputError

SHOWN = ["estimate", "q05", "q50", "q95", MARK]
COMPARED = (*STATUS, *AGAINST_THE_PAST)
"""Each fit has those of them that mean something for its groups."""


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
        .reindex(statistic=SHOWN)
        .sel(year=slice(year, year))
        .to_dataset("statistic")
        .to_dataframe(["group", "year"])[SHOWN]
        for name, fit in fits.items()
        for quantity in COMPARED
        if quantity in fit.trajectories
    }
    table = pd.concat(parts, names=["hypothesis", "quantity"]).dropna(subset="estimate")
    return table.reset_index().astype({MARK: "boolean"})
