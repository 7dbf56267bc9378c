"""Peeling the latest years off the yearly series: do the estimates drift, and could they have foreseen the data?"""

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.diagnostics.refitting import Change, Refit, Refitter, outcome, refitter_of
from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, concluded
from graywhale_spatial.inference.best_fit.delta_method import Z_90
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.misfit import yearly_series
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import require_count
from graywhale_spatial.runtime.namespaces import TINY
from graywhale_spatial.runtime.words import some

PEELS = 5
_USUAL_RHO = (-0.15, 0.2)  # for long-lived species: Hurtado-Ferro et al. (2015)
_FEWEST_YEARS = 3
_FALSE_ALARMS = 0.05
_HINDCAST_COLUMNS = ["data_set", "year", "observed", "forecast", "naive", "error", "naive_error", "residual"]


def retrospective(fit: Fit, *, peels: int = PEELS) -> Diagnostic:
    """Refit without the last year of the yearly series, then without the last two, and so on.

    Only years that have data count. Observations outside yearly series always stay. It is flagged if Mohn's rho of a
    group's abundance or depletion is outside −0.15 to 0.2 and larger than chance would make it, or if forecasts of a
    series are both worse than its previous observation and further out than its errors allow.

    Parameters
    ----------
    fit : Fit
        A fit to a yearly series.
    peels : int, default 5
        The most years of data to remove.

    Returns
    -------
    Diagnostic
        Its `table` has Mohn's rho. `tables` also has "hindcast_skill", "hindcasts", and the trajectories of the
        "peels".

    Examples
    --------
    >>> result = gw.retrospective(fit, peels=2)
    >>> result.refits, list(result.tables)
    (2, ['mohns_rho', 'hindcast_skill', 'hindcasts', 'peels'])
    """
    require_count("peels", peels, 1, limits.YEARS)
    refitter = refitter_of(fit)
    observations = refitter.likelihood.observations
    frame = observations.frame
    series = yearly_series(observations.frame)
    years = frame["year"].to_numpy()
    peelable = (series >= 0) & observations.counted
    surveyed = np.unique(years[peelable])
    if len(surveyed) <= _FEWEST_YEARS:
        raise NotApplicableError(f"it needs a yearly series with more than {_FEWEST_YEARS} years of data")
    ends = surveyed[_FEWEST_YEARS - 1 : -1][::-1][:peels]
    masks = [frame["used"].to_numpy() & ~(peelable & (years > end)) for end in ends]
    changes = [Change({"used": mask}, int(end), errors=True) for mask, end in zip(masks, ends, strict=True)]
    refits = refitter.refits(changes, "peels")
    peeled = {int(end): each for end, each in zip(ends, refits, strict=True) if isinstance(each, Refit)}

    rho = _rho(refitter, peeled)
    hindcasts = _hindcasts(refitter, peeled, np.where(peelable, series, -1))
    skill = _skill(hindcasts)
    warnings = []
    if rho["flag"].any():
        drifts = [f"{row.quantity} of {row.group} ({row.rho:+.2f})" for row in rho[rho["flag"]].itertuples()]
        warnings.append(
            f"Mohn's rho is large for {some(drifts)}: these estimates have shifted one way as data arrived, "
            "so the latest may be revised too."
        )
    if skill["flag"].any():
        warnings.append(
            f"The model forecasts {some(skill['data_set'][skill['flag']])} worse than the previous observation does, "
            "and by more than the errors allow."
        )
    is_usual = rho["rho"].between(*_USUAL_RHO).all()
    by_chance = "" if is_usual else "which is large but within what these estimates' errors allow, "
    kept = frame["data_set"][observations.counted & ~peelable]
    return concluded(
        "retrospective",
        warnings,
        f"Over {len(peeled)} peels Mohn's rho is within ±{rho['rho'].abs().max():.3f}, {by_chance}"
        "and no series is forecast badly.",
        {
            "mohns_rho": rho,
            "hindcast_skill": skill,
            "hindcasts": hindcasts,
            "peels": _trajectories(refitter, {int(surveyed[-1]): refitter.base} | peeled, [surveyed[-1], *ends]),
        },
        map(outcome, refits),
        remarks=[f"Every peel keeps {some(kept)}, since only yearly series are peeled."] if len(kept) else [],
    )


def mohns_rho(full: np.ndarray, peeled: dict[int, np.ndarray], years: np.ndarray) -> np.ndarray:
    """ρ = mean over peels of (peel's estimate − full estimate)/full estimate, each in the peel's last year of data.

    Estimates are [year, ...], and `peeled` is keyed by that last year.
    """
    changes = [
        (estimates[years == end][0] - full[years == end][0]) / np.maximum(full[years == end][0], 1e-300)
        for end, estimates in peeled.items()
    ]
    return np.mean(changes, 0) if changes else np.full(full.shape[1:], np.nan)


def _rho(refitter: Refitter, peeled: dict[int, Refit]) -> pd.DataFrame:
    by_year = {end: each.status[0].swapaxes(0, 1) for end, each in peeled.items()}
    rho = mohns_rho(refitter.base.status[0].swapaxes(0, 1), by_year, refitter.years).ravel()
    index = pd.MultiIndex.from_product([refitter.quantities, refitter.groups], names=["quantity", "group"])
    sd = _sd_of_rho(refitter, peeled).ravel()
    is_large = (rho < _USUAL_RHO[0]) | (rho > _USUAL_RHO[1])
    is_by_chance = np.abs(np.log1p(np.maximum(rho, 1e-9 - 1))) < Z_90 * sd
    columns = {"rho": rho, "sd": sd, "peels": len(peeled), "flag": is_large & ~is_by_chance}
    return pd.DataFrame(columns, index).reset_index()


def _sd_of_rho(refitter: Refitter, peeled: dict[int, Refit]) -> np.ndarray:
    """At most how far chance moves ρ under a true model [quantity, group]; NaN for fits without standard errors.

    The revision of an estimate has the variance that the new data take from it (Hausman 1978).
    """

    def squared_cv(refit: Refit, end: int) -> np.ndarray:
        estimate, sd = refit.status[:2, :, refitter.years.tolist().index(end)]
        return (sd / np.maximum(estimate, TINY)) ** 2

    variances = [squared_cv(each, end) - squared_cv(refitter.base, end) for end, each in peeled.items()]
    if not variances:
        return np.full((len(refitter.quantities), len(refitter.groups)), np.nan)
    return np.sqrt(np.maximum(variances, 0.0)).mean(0)


def _hindcasts(refitter: Refitter, peeled: dict[int, Refit], series: np.ndarray) -> pd.DataFrame:
    """Each peel's forecast of the next year of data. Errors are on the error model's scale: of logs, for most data.

    The naive forecast is the previous observation; of a count in a sample, the previous share times this sample's size.
    """
    observations = refitter.likelihood.observations
    years = observations.frame["year"].to_numpy()
    observed = observations.frame["observed"].to_numpy()
    names = observations.frame["data_set"].to_numpy()
    sizes = _sample_sizes(refitter)
    rows = []
    for end, refit in sorted(peeled.items()):
        predicted = refit.misfit["predicted"].to_numpy()
        on_logs = refit.misfit["on_logs"].to_numpy()
        residuals = refit.forecast_residuals
        if residuals is None:
            residuals = refit.misfit["residual"].to_numpy()
        for row in np.flatnonzero((series >= 0) & (years == years[(series >= 0) & (years > end)].min())):
            earlier = (series == series[row]) & (years <= end)
            if earlier.any():
                previous = earlier & (years == years[earlier].max())
                naive = observed[previous].sum() / max(sizes[previous].sum(), TINY) * sizes[row]
                values = np.array([observed[row], predicted[row], naive])
                scaled = np.log(np.maximum(values, TINY)) if on_logs[row] else values
                error, naive_error = scaled[0] - scaled[1:]
                rows.append((names[row], years[row], *values, error, naive_error, residuals[row]))
    return pd.DataFrame(rows, columns=_HINDCAST_COLUMNS)


def _sample_sizes(refitter: Refitter) -> np.ndarray:
    """The number of trials behind each count, or 1 for an observation of another kind [observation]."""
    observations = refitter.likelihood.observations
    sizes = np.ones(len(observations.frame))
    for rows, distribution in observations.distributions(refitter.sample.predictions):
        if hasattr(distribution, "trials"):
            sizes[rows] = np.median(distribution.trials, 1)
    return sizes


def _skill(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """Each data set's MASE: its forecasts' mean absolute error over the naive ones'. Below 1, the model has skill."""
    rows = []
    for name, each in hindcasts.groupby("data_set", sort=False):
        mase = each["error"].abs().sum() / max(each["naive_error"].abs().sum(), 1e-300)
        p_value = special.chdtrc(len(each), (each["residual"] ** 2).sum())
        rows.append(
            (name, len(each), mase, p_value, mase > 1 and p_value < _FALSE_ALARMS / hindcasts["data_set"].nunique())
        )
    return pd.DataFrame(rows, columns=["data_set", "forecasts", "mase", "error_p", "flag"]).astype({"flag": bool})


def _trajectories(refitter: Refitter, fits: dict[int, Refit], ends: list[int]) -> pd.DataFrame:
    """Status by peel, year and group. Peel 0 is the fit itself."""
    index = pd.MultiIndex.from_product([refitter.years, refitter.groups], names=["year", "group"])
    parts = [
        pd.DataFrame(
            {"peel": ends.index(end), "data_to": end}
            | dict(zip(refitter.quantities, map(np.ravel, each.status[0]), strict=True)),
            index,
        ).assign(made_by=each.made_by)
        for end, each in fits.items()
    ]
    return pd.concat(parts).reset_index()
