"""Which groups have no level of greatest yield, and so no status against one."""

import xarray as xr

from graywhale_spatial.hypothesis.declaration import Hypothesis

_OF_GREATEST_YIELD = ("msy", "msyr", "msyl", "msyl_ratio", "above_msyl", "above_conventional_msyl")
_LOWEST_MSYL = 1e-9


def groups_without_msy(trajectories: xr.Dataset, hypothesis: Hypothesis) -> dict[str, str]:
    """Each such group, with the reason."""
    msyl = trajectories["msyl"].sel(statistic="estimate")
    found = {}
    for name, life in hypothesis.life_histories.items():
        if name in hypothesis.groups_without_capacity:
            found[name] = "there is no carrying capacity"
        elif life.inertia:
            found[name] = "under inertia the birth rate evolves to offset any steady hunt"
        elif not msyl.sel(group=name) > _LOWEST_MSYL:
            found[name] = "there is no steady state to return to"
    return found


def without_meaningless(trajectories: xr.Dataset, hypothesis: Hypothesis) -> xr.Dataset:
    """The same, with NaN for MSY and all that follows from it, in the groups that have none."""
    if not (groups := groups_without_msy(trajectories, hypothesis)):
        return trajectories
    has_msy = ~trajectories["group"].isin(list(groups))
    known = (trajectories[name] for name in _OF_GREATEST_YIELD if name in trajectories)
    return trajectories.assign({each.name: each.where(has_msy).assign_attrs(each.attrs) for each in known})
