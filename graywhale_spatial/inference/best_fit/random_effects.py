"""What a best fit with priors or random effects needs: its search, its covariance and its checks."""

import numpy as np
import xarray as xr

from graywhale_spatial.declarations.base import Domain, marked
from graywhale_spatial.inference.best_fit.conditional_mode import AtConditionalMode
from graywhale_spatial.inference.best_fit.delta_method import JointCovariance
from graywhale_spatial.inference.best_fit.descent import Minimum, converge, descend
from graywhale_spatial.inference.best_fit.laplace import Laplace
from graywhale_spatial.inference.best_fit.penalised import Penalised
from graywhale_spatial.inference.estimate import FitWarning
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import ON_BOUND, Objective
from graywhale_spatial.inference.sir.weights import WeightAccumulator
from graywhale_spatial.runtime.randomness import stream
from graywhale_spatial.runtime.words import listed

_WORTH_A_DESCENT = 3.0  # log-likelihood units
_JOINT_MODE_TOLERANCE = 1e-4  # It is only where a search starts.
_JOINT_MODE_GAIN = 0.1  # log-likelihood units
_CHECKING_DRAWS = 8192
_DRAWS_AT_ONCE = 512
_PRECISE = 0.05  # the Monte Carlo error at which the check may stop early
_POOR = 1.0  # log-likelihood units, which is what AIC charges for a parameter
_FEWEST_EFFECTIVE = 20


def sets_spread(likelihood: Likelihood, *, surely: bool = False) -> np.ndarray:
    """Which named parameters may set the spread of random effects, as far as the declarations show [parameter].

    That is `surely` so only for the field `sd`.
    """
    hypothesis = likelihood.model.hypothesis
    names = [
        value
        for _, name, process in hypothesis._placed_processes
        if process.random_series(name, hypothesis)
        for place, mark, value in marked(process)
        if isinstance(mark, Domain) and isinstance(value, str)
        if (place[-1] == "sd" if surely else place[0] not in ("covariates", "event_deviation"))
    ]
    return _behind(likelihood, names)


def sets_integrated_spread(likelihood: Likelihood, *, surely: bool = False) -> np.ndarray:
    """`sets_spread` under the Laplace approximation. Under any other method, no parameter does."""
    if not likelihood.integrates_deviations:
        return np.zeros(len(likelihood.space.names), bool)
    return sets_spread(likelihood, surely=surely)


def spreads(likelihood: Likelihood) -> list[int]:
    """The parameters that a Laplace fit's intervals integrate over: those of random processes, and of data sets."""
    if not likelihood.integrates_deviations:
        return []
    data_sets = likelihood.model.hypothesis.observations.values()
    names = [value for each in data_sets for _, mark, value in marked(each) if isinstance(mark, Domain)]
    of_data = _behind(likelihood, [name for name in names if isinstance(name, str)])
    return np.flatnonzero((sets_spread(likelihood) | of_data) & ~likelihood.space.whole).tolist()


def _behind(likelihood: Likelihood, names: list[str]) -> np.ndarray:
    """Which free parameters are among these, or in their formulas [parameter]."""
    declared = likelihood.space.declared
    for name in names:
        names += declared[name].needs if declared[name].formula else []
    return np.isin(likelihood.space.names, names)


def descent(objective: Objective, x: np.ndarray, moving: np.ndarray) -> Minimum:
    """The minimum from one start. With random effects, the joint mode of them and the parameters is found first."""
    if not isinstance(objective, AtConditionalMode):
        return descend(objective, x, moving)
    rough = joint_mode(objective, x, moving)
    objective.likelihood = objective.likelihood.starting_near(rough.draw)
    return converge(objective, rough.x, moving)


def joint_mode(objective: AtConditionalMode, x: np.ndarray, moving: np.ndarray) -> Minimum:
    """The minimum of J over the moving parameters and the random effects.

    Under the Laplace approximation their spread is held, since a joint mode would inflate it.
    """
    likelihood = objective.likelihood
    named = len(x)
    together = objective.with_random_effects()
    held = sets_integrated_spread(likelihood)
    start = together.box.coordinates(np.concatenate([objective.box.values(x), likelihood.near[named:]]))
    free = np.append(moving & ~held, np.ones(len(start) - named, bool))
    found = descend(together, start, free, _JOINT_MODE_TOLERANCE, _JOINT_MODE_GAIN)
    return found._replace(x=found.x[:named], draw=together.box.values(found.x))


def with_lowest_spreads(objective: Objective, best: Minimum, moving: np.ndarray) -> Minimum:
    """The same minimum, or a better one with a spread on its lower bound.

    The likelihood has no slope at σ = 0, so it can have a peak there that few descents reach.
    """
    is_spread = sets_integrated_spread(objective.likelihood, surely=True)
    for index in np.flatnonzero(is_spread & moving & (best.x > objective.box.low + ON_BOUND)):
        x = np.where(np.arange(len(best.x)) == index, objective.box.low, best.x)
        if objective.value(x) < best.value + _WORTH_A_DESCENT:
            found = converge(objective, x, moving)
            best = found if found.value < best.value else best
    return best


def joint_covariance(objective: Objective, draw: np.ndarray, named: np.ndarray) -> JointCovariance:
    """The covariance at a best fit's draw [parameter], given that of its named parameters."""
    return JointCovariance(named, objective.linearised(draw) if isinstance(objective, AtConditionalMode) else None)


def random_effects_table(likelihood: Likelihood, draw: np.ndarray, covariance: JointCovariance) -> xr.Dataset:
    """Each random effect's estimate and standard error, as a fit saves them."""
    space = likelihood.space
    count = len(space.names)
    return xr.Dataset(
        {"estimate": ("score", draw[count:]), "sd": ("score", covariance.effect_sds)},
        {"score": np.array(space.labels[count:], dtype=str)},
    )


def effective_parameters(likelihood: Likelihood, draw: np.ndarray, covariance: JointCovariance) -> float:
    """The effective number of parameters, tr(H⁻¹·H_data) (Wood 2017).

    Each counts 1 if the data alone determine it, down to 0 if priors and penalties do. One that is held, on a bound or
    as a whole number, counts as 1.
    """
    without_data = Penalised(likelihood.without_data(), constraint_weight=0.0).with_random_effects()
    own = np.nan_to_num(without_data.hessian(without_data.box.coordinates(draw)))
    root = covariance.root_times(without_data.box, np.eye(covariance.factors))
    return float(np.clip(len(draw) - (own @ root * root).sum(), 0, len(draw)))


def mode_warnings(likelihood: Likelihood) -> list[FitWarning]:
    if not (spreads := np.array(likelihood.space.names)[sets_spread(likelihood)].tolist()):
        return []
    text = (
        f"A posterior mode cannot estimate {listed(spreads)}, on which the spread of the yearly deviations depends: it "
        "overstates that spread, and the trajectories follow the noise. Fix it, or use the method 'laplace' or 'nuts'."
    )
    return [FitWarning("spread_at_mode", text)]


def laplace_check(
    objective: Laplace, values: np.ndarray, cut_short: list[str], seed: int
) -> tuple[dict[str, float], list[FitWarning]]:
    """A check of the approximation: the marginal likelihood by importance sampling from it, in antithetic pairs.

    `cut_short` names the parameters within whose intervals it broke down.
    """
    hessian = objective.approximation(values)[0].hessian
    assert hessian is not None
    random = stream(seed, "laplace check")
    log_weights = np.zeros(0)
    for _ in range(_CHECKING_DRAWS // _DRAWS_AT_ONCE):
        half = random.standard_normal((hessian.size, _DRAWS_AT_ONCE // 2))
        one, mirrored = np.split(hessian.log_weights(np.hstack([half, -half])), 2)
        log_weights = np.append(log_weights, np.logaddexp(one, mirrored) - np.log(2))
        accumulator = WeightAccumulator.of(log_weights)
        effective = accumulator.effective
        sd = float(np.sqrt(max(1 / max(effective, 1.0) - 1 / len(log_weights), 0.0)))
        if sd < _PRECISE:
            break
    error = float(accumulator.log_sum - np.log(len(log_weights)))
    statistics = {"laplace_error": error, "laplace_error_sd": sd, "laplace_check_samples": effective}
    signs = []
    if effective < _FEWEST_EFFECTIVE:
        signs.append(
            f"The Laplace approximation may be poor: {_CHECKING_DRAWS:,} draws from it are worth only {effective:.0f}, "
            "so the deviations are far from normal, and sampling cannot measure its error."
        )
    elif abs(error) > _POOR + sd:
        signs.append(
            f"The Laplace approximation is poor: importance sampling moves its log-likelihood by {error:+.2g}."
        )
    if cut_short:
        signs.append(f"The Laplace approximation breaks down before the end of the interval of {listed(cut_short)}.")
    advice = "Its estimates, intervals and AIC may be wrong. Fit it by 'nuts', which makes no such approximation."
    return statistics, [FitWarning("poor_laplace", " ".join([*signs, advice]))] if signs else []
