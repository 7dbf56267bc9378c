"""Simulating data from a fit and refitting them: the parametric bootstrap, and the self-test."""

import time

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.diagnostics.refitting import (
    BestFitRefitter,
    Change,
    Refit,
    Refitter,
    described,
    outcome,
    refitter_of,
    statistics_of,
    status_of,
)
from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, concluded
from graywhale_spatial.inference.best_fit.laplace import Laplace
from graywhale_spatial.inference.estimate import FitWarning, Posterior, failure_if
from graywhale_spatial.inference.methods import BOOTSTRAP
from graywhale_spatial.results.assembly import assemble
from graywhale_spatial.results.fit import Fit, remembered
from graywhale_spatial.results.statistics import MARK
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import FitError, require_count
from graywhale_spatial.runtime.randomness import stream
from graywhale_spatial.runtime.words import some

REPLICATES = 200
COSTLY_REPLICATES = 20
_ENOUGH = 100
_MISFITS = {"objective": "fit worse", "bias": "have a data set further to one side of the fit"}
_FALSE_ALARMS = 0.05
_NOMINAL = 0.9
_POOR_COVERAGE = 0.8
_LARGE_BIAS = 0.5


def bootstrap(fit: Fit, *, replicates: int | None = None, seed: int = 1) -> Diagnostic:
    """Simulate data about a best fit, additional variance included, and refit each set.

    For a posterior mode the priors are as good as data, so each refit has them shifted at random too.
    A parameter that the data say nothing of then keeps its whole prior.

    It is flagged if the real data fit worse, or have a more biased data set, than 97.5% of the simulated ones: its
    intervals then rest on a model that does not describe the data.

    Parameters
    ----------
    fit : Fit
        A best fit. Under the Laplace approximation, each set of data has new deviations too.
    replicates : int, optional
        How many sets of data to simulate. The default is 200, or 20 with jumps or deviations.
    seed : int, default 1
        The seed of the simulated data.

    Returns
    -------
    Diagnostic
        Its `table` has the intervals. `fits[0]` is a `Fit` whose draws are the refits, for projections and trials.

    Examples
    --------
    >>> refits = gw.bootstrap(fit, replicates=20).fits[0]
    >>> refits.method, refits.draws.sizes["draw"]
    ('bootstrap', 20)
    """
    refitter = refitter_of(fit)
    began = time.perf_counter()
    if not fit._is_best:
        raise NotApplicableError("the posterior of a Bayesian fit already gives its intervals and its draws")
    if fit.hypothesis.all_penalties:
        raise NotApplicableError(
            "its penalties act as priors, and refits to simulated data would drop their uncertainty; fit it by 'nuts' "
            "or 'sir', or declare them as priors"
        )
    weights = fit.data_sets["weight"]
    if len(lighter := weights.index[(weights > 0) & (weights < 1)]):
        raise NotApplicableError(
            f"the weight of {some(lighter)} is below 1, and simulated data would have only the stated errors, which "
            "makes the intervals too narrow; fit it by 'nuts' or 'sir', or declare an additional CV instead"
        )
    *_, done, outcomes = _replicates(fit, replicates, seed, shifting_priors=fit._method.penalises_by_priors)
    labels = _labels(refitter)
    estimates = np.array([_statistics(each)[0] for each in done])
    draws = np.array([each.draw for each in done]).T
    if refitter.likelihood.integrates_deviations:
        draws = _given_the_real_data(refitter, draws, seed)
        now = status_of(described(refitter.likelihood, draws))[:, -1].reshape(len(refitter.labels), -1)
        estimates[:, : len(now)] = now.T
    own = _statistics(refitter.base)
    mean, sd, low, high = statistics_of(estimates.T)
    table = pd.DataFrame(
        {"quantity": labels, "estimate": own[0], "mean": mean, "sd": sd, "q05": low, "q95": high}
        | {"curvature_q05": own[2], "curvature_q95": own[3]}
    )
    misfits = pd.DataFrame([_misfits(refitter, each) for each in (refitter.base, *done)])
    p_values = (misfits >= misfits.iloc[0]).mean()
    warnings = [
        f"The real data {_MISFITS[name]} than simulated ones (p = {p_value:.2g})."
        for name, p_value in p_values[p_values <= _FALSE_ALARMS / len(p_values)].items()
    ]
    caveats = _caveats(fit, len(done))
    fit_warnings = list(caveats)
    if warnings:
        warnings.append("The model does not describe them, so these intervals may mislead.")
        fit_warnings.insert(0, FitWarning("misfit", " ".join(warnings)))
    return concluded(
        "bootstrap",
        warnings,
        f"The real data do not stand out from simulated ones (p = {p_values.min():.2g} or more).",
        {
            "bootstrap_intervals": table,
            "bootstrap_refits": pd.DataFrame(estimates, columns=labels),
            "misfits": misfits.assign(data=["real"] + ["simulated"] * len(done)),
        },
        outcomes,
        remarks=[each.text for each in caveats],
        fits=[
            assemble(refitter.likelihood, _as_sample(fit, draws, len(outcomes), fit_warnings), BOOTSTRAP, seed, began)
        ],
    )


def _given_the_real_data(refitter: Refitter, draws: np.ndarray, seed: int) -> np.ndarray:
    """The refits' draws, each with deviations drawn from those of the real history, given its parameters.

    A refit's own deviations are of another, simulated history.
    """
    objective = Laplace(refitter.likelihood).roughly()
    found = []
    for number, values in enumerate(draws[: objective.box.named].T):
        mode, value = objective.fresh().approximation(values)
        draw = mode.draw.copy()
        if mode.hessian and np.isfinite(value):
            normal = stream(seed, "deviations", number).standard_normal((mode.hessian.factors, 1))
            draw[len(values) :] += mode.hessian.root_times(normal)[:, 0]
        found.append(draw)
    return np.array(found).T


def _misfits(refitter: Refitter, refit: Refit) -> dict[str, float]:
    """A refit's objective and its worst bias. An additional CV can hide a biased series from the objective."""
    observations = refitter.likelihood.observations
    residuals = refit.misfit["residual"].to_numpy()
    counted = observations.counted
    by_set = [residuals[each.rows][counted[each.rows]] for each in observations.data_sets]
    return {
        "objective": refit.objective,
        "bias": max(abs(each.sum()) / np.sqrt(len(each)) for each in by_set if len(each)),
    }


def _as_sample(fit: Fit, draws: np.ndarray, tried: int, fit_warnings: list[FitWarning]) -> Posterior:
    """The refits as draws. They have not converged if the fit had not, or if over a tenth of them failed."""
    failed = tried - draws.shape[1]
    text = f"{failed} of {tried} bootstrap refits failed, so the draws may miss the cases that are hard to fit."
    failures = [FitWarning("failed_refits", text, level=failure_if(failed > tried / 10))] if failed else []
    inherited = [each for each in fit.notices if each.level == "failure"]
    return Posterior(
        draws=draws,
        warnings=inherited + failures + fit_warnings,
        statistics={"draws": tried, "effective_samples": draws.shape[1], "failed": failed},
        copies=np.ones(draws.shape[1]),
    )


def _caveats(fit: Fit, count: int) -> list[FitWarning]:
    starts = fit.tree["optimisation"].to_dataset()
    fit_warnings = []
    if len(flat := starts["parameter"].values[starts["undetermined"].values > 0]):
        text = (
            f"The data barely determine {some(flat)}. Where their values fit equally well, each refit takes one at "
            "random, so their spread reflects their bounds and may still be too small; see their profiles."
        )
        fit_warnings.append(FitWarning("undetermined", text))
    if count < _ENOUGH:
        fit_warnings.append(
            FitWarning(
                "few_replicates", f"{count} refits give rough intervals and a weak test; use {REPLICATES} or more."
            )
        )
    return fit_warnings


def self_test(fit: Fit, *, replicates: int | None = None, seed: int = 1) -> Diagnostic:
    """Simulate data from the fit, refit them by its method, and compare the estimates with the known truth.

    It is flagged if 90% intervals for a group's last abundance or depletion cover the truth clearly less than 80% of
    the time, or the median error is over half the errors' SD.

    Parameters
    ----------
    fit : Fit
        The truth is its best fit, or a new draw of its posterior for each replicate.
    replicates : int, optional
        How many sets of data to simulate. The default is 200 for maximum likelihood, and 20 where refits are costly.
    seed : int, default 1
        The seed of the simulated data.

    Returns
    -------
    Diagnostic
        Its `table` has each quantity's `bias`, `rmse` and `coverage`, and whether the fit marks it as
        `bound_decides`. `tables["relative_errors"]` has a row for each replicate.

    Examples
    --------
    >>> gw.self_test(fit, replicates=20).tables["relative_errors"].shape[0]
    20
    """
    refitter = refitter_of(fit)
    chosen, changes, done, outcomes = _replicates(fit, replicates, seed)
    changes = [change._replace(known=refit.draw) for change, refit in zip(changes, done, strict=True)]
    profiled = None
    if isinstance(refitter, BestFitRefitter) and refitter.is_quick:
        profiled = refitter.coverage(changes)
    if refitter.has_gradients and not refitter.is_quick:
        done = [each for each in refitter.refits(changes, "their intervals") if isinstance(each, Refit)]
    now = status_of(refitter.truths[1])[:, -1].reshape(len(refitter.labels), -1)
    truth = np.vstack([now, refitter.truths[0][: len(refitter.likelihood.space.names)]])[:, chosen].T
    labels = _labels(refitter)
    statistics = np.array([_statistics(each)[:, : truth.shape[1]] for each in done])
    estimate = statistics[:, 0]
    low = statistics[:, 2]
    high = statistics[:, 3]
    slack = 1e-9 * np.abs(truth)
    low, high = (np.where(np.isnan(end), estimate, end) for end in (low, high))  # A whole number has none.
    covered = (low - slack <= truth) & (truth <= high + slack) if profiled is None else profiled
    errors = estimate - truth
    count = len(done)
    is_status = np.arange(len(labels)) < len(refitter.labels)
    relative = errors / np.where(truth == 0, np.nan, np.abs(truth))
    table = pd.DataFrame(
        {
            "quantity": labels,
            "truth": truth.mean(0),
            "bias": errors.mean(0),
            "median_relative_error": pd.DataFrame(relative).median(),
            "rmse": np.sqrt((errors**2).mean(0)),
            "coverage": np.nan if fit._is_best and refitter.likelihood.has_jumps else covered.mean(0),
        }
    )
    table[MARK] = _marks(fit, refitter)
    rare = _FALSE_ALARMS / 2 / is_status.sum()
    narrow = is_status & (table["coverage"] < _POOR_COVERAGE) & (special.bdtr(covered.sum(0), count, _NOMINAL) < rare)
    one_sided = special.bdtr(np.minimum((errors >= -slack).sum(0), (errors <= slack).sum(0)), count, 0.5) < rare / 2
    biased = is_status & one_sided & (np.abs(np.median(errors, 0)) > _LARGE_BIAS * errors.std(0))
    table["flag"] = narrow | biased
    warnings = []
    if narrow.any():
        shares = [
            f"{row.quantity} ({row.coverage:.0%}{'; a bound decides it' if row.bound_decides else ''})"
            for row in table[narrow].itertuples()
        ]
        warnings.append(f"90% intervals cover the truth too seldom for {some(shares)}: the fit is overconfident.")
    if biased.any():
        sizes = [f"{row.quantity} ({row.median_relative_error:+.0%})" for row in table[biased].itertuples()]
        warnings.append(f"Even when the hypothesis is true, the estimates are biased for {some(sizes)}.")
    coverage = table["coverage"][is_status]
    otherwise = f"In {count} replicates, no group's last {' or '.join(refitter.quantities)} is clearly biased"
    if coverage.notna().any():
        otherwise += f", and their 90% intervals cover the truth in {coverage.min():.0%} to {coverage.max():.0%}."
    else:
        otherwise += ". This fit has no intervals to test."
    return concluded(
        "self_test",
        warnings,
        otherwise,
        {"self_test": table, "relative_errors": pd.DataFrame(relative[:, is_status], columns=refitter.labels)},
        outcomes,
        remarks=[f"{count} replicates reveal only gross errors."] if count < _ENOUGH else [],
    )


def _replicates(
    fit: Fit, count: int | None, seed: int, *, shifting_priors: bool = False
) -> tuple[list[int], list[Change], list[Refit], list[str | None]]:
    """The refits to simulated data.

    Of those that succeeded, it gives which draw was the truth, the data and the refit; and then the outcome of all.
    """
    refitter = refitter_of(fit)
    if count is None:
        count = REPLICATES if refitter.is_quick else COSTLY_REPLICATES
    require_count("replicates", count, 2, limits.REPLICATES)
    truths, data = zip(*(refitter.simulated(seed, "replicate", number) for number in range(count)), strict=True)
    changes = [Change({"observed": each}, number) for number, each in enumerate(data)]
    if shifting_priors:
        centres = _shifted_centres(refitter, count, seed)
        changes = [change._replace(centres=each) for change, each in zip(changes, centres, strict=True)]
    key = ("replicates", count, seed, shifting_priors)
    refits = remembered(fit, key, lambda: refitter.refits(changes, "simulated data"))
    done = {number: each for number, each in enumerate(refits) if isinstance(each, Refit)}
    if len(done) < 2:
        reasons = some(each for each in refits if isinstance(each, str))
        raise FitError(f"{count - len(done)} of {count} refits to simulated data failed: {reasons}")
    return (
        [truths[each] for each in done],
        [changes[each] for each in done],
        list(done.values()),
        [outcome(each) for each in refits],
    )


def _shifted_centres(refitter: Refitter, count: int, seed: int) -> np.ndarray:
    """The priors' centres [replicate, parameter]: standard normal about the posterior's mode in z.

    That is not the fit's own mode, which for a skewed prior lies to one side of most of its mass.
    """
    space = refitter.likelihood.space
    mode = refitter.refit(Change({}, 0, centres=np.zeros(space.size)))
    if isinstance(mode, str):
        raise FitError(f"the priors' centres could not be found, since {mode}; fit it by 'nuts' or 'sir' instead")
    z = np.append(space.to_z(mode.draw[:, None]), mode.draw[len(space.names) :])
    return z + np.array([stream(seed, "priors", number).standard_normal(space.size) for number in range(count)])


def _marks(fit: Fit, refitter: Refitter) -> np.ndarray:
    """Whether the fit itself marks each of the `_labels` as decided by a bound."""
    last = fit.trajectories[list(refitter.quantities)].isel(year=-1).reindex(statistic=[MARK]).to_dataarray()
    parameters = fit.parameters.reindex(refitter.likelihood.space.names, columns=[MARK])
    return np.append(last, parameters) == 1


def _labels(refitter: Refitter) -> list[str]:
    return [*refitter.labels, *refitter.likelihood.space.names]


def _statistics(refit: Refit) -> np.ndarray:
    """A refit's statistics [statistic, status then parameters]."""
    return np.hstack([refit.now, refit.parameters])
