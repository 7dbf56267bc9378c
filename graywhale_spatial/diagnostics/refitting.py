"""A fit's own method, applied to changed data. Data are masked and never resized, so nothing compiles again."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from graywhale_spatial.diagnostics.result import require_fitted
from graywhale_spatial.diagnostics.search import Search
from graywhale_spatial.inference.best_fit.conditional_mode import AtConditionalMode, ConditionalMode, with_sparsities
from graywhale_spatial.inference.best_fit.curvature import curvature
from graywhale_spatial.inference.best_fit.delta_method import DeltaMethod, JointCovariance
from graywhale_spatial.inference.best_fit.descent import Minimum
from graywhale_spatial.inference.best_fit.laplace import objective_of
from graywhale_spatial.inference.best_fit.random_effects import joint_covariance
from graywhale_spatial.inference.likelihood import Evaluation, Likelihood
from graywhale_spatial.inference.objective import STATUS, Box
from graywhale_spatial.inference.one_step_ahead import residuals_at, residuals_of
from graywhale_spatial.inference.profiles.region import LIMITS, covers, likelihood_region
from graywhale_spatial.inference.sir.weights import WeightAccumulator, systematic
from graywhale_spatial.results import statistics
from graywhale_spatial.results.assembly import likelihood_of
from graywhale_spatial.results.fit import Fit, remembered, sampling_method_of
from graywhale_spatial.results.intervals import of_best_fit
from graywhale_spatial.runtime.errors import FitError, InputError
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import tracked
from graywhale_spatial.runtime.randomness import stream

REFIT_STATISTICS = ("estimate", "sd", "q05", "q95")
_KEPT = [statistics.STATISTICS.index(name) for name in REFIT_STATISTICS]
_MOST_LOCAL_MINIMA = 2
_CLOSE_FIT = 3.0
_SAME_MINIMUM = 0.05
_MOST_DRAWS = 4000
_REFIT_DRAWS = 1000
_SCATTERED = 256  # points from which a search looks for other minima
_ENOUGH_REWEIGHTED = 300  # effective samples
_HEAVY_TAIL = 0.6  # Pareto k


@dataclass(frozen=True)
class Refit:
    """The results of one refit.

    The first axis of `parameters` and `status` holds the `REFIT_STATISTICS`; those not worked out are NaN.
    """

    parameters: np.ndarray  # [statistic, parameter]
    status: np.ndarray  # [statistic, quantity, year, group]
    misfit: pd.DataFrame  # `Observations.misfit`
    by_data_set: np.ndarray  # [data set]: the weighted log-likelihood, or its posterior mean
    objective: float  # the least negative log-likelihood, as AIC takes it; or minus the log evidence
    made_by: str = "refit"
    draw: Any = None  # [parameter]: a best fit's values, with its random effects
    forecast_residuals: Any = None  # [observation]: with the refit's own uncertainty, if data were masked

    @property
    def now(self) -> np.ndarray:
        """Status in the last year [statistic, quantity and group]."""
        return self.status[:, :, -1].reshape(len(REFIT_STATISTICS), -1)


class Change(NamedTuple):
    """A change of the data, as arguments for `Likelihood.with_observations`. `number` keys its random numbers.

    A best fit gets standard errors if `errors` are asked for. If its values [parameter] are `known` from an earlier
    refit, it is not sought again, and it gets 90% intervals too.
    """

    data: Mapping[str, Any]
    number: int
    errors: bool = False
    known: np.ndarray | None = None
    centres: np.ndarray | None = None  # as in `Likelihood`

    @property
    def is_simulated(self) -> bool:
        """Whether it replaces the observed values, and does not only mask or reweight them."""
        return "observed" in self.data


def outcome(refit: Refit | str) -> str | None:
    """The reason for a refit's failure, or None if it succeeded."""
    return refit if isinstance(refit, str) else None


def described(likelihood: Likelihood, draws: np.ndarray) -> Evaluation:
    """`Likelihood.evaluate`, with status as its only output."""
    return likelihood.evaluate(draws, likelihood.model.hypothesis.status_quantities)


def status_of(description: Evaluation) -> np.ndarray:
    """Abundance and any depletion [quantity, year, group, draw]."""
    return np.stack([description.outputs[name] for name in STATUS if name in description.outputs])


def refitter_of(fit: Fit) -> "Refitter":
    require_fitted(fit)
    return remembered(fit, "refitter", lambda: BestFitRefitter(fit) if fit._is_best else PosteriorRefitter(fit))


class Refitter(ABC):
    """A fit's likelihood and draws, ready to be refitted to changed data."""

    def __init__(self, fit: Fit) -> None:
        self.name = fit.name
        self.seed = fit.seed
        self.likelihood = likelihood_of(fit)
        self.years = np.array(fit.hypothesis.year_range)
        self.groups = list(fit.hypothesis.groups)
        self.quantities = fit.hypothesis.status_quantities
        draws, _ = self.likelihood.space.to_draws(fit.draws)
        self.draws = _thinned(draws, _MOST_DRAWS)
        self.effective = min(fit.statistics.get("effective_samples", 1), self.draws.shape[1])

    @property
    def labels(self) -> list[str]:
        """What `Refit.now` holds."""
        return [f"{quantity} of {group} in {self.years[-1]}" for quantity in self.quantities for group in self.groups]

    @property
    def has_gradients(self) -> bool:
        """Whether a refit can follow gradients from the best fit, and need not start afresh."""
        return False

    @property
    def is_quick(self) -> bool:
        return self.has_gradients and not self.likelihood.space.yearly

    @cached_property
    def sample(self) -> Evaluation:
        return described(self.likelihood, self.draws)

    @cached_property
    def truths(self) -> tuple[np.ndarray, Evaluation]:
        """The draws that data are simulated from. They have new deviations, if the fit integrated those out."""
        if not self.likelihood.integrates_deviations:
            return self.draws, self.sample
        named = len(self.likelihood.space.names)
        draws = np.repeat(self.draws, _REFIT_DRAWS, 1)
        draws[named:] = stream(self.seed, "truths").standard_normal(draws[named:].shape)
        found = described(self.likelihood, draws)
        possible = (found.status == 0) & (found.terms.penalty < 1)
        if not possible.any():
            raise FitError("with new deviations, no population could take the catches and keep within the bounds")
        return draws[:, possible], jax.tree.map(lambda each: each[..., possible], found)

    @cached_property
    @abstractmethod
    def search(self) -> Search:
        """The search for a best fit, which profiles use too."""

    @cached_property
    @abstractmethod
    def base(self) -> Refit:
        """The fit itself, in the same form as its refits."""

    def refits(self, changes: Sequence[Change], doing: str) -> list[Refit | str]:
        _ = self.base  # worked out once, before the workers need it
        return list(tracked(map_tasks(Refitter.refit, self, changes), f"{self.name}: {doing}", len(changes)))

    def refit(self, change: Change) -> Refit | str:
        """The refit, or the reason for its failure."""
        likelihood = self.likelihood.with_observations(**change.data).centred_on(change.centres)
        if not likelihood.observations.counted.any():
            return "no data were left"
        return self._refit(likelihood, change)

    @abstractmethod
    def _refit(self, likelihood: Likelihood, change: Change) -> Refit | str:
        """`refit`, given the likelihood with the change made."""

    def simulated(self, seed: int, purpose: str, replicate: int) -> tuple[int, np.ndarray]:
        """The index of one of the `truths`, and new observations of it, with additional variance."""
        random = stream(seed, purpose, replicate)
        draws, found = self.truths
        truth = int(random.integers(draws.shape[1]))
        return truth, self.likelihood.observations.simulate(found.predictions, [truth], random)[:, 0]


class BestFitRefitter(Refitter):
    """The refitter of a best fit. Refits start from it, and from its other local minima."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self.likelihood = with_sparsities(self.likelihood)
        self._whole_box = Box(self.likelihood.space, random_effects=True)
        self._minima = _local_minima(fit)
        self._parameters = fit.parameters.loc[self.likelihood.space.names, list(REFIT_STATISTICS)].to_numpy().T
        saved = fit.trajectories.sel(statistic=list(REFIT_STATISTICS))
        self._status = np.stack([saved[name] for name in self.quantities], 1)
        flat = np.asarray(fit.tree["optimisation"]["undetermined"])
        self._flat_sets = [np.flatnonzero(flat == number) for number in np.unique(flat[flat > 0])]

    @property
    def has_gradients(self) -> bool:
        return not self.likelihood.has_jumps

    @cached_property
    def search(self) -> Search:
        space = self.likelihood.space
        prior = space.from_z(stream(self.seed, "scattered").standard_normal((space.size, _SCATTERED - 1)))
        starts = np.array([self.draws[: len(space.names), 0], *self._minima])
        return Search(self.likelihood, starts, np.vstack([space.start, prior.T]), self.seed)

    @cached_property
    def base(self) -> Refit:
        best, _ = self._refit_at(self.likelihood, self.draws[:, 0], Change({}, 0))
        return replace(best, parameters=self._parameters, status=self._status)

    def _refit(self, likelihood: Likelihood, change: Change) -> Refit | str:
        if change.known is not None:
            return self._refit_at(likelihood, change.known, change)[0]
        minimum = self.search.minimum(likelihood, closely=not change.is_simulated)
        if not np.isfinite(minimum.value):
            return "no possible population was found"
        if not minimum.converged:
            return "the search did not converge"
        if change.is_simulated:
            random = stream(self.seed, "ties", change.number)
            minimum = self.search.break_ties(likelihood, minimum, self._flat_sets, random)
        refit, status = self._refit_at(likelihood, self.search.draw(likelihood, minimum), change, minimum.mode)
        return likelihood.model.reasons[status] if status else refit

    def _refit_at(
        self, likelihood: Likelihood, draw: np.ndarray, change: Change, mode: ConditionalMode | None = None
    ) -> tuple[Refit, int]:
        """The refit whose best values are `draw`, and their status. The search's last `mode` saves work."""
        box = self.search.box
        objective = objective_of(likelihood.starting_near(draw), box=box).roughly()
        if isinstance(objective, AtConditionalMode):
            objective = objective.following(mode)
        x = box.coordinates(draw[: box.named])
        covariance = region = forecast_residuals = None
        if (change.errors or change.known is not None) and not likelihood.has_jumps:
            shape = curvature(objective, x, ~box.whole)
            covariance = joint_covariance(objective, draw, shape.covariance)
            if change.known is not None:
                region = likelihood_region(objective, Minimum(x, objective.value(x), True), shape, [], LIMITS[:1])
            elif "used" in change.data:
                forecast_residuals = self._forecast_residuals(likelihood, draw, covariance)
        layout, table, _, best = of_best_fit(likelihood, self._whole_box, draw, covariance, region, self.quantities)
        value = -best.terms.total(integrated=False)[0]
        if likelihood.integrates_deviations:
            if not likelihood.holds_scales:
                objective = objective_of(objective.likelihood.holding_scales(), box=box)
            value = objective.value(x)
        refit = Refit(
            parameters=table[_KEPT, : box.named],
            status=np.stack([layout.output(table[_KEPT], name) for name in self.quantities], 1),
            misfit=likelihood.observations.misfit(best.predictions),
            by_data_set=best.terms.by_data_set(integrated=False)[:, 0],
            objective=float(value - best.terms.declared_penalties.sum()),
            draw=draw,
            forecast_residuals=forecast_residuals,
        )
        return refit, int(best.status[0])

    def _forecast_residuals(self, likelihood: Likelihood, draw: np.ndarray, covariance: JointCovariance) -> np.ndarray:
        """The residuals [observation], with the variance of a refit's predictions added to that of the data."""
        delta = DeltaMethod(self._whole_box, draw, covariance)
        residuals = partial(residuals_at, likelihood, outputs=STATUS)
        around = residuals(delta.points)
        return around[:, 0] / np.sqrt(1 + (delta.loadings(around, residuals) ** 2).sum(1))

    def coverage(self, changes: Sequence[Change]) -> np.ndarray:
        """Whether the profile intervals of `known` refits hold the fit's values [refit, status now then parameter]."""
        found = map_tasks(BestFitRefitter._covers, self, changes)
        return np.array(list(tracked(found, f"{self.name}: their intervals", len(changes))))

    def _covers(self, change: Change) -> np.ndarray:
        assert change.known is not None
        box = self.search.box
        truth = self.draws[:, 0]
        objective = objective_of(self.likelihood.with_observations(**change.data), box=box)
        x = box.coordinates(change.known)
        best = Minimum(x, objective(x)[0], True)
        covered = covers(objective, best, curvature(objective, x, ~box.whole), box.coordinates(truth))
        of_continuous, of_status = np.split(covered, [-len(self.labels)])
        of_parameters = change.known == truth  # A whole number has no interval.
        of_parameters[~box.whole] = of_continuous
        return np.append(of_status, of_parameters)


class PosteriorRefitter(Refitter):
    """The refitter of a posterior. It reweights the draws where that is sound, and otherwise samples again."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self._method = sampling_method_of(fit)
        self._options = {**self._method.options_like(fit.statistics, fit.draws.sizes), **self._method.refit_options}

    @cached_property
    def search(self) -> Search:
        """The search for a best fit, which is first found from the three likeliest draws."""
        likelihood = self.likelihood
        _, by_likelihood = np.unique(-self.sample.terms.total(integrated=False), return_index=True)
        scattered = _thinned(self.draws, 2 * _SCATTERED).T
        first = Search(likelihood, self.draws[:, by_likelihood[:3]].T, scattered, self.seed)
        best = first.box.rounded_values(first.minimum(likelihood, closely=True).x)
        return Search(likelihood, best[None], scattered, self.seed)

    @cached_property
    def base(self) -> Refit:
        return _of_sample(self.likelihood, self.draws, self.sample, np.nan)

    def _refit(self, likelihood: Likelihood, change: Change) -> Refit | str:
        reweighted = None if change.is_simulated else self._reweighted(likelihood)
        return reweighted or self._sampled(likelihood, change.number)

    def _reweighted(self, likelihood: Likelihood) -> Refit | None:
        """The refit by importance sampling. None if too few draws would carry the weight, or its tail is too heavy."""
        log_weights = likelihood.log_likelihood(self.draws)[0] - self.likelihood.log_likelihood(self.draws)[0]
        if not np.isfinite(log_weights).all():
            return None
        weights = WeightAccumulator.of(log_weights)
        effective = weights.effective / len(log_weights) * self.effective
        if effective < _ENOUGH_REWEIGHTED or weights.pareto_k() > _HEAVY_TAIL:
            return None
        chosen = systematic(np.exp(log_weights - log_weights.max()), _REFIT_DRAWS, stream(self.seed, "reweighting"))
        draws = self.draws[:, chosen]
        return _of_sample(likelihood, draws, described(likelihood, draws), np.nan, "reweighting")

    def _sampled(self, likelihood: Likelihood, number: int) -> Refit | str:
        seed = int(stream(self.seed, "refit", number).integers(2**62))
        try:
            posterior = self._method.run(likelihood, seed, **self._options)
        except FitError:
            return "no possible population was found"
        except InputError:
            return "importance sampling could not cover the deviations"
        if failed := [each.code for each in posterior.warnings if each.level == "failure"]:
            return f"the sampler did not converge ({failed[0].replace('_', ' ')})"
        draws = _thinned(posterior.draws, _REFIT_DRAWS)
        log_evidence = posterior.statistics.get("log_evidence", np.nan)
        return _of_sample(likelihood, draws, described(likelihood, draws), -log_evidence)


def statistics_of(values: np.ndarray) -> np.ndarray:
    """The `REFIT_STATISTICS` of a sample [..., draw]."""
    return statistics.of_draws(values, np.ones(values.shape[-1]))[_KEPT]


def _of_sample(
    likelihood: Likelihood, draws: np.ndarray, found: Evaluation, objective: float, made_by: str = "refit"
) -> Refit:
    misfit = likelihood.observations.misfit(found.predictions)
    by_data_set = found.terms.by_data_set(integrated=True)
    by_draw = residuals_of(likelihood.observations, found.predictions)
    return Refit(
        parameters=statistics_of(draws),
        status=statistics_of(status_of(found)),
        misfit=misfit,
        by_data_set=by_data_set.mean(1),
        objective=objective,
        made_by=made_by,
        forecast_residuals=by_draw.mean(1) / np.sqrt(1 + by_draw.var(1)),
    )


def _thinned(draws: np.ndarray, most: int) -> np.ndarray:
    count = min(draws.shape[1], most)
    return draws[:, np.arange(count) * draws.shape[1] // count]


def _local_minima(fit: Fit) -> list[np.ndarray]:
    """The parameter values of the best few other local minima that the fit's starts found."""
    starts = fit.tree["optimisation"].to_dataset()
    gaps = starts["objective"].values - starts["objective"].values[0]
    distinct = (np.diff(gaps, prepend=0.0) > _SAME_MINIMUM) & (gaps < _CLOSE_FIT)
    return list(starts["value"].values[distinct][:_MOST_LOCAL_MINIMA])
