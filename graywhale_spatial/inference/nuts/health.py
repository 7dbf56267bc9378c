"""Whether Markov chains can be trusted, by ArviZ's R-hat and bulk and tail effective samples (Vehtari et al. 2021)."""

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.inference.estimate import Notice
from graywhale_spatial.runtime.words import some

_GOOD_R_HAT, _BAD_R_HAT = 1.01, 1.05
ENOUGH_SAMPLES, _FEW_SAMPLES = 400, 100
_MANY_DIVERGENCES = 0.01


def convergence(space: ParameterSpace, values: np.ndarray) -> xr.Dataset:
    """For each row of values [row, chain, draw]. `effective_samples` are those of the bulk."""
    stuck = (np.ptp(values, axis=2) == 0).all(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "r_hat": np.nan_to_num(array_stats.rhat(values), nan=np.inf, posinf=np.inf),
            "effective_samples": np.where(stuck, 1.0, array_stats.ess(values, method="bulk")),
            "tail_effective_samples": np.where(stuck, 1.0, array_stats.ess(values, method="tail", prob=0.05)),
        }
    return xr.Dataset({name: ("parameter", column) for name, column in columns.items()}, {"parameter": space.row_names})


def is_enough(health: xr.Dataset, samples: int) -> bool:
    """Whether the chains agree, and have so many effective samples of every row, in the bulk and in the tails."""
    return bool(health["r_hat"].max() <= _GOOD_R_HAT and _fewest(health).min() >= samples)


def _fewest(health: xr.Dataset) -> xr.DataArray:
    return health[["effective_samples", "tail_effective_samples"]].to_dataarray().min("variable")


def effective_for_a_mean(values: np.ndarray) -> float:
    """Of values [chain, draw]."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.clip(np.nan_to_num(array_stats.ess(values, method="mean"), nan=values.size), 1, values.size))


def statistics(health: xr.Dataset, diverging: np.ndarray, cut_short: np.ndarray) -> dict[str, float]:
    """R-hat and the effective samples are those of the worst parameter."""
    return {
        "draws": diverging.size,
        "effective_samples": float(health["effective_samples"].min()),
        "tail_effective_samples": float(health["tail_effective_samples"].min()),
        "r_hat": float(health["r_hat"].max()),
        "divergences": int(diverging.sum()),
        "deepest_trees": int(cut_short.sum()),
    }


def notices(health: xr.Dataset, figures: dict[str, float]) -> list[Notice]:
    def named(chosen: xr.DataArray) -> str:
        return some(health["parameter"].values[chosen.values].tolist())

    found = []
    if figures["r_hat"] > _GOOD_R_HAT:
        text = (
            f"The chains disagree about {named(health['r_hat'] > _GOOD_R_HAT)}: "
            f"R-hat reaches {figures['r_hat']:.3f}, and should be below {_GOOD_R_HAT}. "
            "They may not have found the whole posterior. Use more warm-up and draws."
        )
        found.append(Notice("r_hat", text, fails=figures["r_hat"] > _BAD_R_HAT))
    fewest = _fewest(health)
    if fewest.min() < ENOUGH_SAMPLES:
        text = (
            f"There are too few effective samples of {named(fewest < ENOUGH_SAMPLES)}: as few as "
            f"{figures['effective_samples']:.0f} in the bulk and {figures['tail_effective_samples']:.0f} in the tails. "
            "Their intervals are rough. Use more draws."
        )
        found.append(Notice("too_few_samples", text, fails=figures["effective_samples"] < _FEW_SAMPLES))
    if figures["divergences"]:
        text = (
            f"{figures['divergences']} of {figures['draws']:,} steps diverged, or ran into a limit of the model. The "
            "posterior may be biased near there. Narrow the priors that reach such limits, or compare with 'sir'."
        )
        found.append(Notice("divergences", text, fails=figures["divergences"] > _MANY_DIVERGENCES * figures["draws"]))
    return found
