"""What each group's potential biological removal is worked out with, and the deaths that are set against it."""

import numpy as np
import xarray as xr

from graywhale_spatial.hypothesis.declaration import Hypothesis

USUAL_MAX_GROWTH_RATE = 0.04
"""R_max where nothing else gives one: the default for cetaceans (Wade 1998). That for pinnipeds is 0.12."""
MEAN_YEARS = 5
RECENT_YEARS = 10
"""A fleet with no record in so many of the model's last years has closed."""


def recovery_factors(hypothesis: Hypothesis) -> dict[str, float]:
    """F_r by group: its own, or else the one under `reporting`."""
    shared = hypothesis.reporting.recovery_factor
    return {name: hypothesis.number(group.recovery_factor or shared) for name, group in hypothesis.groups.items()}


def max_growth_rates(hypothesis: Hypothesis, trajectories: xr.Dataset) -> np.ndarray:
    """R_max [group]: as declared, or else the fit's λ_max − 1, or without a capacity the usual default."""
    fitted = trajectories["lambda_max"].sel(statistic="q50").values - 1
    fitted[np.isin(list(hypothesis.groups), hypothesis.groups_without_capacity)] = USUAL_MAX_GROWTH_RATE
    declared = hypothesis.reporting.max_growth_rate
    return fitted if declared is None else np.full_like(fitted, hypothesis.number(declared))


def recent_removals(hypothesis: Hypothesis, trajectories: xr.Dataset) -> xr.DataArray:
    """Each process's mean yearly removals [process, group], from `first_year` to `last_year`, which are coordinates.

    They are the model's last five years. But a catch table often ends before the model does, and a year without a row
    has no catch. So a fleet's five years end with its last row, unless it has closed.
    """
    groups = trajectories["group"].values
    if "process_removals" not in trajectories:
        return xr.DataArray(np.zeros((0, len(groups))), {"group": groups}, ("process", "group"))
    removals = trajectories["process_removals"].sel(statistic="estimate", drop=True).rename(last_record="last_year")
    first = np.maximum(removals["last_year"] - MEAN_YEARS + 1, hypothesis.years.from_)
    is_recent = (first <= removals["year"]) & (removals["year"] <= removals["last_year"])
    return removals.where(is_recent).mean("year").assign_coords(first_year=first)


def last_records(hypothesis: Hypothesis) -> dict[str, int]:
    """The year with which each removal process's recent years end."""
    return {label: _last_record(hypothesis, label) for label in hypothesis.removal_processes}


def _last_record(hypothesis: Hypothesis, label: str) -> int:
    last, record = hypothesis.years.to, hypothesis.all_processes[label].catch_record()
    recorded = record.years if record else set()
    recent = [year for year in recorded if last - RECENT_YEARS < year <= last]
    return max(recent, default=last)
