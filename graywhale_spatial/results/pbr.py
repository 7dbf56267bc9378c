"""What each group's potential biological removal is worked out with, and the deaths that are set against it."""

import numpy as np
import xarray as xr

from graywhale_spatial.hypothesis.declaration import Hypothesis

MEAN_YEARS = 5
RECENT_YEARS = 10
"""A fleet with no record in so many of the model's last years has closed."""


def recovery_factors(hypothesis: Hypothesis) -> dict[str, float]:
    """F_r by group: its own, or else the one under `reporting`."""
    shared = hypothesis.reporting.recovery_factor
    return {name: hypothesis.number(group.recovery_factor or shared) for name, group in hypothesis.groups.items()}


def max_growth_rates(hypothesis: Hypothesis, trajectories: xr.Dataset) -> np.ndarray:
    """R_max [group]: as declared, or else the fit's λ_max − 1."""
    fitted = trajectories["lambda_max"].sel(statistic="q50").values - 1
    declared = hypothesis.reporting.max_growth_rate
    return fitted if declared is None else np.full_like(fitted, hypothesis.number(declared))


def recent_removals(hypothesis: Hypothesis, trajectories: xr.Dataset) -> xr.DataArray:
    """Each process's mean yearly removals [process, group], from `first_year` to `last_year`, which are coordinates.

    They are the model's last five years. But a catch table often ends before the model does, and a year without a row
    has no catch. So a fleet's five years end with its last row, unless it has closed.
    """
    removals, last_years = _by_process(hypothesis, trajectories)
    spans = [(max(last - MEAN_YEARS + 1, hypothesis.years.from_), last) for last in last_years]
    means = [
        each.sel(year=slice(*span)).mean("year").values for each, span in zip(removals.values(), spans, strict=True)
    ]
    coords = {"process": list(removals), "group": trajectories["group"].values}
    found = xr.DataArray(np.reshape(means, (len(removals), len(hypothesis.groups))), coords, ("process", "group"))
    first, last = np.reshape(spans, (-1, 2)).astype(int).T
    return found.assign_coords(first_year=("process", first), last_year=("process", last))


def _by_process(hypothesis: Hypothesis, trajectories: xr.Dataset) -> tuple[dict[str, xr.DataArray], list[int]]:
    """Each one's removals [year, group], and its last year with a record. Earlier versions saved only their causes."""
    estimate, last = trajectories.sel(statistic="estimate"), hypothesis.years.to
    ends = {label: _last_record(hypothesis, label) for label in hypothesis.removal_processes}
    if "process_removals" in estimate:
        labels = estimate["process"].values.tolist()
        removals = {label: estimate["process_removals"].sel(process=label) for label in labels}
        return removals, [ends.get(label, last) for label in labels]
    removals = {name: estimate[name] for name in ("catch", "bycatch", "other_removals") if name in estimate}
    catches_end = min(ends.values(), default=last)
    return removals, [catches_end if name == "catch" else last for name in removals]


def _last_record(hypothesis: Hypothesis, label: str) -> int:
    last, record = hypothesis.years.to, hypothesis.all_processes[label].catch_record()
    recorded = record.years if record else set()
    recent = [year for year in recorded if last - RECENT_YEARS < year <= last]
    return max(recent, default=last)


def all_removals(trajectories: xr.Dataset, statistic: str) -> xr.DataArray:
    """Every death that people cause [year, group]. Earlier versions saved only its parts."""
    names = ["removals"] if "removals" in trajectories else ["catch", "bycatch", "other_removals"]
    return sum(trajectories[name].sel(statistic=statistic) for name in names if name in trajectories)  # type: ignore[return-value]
