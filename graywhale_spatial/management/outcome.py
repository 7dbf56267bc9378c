"""The results of a projection or a trial."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from graywhale_spatial.inference.estimate import FitWarning
from graywhale_spatial.management.monte_carlo import error_of_mean, errors_of_quantiles
from graywhale_spatial.management.series import is_number
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.results.statistics import QUANTILES
from graywhale_spatial.runtime.bases import OutcomeMethods
from graywhale_spatial.runtime.errors import InputError

POINTS = ["estimate", "q05", "q50", "q95"]
"""The mean and the quantiles that summarise a statistic."""
USUAL_QUANTILES = (0.05, 0.5, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class Outcome(OutcomeMethods):
    """What `project` and `evaluate` return. Summaries are over the replicates that did not fail.

    Attributes
    ----------
    fit_name : str
        The name of the fit that was projected.
    trial : Trial
        The future that was run.
    seed : int
        The seed of its random numbers.
    first_year : int
        The first future year.
    replicates : xarray.Dataset
        Each replicate's statistics by group or fleet; its `draw`; and its `status`, "ok" or why it failed.
    paths : xarray.Dataset
        Past and future years by replicate: all of them, or an even sample where all would take too much memory.
    notes : list of str
        What was assumed without being asked for.
    warnings : list of str
        What needs attention in this future.
    fit_warnings : list of str
        Those of the fit itself, which hold for its future too.
    fit_notices : sequence
        The same, each with its `code` and `level`.
    uncertainty : str
        Where the replicates' parameters came from, in a sentence.
    is_single_draw : bool
        Whether all replicates have the same parameters. The summaries then give NaN for every probability.
    rule, trial_name : str
        In words, anything that `evaluate` put in place of the trial's own rules; and the trial's name without it.

    Examples
    --------
    >>> outcome = gw.project(posterior, {"boats": 8}, years=10, replicates=20)
    >>> outcome.failures, outcome.replicates.sizes["replicate"]
    ([], 20)
    >>> outcome.summary().columns[:3].tolist()
    ['quantity', 'group', 'estimate']
    """

    fit_name: str
    trial: Trial
    seed: int
    first_year: int
    replicates: xr.Dataset
    paths: xr.Dataset
    notes: list[str]
    warnings: list[str]
    fit_warnings: list[str]
    fit_notices: Sequence[FitWarning] = ()
    uncertainty: str = ""
    is_single_draw: bool = False
    rule: str = ""
    trial_name: str = ""

    @property
    def name(self) -> str:
        return f"{self.fit_name}, {self.trial.name}"

    @property
    def last_year(self) -> int:
        return int(self.paths["year"][-1])

    @property
    def failures(self) -> list[str]:
        """For each failed replicate: its number, the year, and the reason."""
        return [status for status in self.replicates["status"].values if status != "ok"]

    @cached_property
    def trajectories(self) -> xr.Dataset:
        """`paths` by `statistic`: the mean, as `estimate`, and quantiles. The mean of `died_out` is its probability."""
        completed = self.replicates["status"].sel(replicate=self.paths["replicate"]).values == "ok"
        variables: dict[Any, Any] = {}
        for name, array in self.paths.data_vars.items():
            if "replicate" in array.dims:
                values = _summarised(np.moveaxis(array.values, 0, -1)[..., completed])
                if name == "died_out" and self.is_single_draw:
                    values[0] = np.nan
                variables[name] = (("statistic", *array.dims[1:]), values, array.attrs)
        coords = {name: each for name, each in self.paths.coords.items() if "replicate" not in each.dims}
        return xr.Dataset(variables, {"statistic": ["estimate", *QUANTILES], **coords})

    def summary(self, quantiles: Sequence[float] = ()) -> pd.DataFrame:
        """A row for each statistic of each group or fleet, with the number of `replicates` that it rests on.

        `estimate` is the mean. A probability has no quantiles, and from a single draw no estimate either. The mean and
        each quantile has its Monte Carlo standard error, as in `q05_error`.

        Parameters
        ----------
        quantiles : sequence of float, optional
            Further ones, beside 0.05, 0.5, 0.95 and the trial's own `quantiles`. That for 0.1 is the column `q10`.
        """
        if np.ndim(quantiles) != 1 or not all(is_number(each, 0, 1) and 0 < each < 1 for each in quantiles):
            raise InputError(f"give the quantiles as a list of numbers between 0 and 1, not {quantiles!r}")
        shares = {quantile_name(each): each for each in (*USUAL_QUANTILES, *self.trial.quantiles, *quantiles)}
        failed = len(self.failures)
        rows = []
        for name, label, values, batches in self._samples():
            array = self.replicates[name]
            points, errors = self._points(values, batches, list(shares.values()), is_probability(array))
            rows.append([name, label, *points, len(values), failed, array.attrs["long_name"], *errors])
        point_columns = ["estimate", *shares]
        error_columns = [f"{each}_error" for each in point_columns]
        columns = ["quantity", "group", *point_columns, "replicates", "failed", "meaning", *error_columns]
        return pd.DataFrame(rows, columns=columns)

    def _samples(self) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
        """Each statistic and label that has any values: with those values, and their Monte Carlo batches."""
        batches = self.replicates.coords.get("batch", self.replicates["replicate"]).values
        for name, array in self.replicates.drop_vars("status").data_vars.items():
            for label, values in zip(array[array.dims[1]].values, array.values.T, strict=True):
                is_known = ~np.isnan(values)
                if is_known.any():
                    yield str(name), str(label), values[is_known], batches[is_known]

    def _points(
        self, values: np.ndarray, batches: np.ndarray, shares: list[float], is_probability: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the quantiles of one statistic, and their Monte Carlo errors."""
        points, errors = np.full((2, 1 + len(shares)), np.nan)
        if not (is_probability and self.is_single_draw):
            points[0] = values.mean()
            errors[0] = error_of_mean(values, batches)
        if not is_probability:
            points[1:] = np.quantile(values, shares)
            errors[1:] = errors_of_quantiles(values, batches, shares)
        return points, errors

    def to_dict(self) -> dict[str, Any]:
        """The headline results, as `--json` prints them."""
        summary = self.summary().drop(columns=["failed", "meaning"])
        return {
            "name": self.fit_name,
            "trial": self.trial.name,
            "first_year": self.first_year,
            "last_year": self.last_year,
            "seed": self.seed,
            "replicates": self.replicates.sizes["replicate"],
            "failed": len(self.failures),
            "warnings": self.warnings,
            "fit_warnings": self.fit_warnings,
            "fit_notices": [each.to_dict() for each in self.fit_notices],
            "uncertainty": self.uncertainty,
            "notes": self.notes,
            "statistics": summary.astype(object).where(summary.notna(), None).to_dict("records"),
        }

    def __repr__(self) -> str:
        count = self.replicates.sizes["replicate"]
        return f"<Outcome {self.name}: {self.first_year}-{self.last_year}, {count} run, {len(self.failures)} failed>"


def quantile_name(share: float) -> str:
    """q and its decimals, as in q05, q10 and q975."""
    return f"q{np.format_float_positional(share, 10, min_digits=2)[2:]}"


def is_probability(statistic: xr.DataArray) -> bool:
    """Whether it is 1 or 0 in each replicate, as something happens or not."""
    return statistic.attrs["style"] == "probability"


def _summarised(values: np.ndarray) -> np.ndarray:
    """[..., replicate] to [statistic, ...]."""
    if not values.shape[-1]:
        return np.full((1 + len(QUANTILES), *values.shape[:-1]), np.nan)
    return np.concatenate([values.mean(-1)[None], np.quantile(np.sort(values, -1), list(QUANTILES.values()), -1)])
