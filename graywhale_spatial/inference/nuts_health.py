"""Whether Markov chains can be trusted: rank-normalised R-hat and effective samples (Vehtari et al. 2021)."""

import numpy as np
import xarray as xr
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy import special, stats

from graywhale_spatial.inference.estimate import Notice
from graywhale_spatial.parameters.space import ParameterSpace
from graywhale_spatial.runtime.words import some

_GOOD_R_HAT, _BAD_R_HAT = 1.01, 1.05
_ENOUGH_SAMPLES, _FEW_SAMPLES = 400, 100
_MANY_DIVERGENCES = 0.01


def convergence(space: ParameterSpace, values: np.ndarray) -> xr.Dataset:
    """For each row of values [row, chain, draw]. R-hat is the worse of those for location and for spread."""

    def normalised(each: np.ndarray) -> np.ndarray:
        ranks = stats.rankdata(each.reshape(len(each), -1), axis=1)
        return np.moveaxis(special.ndtri((ranks - 0.375) / (ranks.shape[1] + 0.25)).reshape(each.shape), 0, -1)

    bulk, folded = normalised(values), normalised(np.abs(values - np.median(values, (1, 2), keepdims=True)))
    half = bulk.shape[1] // 2
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.nan_to_num(
            np.maximum(split_gelman_rubin(bulk), split_gelman_rubin(folded)), nan=np.inf, posinf=np.inf
        )
        effective = np.nan_to_num(effective_sample_size(np.concatenate([bulk[:, :half], bulk[:, -half:]])), nan=1.0)
    most = values[0].size * np.log10(values[0].size)
    columns = {"r_hat": r_hat, "effective_samples": np.where(effective > 0, np.minimum(effective, most), most)}
    return xr.Dataset({name: ("parameter", column) for name, column in columns.items()}, {"parameter": space.row_names})


def statistics(health: xr.Dataset, diverging: np.ndarray, cut_short: np.ndarray) -> dict[str, float]:
    """R-hat and the effective samples are those of the worst parameter."""
    return {
        "draws": diverging.size,
        "effective_samples": float(health["effective_samples"].min()),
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
    if figures["effective_samples"] < _ENOUGH_SAMPLES:
        text = (
            f"There are as few as {figures['effective_samples']:.0f} effective samples of "
            f"{named(health['effective_samples'] < _ENOUGH_SAMPLES)}, so their intervals are rough. Use more draws."
        )
        found.append(Notice("too_few_samples", text, fails=figures["effective_samples"] < _FEW_SAMPLES))
    if figures["divergences"]:
        text = (
            f"{figures['divergences']} of {figures['draws']:,} steps diverged, or ran into a limit of the model. The "
            "posterior may be biased near there. Narrow the priors that reach such limits, or compare with 'sir'."
        )
        found.append(Notice("divergences", text, fails=figures["divergences"] > _MANY_DIVERGENCES * figures["draws"]))
    return found
