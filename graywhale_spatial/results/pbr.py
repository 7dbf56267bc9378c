"""What each group's potential biological removal is worked out with."""

import numpy as np
import xarray as xr

from graywhale_spatial.hypothesis.declaration import Hypothesis


def recovery_factors(hypothesis: Hypothesis) -> dict[str, float]:
    """F_r by group: its own, or else the one under `reporting`."""
    shared = hypothesis.reporting.recovery_factor
    return {name: hypothesis.number(group.recovery_factor or shared) for name, group in hypothesis.groups.items()}


def max_growth_rates(hypothesis: Hypothesis, trajectories: xr.Dataset) -> np.ndarray:
    """R_max [group]: as declared, or else the fit's λ_max − 1."""
    fitted, declared = trajectories["lambda_max"].sel(statistic="q50").values - 1, hypothesis.reporting.max_growth_rate
    return fitted if declared is None else np.full_like(fitted, hypothesis.number(declared))
