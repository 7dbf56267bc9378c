"""The results of a projection or a trial."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from graywhale_spatial.inference.estimate import FitWarning
from graywhale_spatial.management.monte_carlo import errors_of_quantiles, mean_with_error
from graywhale_spatial.management.series import is_number
from graywhale_spatial.management.statistic import WEIGHT
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.results.statistics import QUANTILES
from graywhale_spatial.runtime.bases import OutcomeMethods
from graywhale_spatial.runtime.errors import InputError

POINTS = ["estimate", "q05", "q50", "q95"]
"""The mean and the quantiles that summarise a statistic."""
USUAL_QUANTILES = (0.05, 0.5, 0.95)
VERDICTS = ("acceptable", "borderline", "unknown", "unacceptable")
"""From best to worst. One is unknown if replicates failed."""


class StatisticSample(NamedTuple):
    """One statistic in the replicates that have it."""

    values: np.ndarray
    weights: np.ndarray
    batches: np.ndarray  # for Monte Carlo errors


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
    verdicts : pandas.DataFrame or None
        If the trial has a `review`: each group's `verdict`, and the 5% points and thresholds behind it.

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
    verdicts: pd.DataFrame | None = None

    @property
    def name(self) -> str:
        return f"{self.fit_name}, {self.trial.name}"

    @property
    def last_year(self) -> int:
        return int(self.paths["year"][-1])

    @property
    def verdict(self) -> str | None:
        """The worst of the groups' `verdicts`."""
        return None if self.verdicts is None else worst(self.verdicts["verdict"])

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
        for name, label, sample in self._samples():
            array = self.replicates[name]
            points, errors = self._points(sample, list(shares.values()), is_probability(array))
            rows.append([name, label, *points, len(sample.values), failed, array.attrs["long_name"], *errors])
        point_columns = ["estimate", *shares]
        error_columns = [f"{each}_error" for each in point_columns]
        columns = ["quantity", "group", *point_columns, "replicates", "failed", "meaning", *error_columns]
        return pd.DataFrame(rows, columns=columns)

    def _samples(self) -> Iterator[tuple[str, str, StatisticSample]]:
        """For each statistic and label that has any values."""
        coords = self.replicates.coords
        batches = coords["batch"].values
        for name, array in self.replicates.drop_vars("status").data_vars.items():
            all_weights = coords.get(f"{name}{WEIGHT}", xr.ones_like(array)).values
            for label, values, weights in zip(array[array.dims[1]].values, array.values.T, all_weights.T, strict=True):
                if (known := ~np.isnan(values)).any():
                    yield str(name), str(label), StatisticSample(values[known], weights[known], batches[known])

    def _points(
        self, sample: StatisticSample, shares: list[float], is_probability: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the quantiles of one statistic, and their Monte Carlo errors."""
        points, errors = np.full((2, 1 + len(shares)), np.nan)
        if not (is_probability and self.is_single_draw):
            points[0], errors[0] = mean_with_error(*sample)
        if not is_probability:
            points[1:] = np.quantile(sample.values, shares)
            errors[1:] = errors_of_quantiles(sample.values, sample.batches, shares)
        return points, errors

    def to_dict(self) -> dict[str, Any]:
        """The headline results, as `--json` prints them."""
        summary = self.summary().drop(columns=["failed", "meaning"])
        judged = {} if self.verdicts is None else {"verdict": self.verdict, "verdicts": json_records(self.verdicts)}
        return judged | {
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
            "statistics": json_records(summary),
        }

    def __repr__(self) -> str:
        count = self.replicates.sizes["replicate"]
        return f"<Outcome {self.name}: {self.first_year}-{self.last_year}, {count} run, {len(self.failures)} failed>"


def worst(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=VERDICTS.index)


def json_records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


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
