"""Around a best fit with priors or yearly deviations: reaching it, its covariance, and the checks that it needs."""

import numpy as np
import xarray as xr

from graywhale_spatial.declarations.base import Domain, marked
from graywhale_spatial.inference.best_fit.curvature import Curvature
from graywhale_spatial.inference.best_fit.descent import Minimum, descend, leave_bounds, preconditioned
from graywhale_spatial.inference.best_fit.penalised import AtBestScores, Laplace, Penalised
from graywhale_spatial.inference.estimate import Notice
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Box, Objective
from graywhale_spatial.inference.sir.proposal import log_prior
from graywhale_spatial.inference.sir.weights import Tally
from graywhale_spatial.runtime.randomness import stream
from graywhale_spatial.runtime.words import listed

_ROUNDS = 4
_CHECKING_DRAWS = 8192
_POOR = 1.0  # log-likelihood units, which is what AIC charges for a parameter
_FEWEST_EFFECTIVE = 20


def spread_rows(likelihood: Likelihood) -> np.ndarray:
    """Which named parameters set the spread of random effects, as far as the declarations show [parameter]."""
    hypothesis, space = likelihood.model.hypothesis, likelihood.space
    names = [
        value
        for _, name, process in hypothesis._processes
        if process._scores(name, hypothesis)
        for place, mark, value in marked(process)
        if isinstance(mark, Domain) and isinstance(value, str) and place[0] not in ("covariates", "event_deviation")
    ]
    for name in names:
        names += space.declared[name].needs if space.declared[name].formula else []
    return np.isin(space.names, names)


def descent(objective: Objective, x: np.ndarray, moving: np.ndarray) -> Minimum:
    """From a start to a minimum. With deviations, a mode is first found roughly, for parameters and scores at once.

    Under the Laplace approximation their spread is held meanwhile, since a mode would inflate it.
    """
    if not isinstance(objective, AtBestScores):
        return descend(objective, x, moving)
    likelihood, named = objective.likelihood, len(x)
    together = Penalised(likelihood, objective.focus, Box(likelihood.space, scores=True))
    held = spread_rows(likelihood) & isinstance(objective, Laplace)
    start = together.box.coordinates(np.concatenate([objective.box.values(x), likelihood.near[named:]]))
    rough = descend(together, start, np.append(moving & ~held, np.ones(len(start) - named, bool)), tolerance=1e-7).x
    objective.likelihood = likelihood.starting_near(together.box.values(rough))
    return settle(objective, rough[:named], moving)


def settle(objective: AtBestScores, x: np.ndarray, moving: np.ndarray) -> Minimum:
    """Short descents, each under the curvature where it starts, until one gains nothing."""
    value = objective.value(x)
    for _ in range(_ROUNDS if np.isfinite(value) else 0):
        before, (x, value, *_) = value, preconditioned(objective, x, objective.rough_hessian(x), moving)
        x, value = leave_bounds(objective, x, value, moving)
        if before - value < 1e-3:
            return Minimum(x, value, True)
    return Minimum(x, value, False)


def joint_covariance(hessian: np.ndarray, named: np.ndarray) -> np.ndarray:
    """That of the parameters and the scores, from their joint Hessian and the parameters' own covariance.

    The scores have the variance that is left when the parameters are known, and what those add by moving them.
    """
    count = len(named)
    precisions, directions = np.linalg.eigh(hessian[count:, count:])
    given = (directions / np.maximum(precisions, 1e-9)) @ directions.T
    follow = np.vstack([np.eye(count), -given @ hessian[count:, :count]])
    covariance = follow @ named @ follow.T
    covariance[count:, count:] += given
    return covariance


def scores_table(likelihood: Likelihood, draw: np.ndarray, covariance: np.ndarray) -> xr.Dataset:
    space, count = likelihood.space, len(likelihood.space.names)
    sd = np.sqrt(np.diag(covariance)) * Box(space, scores=True).width
    return xr.Dataset(
        {"estimate": ("score", draw[count:]), "sd": ("score", sd[count:])},
        {"score": np.array(space.row_names[count:], dtype=str)},
    )


def effective_parameters(objective: Penalised, draw: np.ndarray, shape: Curvature, hessian: np.ndarray) -> float:
    """tr(H⁻¹·H_data): 1 for what the data alone determine, down to 0 for what priors and penalties do (Wood 2017).

    A parameter that is held, on a bound or as a whole number, counts as one.
    """
    without_data = objective.likelihood.without_data()
    own = np.nan_to_num(Penalised(without_data, walls=0.0).joint_hessian(draw))
    return float(np.clip(len(draw) - (joint_covariance(hessian, shape.covariance) * own).sum(), 0, len(draw)))


def mode_notices(likelihood: Likelihood) -> list[Notice]:
    if not (spreads := np.array(likelihood.space.names)[spread_rows(likelihood)].tolist()):
        return []
    text = (
        f"A posterior mode cannot estimate {listed(spreads)}, on which the spread of the yearly deviations depends: it "
        "overstates that spread, and the trajectories follow the noise. Fix it, or use the method 'laplace' or 'nuts'."
    )
    return [Notice("spread_at_mode", text)]


def laplace_check(objective: Laplace, values: np.ndarray, seed: int) -> tuple[dict[str, float], list[Notice]]:
    """The marginal likelihood again, by importance sampling from the normal approximation, in mirrored pairs."""
    solved, value, root = objective.approximation(values)
    assert root is not None
    half = stream(seed, "laplace check").standard_normal((len(root), _CHECKING_DRAWS // 2))
    normal = np.hstack([half, -half])
    scores = solved.draw[len(values) :, None] + root @ normal
    draws = np.vstack([np.repeat(values[:, None], _CHECKING_DRAWS, 1), scores])
    log_weights = objective.likelihood.log_likelihood(draws, profiled=True)[0] + log_prior(scores) + value
    log_weights = np.logaddexp(*np.split(log_weights - log_prior(normal) + np.log(np.diag(root)).sum(), 2)) - np.log(2)
    tally = Tally.of(log_weights)
    error, effective = float(tally.log_sum - np.log(len(log_weights))), tally.effective
    sd = float(np.sqrt(max(1 / max(effective, 1.0) - 1 / len(log_weights), 0.0)))
    figures = {"laplace_error": error, "laplace_error_sd": sd, "laplace_check_samples": effective}
    advice = "Its estimates, intervals and AIC may be wrong. Fit it by 'nuts', which makes no such approximation."
    if effective < _FEWEST_EFFECTIVE:
        text = (
            f"The Laplace approximation may be poor: {_CHECKING_DRAWS:,} draws from it are worth only {effective:.0f}, "
            "so the deviations are far from normal, and sampling cannot measure its error."
        )
    else:
        text = f"The Laplace approximation is poor: importance sampling moves its log-likelihood by {error:+.2g}."
    is_poor = effective < _FEWEST_EFFECTIVE or abs(error) > _POOR + sd
    return figures, [Notice("poor_laplace", f"{text} {advice}")] * bool(is_poor)
