"""Which parameters, or combinations of them, the data determine, and which rest on bounds or priors."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from graywhale_spatial.diagnostics import profiles
from graywhale_spatial.diagnostics.refitting import Refitter, refitter_of
from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, concluded
from graywhale_spatial.inference import prior_edges
from graywhale_spatial.inference.best_fit.curvature import curvature
from graywhale_spatial.inference.best_fit.delta_method import Z_90
from graywhale_spatial.inference.best_fit.laplace import objective_of
from graywhale_spatial.inference.best_fit.random_effects import sets_spread
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.statistics import MARK
from graywhale_spatial.runtime.namespaces import TINY
from graywhale_spatial.runtime.words import some

DETERMINED = "determined"
WEAK = "weakly determined"
ON_BOUND = "on a bound"
PRESSED = "pressed against a bound"
CONFOUNDED = "only in combination"
UNDETERMINED = "not determined"
ON_PRIOR = "rests on its prior"
_WIDE = 1 / 3  # of the range between the bounds
_UNMOVED = 0.8  # of the prior's SD
_WEAK = 0.5
_CUT_OFF = Z_90**2 / 2
_NEAR = 1e-3  # of an interval's width
_TIED = 0.9  # a correlation

Found = tuple[pd.DataFrame, list[tuple[list[int], np.ndarray]], list[str | None]]
"""The table; each confounded set, with its covariance (of logs, where the prior is); and the refits' outcomes."""


def identifiability(fit: Fit) -> Diagnostic:
    """Give each free parameter a `status`, and name the combinations that the data determine.

    For a best fit, the curvature picks out the uncertain parameters and a profile of each decides. A mode or a
    posterior is set against its priors. It is flagged if a parameter is not determined, is determined only in
    combination, is pressed against a bound, or rests on its prior; or if the deviations' spread is on a bound.

    Parameters
    ----------
    fit : Fit
        A fit with a free parameter.

    Returns
    -------
    Diagnostic
        Its `table` has a row for each parameter. `tables["combinations"]` names what is determined only jointly.

    Examples
    --------
    >>> gw.identifiability(fit).table["parameter"].tolist()
    ['K', 'start']
    """
    refitter = refitter_of(fit)
    if not refitter.likelihood.space.names:
        raise NotApplicableError("it has no free parameter")
    table, sets, outcomes = _by_profiles(fit, refitter) if fit._is_best else _by_contraction(fit, refitter)
    names = table["parameter"]
    combinations = pd.DataFrame(
        [(some(names[each], 20), *_best_combination(refitter, each, covariance)) for each, covariance in sets],
        columns=["parameters", "determined", "sd"],
    )
    warnings = [
        f"The data do not determine {row.parameters} separately, only {row.determined} (±{row.sd:.2g})."
        for row in combinations.itertuples()
    ]
    sentences = {
        UNDETERMINED: "The data do not determine {}: much of the range between the bounds fits as well.",
        PRESSED: "The data press {} against a bound, so the bound sets the value.",
        ON_PRIOR: "The data say little of {}, so the value rests on its prior.",
    }
    warnings += [
        text.format(some(names[table["status"] == status], 8))
        for status, text in sentences.items()
        if (table["status"] == status).any()
    ]
    on_bound = table["status"] == ON_BOUND
    is_spread = sets_spread(refitter.likelihood)
    if (on_bound & is_spread).any():
        warnings.append(f"The spread of the deviations rests on a bound, that of {some(names[on_bound & is_spread])}.")
    remarks = []
    if warnings:
        remarks.append("Whatever depends on these parameters is partly assumed, not estimated.")
    if (on_bound & ~is_spread).any():
        remarks.append(f"The best value of {some(names[on_bound & ~is_spread], 8)} is on a bound.")
    if (is_weak := table["status"] == WEAK).any():
        remarks.append(f"The data determine {some(names[is_weak], 8)} only weakly.")
    otherwise = "The data determine every parameter, and none rests on a bound or on its prior."
    if (table["status"] != DETERMINED).any():
        otherwise = "The data say something of every parameter."
    return concluded(
        "identifiability",
        warnings,
        otherwise,
        {"identifiability": table, "combinations": combinations},
        outcomes,
        remarks=remarks,
    )


def _by_profiles(fit: Fit, refitter: Refitter) -> Found:
    """The status of a best fit's parameters, from its curvature and its profiles.

    `low` and `high` are a 90% interval. `at`, `from` and `to` are the estimate and that interval as shares of the
    range.
    """
    search = refitter.search
    space = refitter.likelihood.space
    starts = fit.tree["optimisation"].to_dataset()
    box = search.box
    x = search.starts[0].x
    bound = starts["bound"].values != 0
    flat = starts["undetermined"].values
    estimate, _, low, high = refitter.base.parameters.copy()
    ends = np.array([box.coordinates(low), box.coordinates(high)])
    needs_profile = bound | (flat > 0) | ~(ends[1] - ends[0] < 0.75 * _WIDE)
    indices = np.flatnonzero(needs_profile)
    is_open = np.zeros(box.named, bool)
    pressed = bound.copy()
    curves = profiles.curves(fit, [profiles.target_of(fit, space.names[index]) for index in indices], profiles.LEVEL)
    for index, curve in zip(indices, curves, strict=True):
        low[index], high[index] = profiles.interval_values(search, curve)
        ends[:, index] = curve.ends
        is_open[index] = any(curve.open_ends)
    covariance = np.zeros((box.named, box.named))
    if not refitter.likelihood.has_jumps:
        shape = curvature(objective_of(refitter.likelihood, box=box), x, ~space.whole)
        pressed = bound & shape.held
        covariance = shape.covariance * np.outer(box.width, box.width)
    pressed &= estimate != 0  # Nothing lies below a CV or a rate of 0.

    wide = ends[1] - ends[0] > _WIDE
    loose = wide & (is_open | (flat > 0))
    sets = [np.flatnonzero(flat == number) for number in np.unique(flat[loose & (flat > 0)])]
    sets = [each for each in sets if len(each) > 1]
    tied = np.isin(np.arange(box.named), [index for each in sets for index in each])
    ratio = np.fmax(_against_priors(refitter, estimate, low, high), _against_penalties(refitter, covariance))
    statuses = [
        (ratio > _UNMOVED, ON_PRIOR),
        (tied, CONFOUNDED),
        (loose, UNDETERMINED),
        (pressed, PRESSED),
        (bound, ON_BOUND),
        (wide | (ratio > _WEAK), WEAK),
    ]
    table = pd.DataFrame(
        {
            "parameter": space.names,
            "status": np.select([holds for holds, _ in statuses], [status for _, status in statuses], DETERMINED),
            "estimate": estimate,
            "low": low,
            "high": high,
            "interval_by": np.where(
                needs_profile | (MARK in fit.parameters and not space.yearly), "profile", "curvature"
            ),
            "at": x,
            "from": ends[0],
            "to": ends[1],
        }
    )
    if np.isfinite(ratio).any():
        table.insert(5, "sd_over_prior", ratio)
    outcomes = [each for curve in curves for each in curve.outcomes]
    return table, [(each.tolist(), covariance[np.ix_(each, each)]) for each in sets], outcomes


def _against_priors(refitter: Refitter, estimate: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A mode's standard errors over the SDs of the priors that count in it; NaN for the others [parameter].

    It is the root of the prior's share of the loss of fit at the ends of the 90% interval, which suits any shape. An
    end that a bound cuts short is left out.
    """
    space = refitter.likelihood.space
    ratio = np.full(len(estimate), np.nan)
    for name in space.shaped_priors if refitter.likelihood.penalises_by_priors else ():
        index = space.names.index(name)
        ends = np.array([low[index], high[index]])
        is_cut = np.isclose(ends, [space.low[index], space.high[index]], rtol=0, atol=_NEAR * np.ptp(ends))
        points = np.tile(estimate[:, None], 3)
        points[index, 1:] = ends
        densities = space.log_prior(points)
        weights = np.abs(ends - estimate[index])[::-1] + TINY  # These cancel the prior's slope at the estimate.
        losses = (densities[0] - densities[1:])[~is_cut]
        loss = np.average(losses, weights=weights[~is_cut]) if len(losses) else _CUT_OFF
        ratio[index] = np.sqrt(np.clip(loss / _CUT_OFF, 0, 1))
    return ratio


def _against_penalties(refitter: Refitter, covariance: np.ndarray) -> np.ndarray:
    """The standard errors over those without the data, where penalties hold a parameter; otherwise NaN [parameter]."""
    likelihood = refitter.likelihood
    box = refitter.search.box
    if not likelihood.model.hypothesis.all_penalties or likelihood.has_jumps:
        return np.full(box.named, np.nan)
    alone = curvature(objective_of(likelihood.without_data(), box=box), refitter.search.starts[0].x, ~box.whole)
    variances = np.diag(alone.covariance) * box.width**2
    variances[[index for each in alone.undetermined for index in each]] = np.nan
    return np.sqrt(np.diag(covariance) / np.where(variances > 0, variances, np.nan))


def _by_contraction(fit: Fit, refitter: Refitter) -> Found:
    """The status of a posterior's parameters, against the prior that the model's constraints leave.

    Both are standardised, so that no prior's shape matters. `at`, `from` and `to` are the shares of that prior below
    the posterior's median and the ends of its 90% interval.
    """
    space = refitter.likelihood.space
    draws = refitter.draws[: len(space.names)]
    prior = space.to_z(space.to_draws(fit.tree["constrained_prior"].to_dataset())[0])
    posterior = space.to_z(refitter.draws)
    prior_sd = np.maximum(prior.std(1), 1e-9)
    ratio = posterior.std(1) / prior_sd
    shift = (posterior.mean(1) - prior.mean(1)) / prior_sd
    with np.errstate(invalid="ignore", divide="ignore"):
        before, after = (np.nan_to_num(np.abs(np.atleast_2d(np.corrcoef(each)))) for each in (prior, posterior))
    loose = ratio > _WEAK / 2
    count, labels = connected_components((after > _TIED) & (before < _TIED) & np.outer(loose, loose), directed=False)
    sets = [indices for label in range(count) if len(indices := np.flatnonzero(labels == label)) > 1]
    tied = np.bincount(labels)[labels] > 1
    shares = np.array(
        [
            (before[:, None] < np.quantile(after, [0.5, 0.05, 0.95])).mean(0)
            for before, after in zip(prior, posterior, strict=True)
        ]
    )
    estimate, _, low, high = refitter.base.parameters[:, : len(space.names)]
    unmoved = (ratio > _UNMOVED) & (np.abs(shift) < 0.5)
    piles = list(prior_edges.piles(refitter.likelihood.model, np.vstack([posterior, refitter.draws[len(posterior) :]])))
    pressed = np.isin(space.names, [each.name for each in piles if each.reading == "edge"])
    bound = np.isin(space.names, [each.name for each in piles if each.reading == "limit"])
    holds = [tied, unmoved, pressed, bound, ratio > _WEAK]
    table = pd.DataFrame(
        {
            "parameter": space.names,
            "status": np.select(holds, [CONFOUNDED, ON_PRIOR, PRESSED, ON_BOUND, WEAK], DETERMINED),
            "estimate": estimate,
            "low": low,
            "high": high,
            "sd_over_prior": ratio,
            "shift_from_prior": shift,
        }
        | dict(zip(("at", "from", "to"), shares.T, strict=True))
    )
    scaled = np.where(space.on_logs[:, None], np.log(np.maximum(draws, 1e-300)), draws)
    return table, [(indices.tolist(), np.cov(scaled[indices])) for indices in sets], []


def _best_combination(refitter: Refitter, indices: list[int], covariance: np.ndarray) -> tuple[str, float]:
    """The sum of these parameters, or their logs, that varies least for their own spreads, and its SD."""
    space = refitter.likelihood.space
    sd = np.sqrt(np.diag(covariance))
    direction = np.linalg.eigh(covariance / np.outer(sd, sd))[1][:, 0]
    weights = direction / sd / (direction / sd)[np.argmax(np.abs(direction) > 0.1)]
    terms = []
    for index, weight, share in zip(indices, weights, direction, strict=True):
        if abs(share) > 0.1:
            name = f"ln {space.names[index]}" if space.on_logs[index] else space.names[index]
            terms.append(f"{'−' if weight < 0 else '+'} {abs(weight):.2g}·{name}")
    formula = " ".join(terms).replace(" 1·", " ").removeprefix("+ ")
    return formula, float(np.sqrt(max(weights @ covariance @ weights, 0)))
