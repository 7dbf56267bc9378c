"""Results that the engine can work out, but that mean nothing under some hypotheses."""

import xarray as xr

from graywhale_spatial.hypothesis.declaration import Hypothesis

_OF_GREATEST_YIELD = ("msy", "msyr", "msyl", "msyl_ratio", "above_msyl")


def groups_without_msy(hypothesis: Hypothesis) -> list[str]:
    """Under inertia the birth rate evolves to offset any steady hunt, so no depletion has a greatest yield."""
    return [name for name, life in hypothesis.life_histories.items() if life.inertia]


def without_meaningless(trajectories: xr.Dataset, hypothesis: Hypothesis) -> xr.Dataset:
    """The same, with NaN for MSY and all that follows from it, in the groups that have none."""
    if not (groups := groups_without_msy(hypothesis)):
        return trajectories
    has_msy = ~trajectories["group"].isin(groups)
    return trajectories.assign(
        {name: trajectories[name].where(has_msy).assign_attrs(trajectories[name].attrs) for name in _OF_GREATEST_YIELD}
    )
