"""What fits are ranked by: AIC and AICc, the evidence, or leave-one-out cross-validation (LOO)."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from graywhale_spatial.results import pointwise, shared_data
from graywhale_spatial.results.assembly import likelihood_of
from graywhale_spatial.results.fit import Fit, observations_of, remembered
from graywhale_spatial.results.statistics import corrected_aic
from graywhale_spatial.runtime.randomness import stream

AIC = "AIC"
EVIDENCE = "evidence"
LOO = "LOO"
CLEAR_WEIGHT = 0.9
CLEAR_DELTA = 2 * np.log(CLEAR_WEIGHT / (1 - CLEAR_WEIGHT))
_BOOTSTRAP_DRAWS = 4000


def is_clear(weight: float, aicc_weight: float) -> bool:
    """Whether the leading hypothesis has a clear lead: by AICc too, where that applies and so is a number."""
    return weight >= CLEAR_WEIGHT and not aicc_weight < CLEAR_WEIGHT


def basis_of(fits: Collection[Fit], by: str | None = None) -> str | None:
    """What these fits can be ranked by, if anything. For samples, `by` chooses between "evidence" and "loo"."""
    if any(fit._is_best for fit in fits):
        return AIC if all(fit._is_best for fit in fits) and shared_data.aics_compare(fits) else None
    has_evidence = all("log_evidence" in fit.statistics for fit in fits)
    wants_evidence = by == "evidence" if by else all(fit._method.is_ranked_by_evidence for fit in fits)
    return EVIDENCE if has_evidence and wants_evidence else LOO


def criterion(fit: Fit, basis: str | None) -> float:
    """The criterion on the scale of AIC, where lower is better: AIC itself, −2·ln(evidence), or −2·elpd."""
    if basis == AIC:
        return fit.statistics["aic"]
    if basis == EVIDENCE:
        return -2 * fit.statistics["log_evidence"]
    if basis == LOO:
        return -2 * float(by_observation(fit)["elpd"].sum())
    return np.nan


def charged(fit: Fit) -> float:
    """The parameters that AIC counts."""
    return fit.statistics.get("effective_parameters", fit.statistics["parameters"])


def aicc(fit: Fit) -> float:
    """AICc, worked out afresh, since older fits do not hold it."""
    statistics = fit.statistics
    return corrected_aic(statistics["aic"], charged(fit), observations_of(fit)["counted"].sum())


def loo_statistics(fits: list[Fit], rows: np.ndarray) -> pd.DataFrame:
    """A row of LOO statistics for each fit. `rows` is `shared_rows`; `delta_error` is the standard error of delta.

    The weights are pseudo-BMA+ (Yao et al. 2018): a Bayesian bootstrap over the observations allows for that error.
    """
    tables = [by_observation(fit).loc[own] for fit, own in zip(fits, rows, strict=True)]
    samples = tables[0]["left_out_with"].to_numpy()
    elpd = np.array([each["elpd"].groupby(samples).sum() for each in tables])
    count = elpd.shape[1]
    resampled = count * stream(1, "pseudo-BMA").dirichlet(np.ones(count), _BOOTSTRAP_DRAWS) @ elpd.T
    return pd.DataFrame(
        {
            "weight": special.softmax(resampled, axis=1).mean(0),
            "elpd_loo": elpd.sum(1),
            "p_loo": [each["p_loo"].sum() for each in tables],
            "pareto_k": [each["pareto_k"].max() for each in tables],
            "delta_error": 2 * np.sqrt(count * (elpd - elpd[elpd.sum(1).argmax()]).var(1)),
        }
    )


def unreliable(fit: Fit) -> pd.DataFrame:
    """The observations whose Pareto k is too high for the number of draws (Vehtari et al. 2024)."""
    table = by_observation(fit)
    return table[table["pareto_k"] > min(1 - 1 / np.log10(fit.draws.sizes["chain"] * fit.draws.sizes["draw"]), 0.7)]


def by_observation(fit: Fit) -> pd.DataFrame:
    """The counted rows of the residuals, with each one's part in the fit.

    `elpd` is what the log-likelihood of a best fit, or the log evidence of a Bayesian one, loses without it.
    `part` adds up, within each data set, to its log-likelihood or the posterior mean of that. The rows of a sample
    have the same `left_out_with`, and equal shares of its numbers.
    """

    def table() -> pd.DataFrame:
        frame = observations_of(fit).query("counted")
        found = pd.DataFrame(index=frame.index, columns=["part", "elpd", "pareto_k", "p_loo"], dtype=float)
        frame["left_out_with"] = frame.index
        fixed = []
        if saved := _log_likelihood(fit):
            values, leading = saved
            frame["left_out_with"] = leading[frame.index]
            rows = values["row"].values
            samples = values.transpose("observation", ..., "draw").values
            means = samples.reshape(len(rows), -1).mean(1)
            found.loc[rows, "part"] = found.loc[rows, "elpd"] = means
            if not fit._is_best:
                found.loc[rows, ["elpd", "pareto_k", "p_loo"]] = [_smoothed(fit, each) for each in samples]
            fixed = rows[values["by_construction"].values].tolist()
        found = found.loc[frame["left_out_with"]].set_axis(frame.index).fillna({"part": 0.0, "elpd": 0.0})
        for name in ("part", "elpd", "p_loo"):
            found[name] /= frame.groupby("left_out_with")["year"].transform("size")
        frame = frame.join(found).assign(by_construction=frame["left_out_with"].isin(fixed))
        sets = frame.groupby("data_set")["part"]
        rest = frame["data_set"].map(comparable_log_likelihoods(fit)) - sets.transform("sum")
        return frame.assign(part=frame["part"] + rest / sets.transform("size"))

    return remembered(fit, "by observation", table)


def comparable_log_likelihoods(fit: Fit) -> pd.Series:
    """Each data set's log-likelihood, as the criteria take it."""
    return fit.data_sets["log_likelihood"] + fit.data_sets["log_jacobian"]


def _log_likelihood(fit: Fit) -> tuple[xr.DataArray, np.ndarray] | None:
    """The pointwise log-likelihood: as saved, or for a release that did not save it, from the model and the draws."""
    if (saved := pointwise.read(fit.tree["log_likelihood"].to_dataset(), fit)) is not None:
        return saved
    likelihood = likelihood_of(fit)
    draws = likelihood.space.to_draws(fit.draws)[0]
    described = likelihood.evaluate(draws, None if fit._is_best else [])
    return pointwise.read(pointwise.log_likelihood(likelihood, draws, described, fit.seed), fit)


def _smoothed(fit: Fit, values: np.ndarray) -> tuple[float, float, float]:
    """One observation's elpd, Pareto k and p_loo, by ArviZ's Pareto-smoothed importance sampling."""
    from arviz_stats.base import array_stats  # It is slow to load.

    efficiency = 1.0
    if fit._method.has_chains:
        efficiency = float(fit.tree["convergence"]["effective_samples"].mean()) / values.size
    try:
        with np.errstate(all="ignore"):
            elpd, k, p_loo = array_stats.loo(values.reshape(1, -1), r_eff=efficiency)
    except ValueError:  # There are too few distinct draws to smooth.
        elpd = np.log(values.size) - special.logsumexp(-values)
        k = np.inf
        p_loo = np.nan
    return float(elpd), np.inf if np.isnan(k) else float(k), float(p_loo)
