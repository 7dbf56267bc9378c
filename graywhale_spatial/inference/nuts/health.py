"""Whether Markov chains can be trusted, by ArviZ's R-hat and bulk and tail effective samples (Vehtari et al. 2021)."""

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.inference.estimate import FitWarning, failure_if
from graywhale_spatial.runtime.words import some

_GOOD_R_HAT = 1.01
_BAD_R_HAT = 1.05
ENOUGH_SAMPLES = 400
_FEW_SAMPLES = 100
MANY_DIVERGENCES = 0.01


def convergence(space: ParameterSpace, values: np.ndarray) -> xr.Dataset:
    """R-hat and effective samples, in the bulk and in the tails, of values [parameter, chain, draw]."""
    stuck = (np.ptp(values, axis=2) == 0).all(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "r_hat": np.nan_to_num(array_stats.rhat(values), nan=np.inf, posinf=np.inf),
            "effective_samples": np.where(stuck, 1.0, array_stats.ess(values, method="bulk")),
            "tail_effective_samples": np.where(stuck, 1.0, array_stats.ess(values, method="tail", prob=0.05)),
        }
    return xr.Dataset({name: ("parameter", column) for name, column in columns.items()}, {"parameter": space.labels})


def is_enough(health: xr.Dataset, samples: int) -> bool:
    """Whether the chains agree, and have so many effective samples of every parameter, in the bulk and the tails."""
    return bool(health["r_hat"].max() <= _GOOD_R_HAT and _fewest(health).min() >= samples)


def _fewest(health: xr.Dataset) -> xr.DataArray:
    return health[["effective_samples", "tail_effective_samples"]].to_dataarray().min("variable")


def effective_for_a_mean(values: np.ndarray) -> float:
    """The effective samples for the mean of values [chain, draw]."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.clip(np.nan_to_num(array_stats.ess(values, method="mean"), nan=values.size), 1, values.size))


def statistics(health: xr.Dataset, diverging: np.ndarray, cut_short: np.ndarray) -> dict[str, float]:
    """The statistics that a fit saves. R-hat and the effective samples are those of the worst parameter."""
    return {
        "draws": diverging.size,
        "effective_samples": float(health["effective_samples"].min()),
        "tail_effective_samples": float(health["tail_effective_samples"].min()),
        "r_hat": float(health["r_hat"].max()),
        "divergences": int(diverging.sum()),
        "deepest_trees": int(cut_short.sum()),
    }


def warnings(health: xr.Dataset, statistics: dict[str, float]) -> list[FitWarning]:
    def named(chosen: xr.DataArray) -> str:
        return some(health["parameter"].values[chosen.values].tolist())

    found = []
    if statistics["r_hat"] > _GOOD_R_HAT:
        text = (
            f"The chains disagree about {named(health['r_hat'] > _GOOD_R_HAT)}: "
            f"R-hat reaches {statistics['r_hat']:.3f}, and should be below {_GOOD_R_HAT}. "
            "They may not have found the whole posterior. Use more warm-up and draws."
        )
        found.append(FitWarning("r_hat", text, level=failure_if(statistics["r_hat"] > _BAD_R_HAT)))
    fewest = _fewest(health)
    if fewest.min() < ENOUGH_SAMPLES:
        text = (
            f"There are too few effective samples of {named(fewest < ENOUGH_SAMPLES)}: as few as "
            f"{statistics['effective_samples']:.0f} in the bulk and "
            f"{statistics['tail_effective_samples']:.0f} in the tails. "
            "Their intervals are rough. Use more draws."
        )
        found.append(
            FitWarning("too_few_samples", text, level=failure_if(statistics["effective_samples"] < _FEW_SAMPLES))
        )
    if statistics["divergences"]:
        text = (
            f"{statistics['divergences']} of {statistics['draws']:,} steps diverged, or ran into a limit of the "
            "model. The posterior may be biased near there. Narrow the priors that reach such limits, or compare with "
            "'sir'."
        )
        found.append(
            FitWarning(
                "divergences",
                text,
                level=failure_if(statistics["divergences"] > MANY_DIVERGENCES * statistics["draws"]),
            )
        )
    return found
