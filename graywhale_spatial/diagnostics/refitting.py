"""A fit's own method, applied to changed data. Data are masked and never resized, so nothing compiles again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from graywhale_spatial.diagnostics.result import require_fitted
from graywhale_spatial.diagnostics.search import Search
from graywhale_spatial.inference.best_fit.curvature import curvature
from graywhale_spatial.inference.best_fit.descent import Minimum
from graywhale_spatial.inference.best_fit.penalised import AtBestScores, objective_of
from graywhale_spatial.inference.best_fit.random_effects import joint_covariance
from graywhale_spatial.inference.likelihood import Evaluation, Likelihood
from graywhale_spatial.inference.objective import STATUS, Box
from graywhale_spatial.inference.profiles import covers
from graywhale_spatial.inference.sir.sampler import sir
from graywhale_spatial.inference.sir.weights import Tally, WeightedDraws, systematic
from graywhale_spatial.results import statistics
from graywhale_spatial.results.assembly import likelihood_of
from graywhale_spatial.results.fit import Fit, remembered
from graywhale_spatial.results.intervals import of_best_fit
from graywhale_spatial.runtime.errors import FitError, InputError
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import tracked
from graywhale_spatial.runtime.randomness import stream

FIGURES = ("estimate", "sd", "q05", "q95")
_FIGURE_ROWS = [statistics.STATISTICS.index(name) for name in FIGURES]
_RIVALS, _RIVAL_GAP, _SAME_MINIMUM = 2, 3.0, 0.05
_MOST_DRAWS, _REFIT_DRAWS, _CHUNK = 4000, 1000, 256
_REFIT_SAMPLES, _ENOUGH_REWEIGHTED, _HEAVY_TAIL = 500, 300, 0.6


@dataclass(frozen=True)
class Refit:
    """The first axis of `parameters` and `status` holds the `FIGURES`; those not worked out are NaN."""

    parameters: np.ndarray  # [figure, row]
    status: np.ndarray  # [figure, quantity, year, group]
    misfit: pd.DataFrame  # `Observations.misfit`
    by_data_set: np.ndarray  # [data set]: the weighted log-likelihood, or its posterior mean
    objective: float  # the least negative log-likelihood, as AIC takes it; or minus the log evidence
    made_by: str = "refit"
    draw: Any = None  # [row]: a best fit's parameters and scores

    @property
    def now(self) -> np.ndarray:
        """Status in the last year [figure, quantity and group]."""
        return self.status[:, :, -1].reshape(len(FIGURES), -1)


class Change(NamedTuple):
    """Arguments for `Likelihood.with_observations`. `number` keys its random numbers.

    A best fit gets standard errors if `errors` are asked for. If its values [row] are `known` from an earlier refit,
    it is not sought again.
    """

    data: Mapping[str, Any]
    number: int
    errors: bool = False
    known: np.ndarray | None = None


def outcome(refit: Refit | str) -> str | None:
    """A failed refit is the reason for its failure."""
    return refit if isinstance(refit, str) else None


def described(likelihood: Likelihood, draws: np.ndarray, keep: Sequence[str] = STATUS) -> Evaluation:
    """`Likelihood.evaluate` under the fit's own compilation, with only some outputs kept in memory."""
    parts = []
    for first in range(0, draws.shape[1], _CHUNK):
        part = likelihood.evaluate(draws[:, first : first + _CHUNK])
        parts.append(part._replace(outputs={name: part.outputs[name] for name in keep}))
    return jax.tree.map(lambda *columns: np.concatenate(columns, -1), *parts)


def status_of(description: Evaluation) -> np.ndarray:
    """[quantity, year, group, draw]."""
    return np.stack([description.outputs[name] for name in STATUS])


def chain_options(fit: Fit) -> dict[str, int]:
    """Options that run NUTS for as long as it ran for this fit. Where no warm-up is recorded, the default serves."""
    options = {"chains": fit.draws.sizes["chain"], "draws": fit.draws.sizes["draw"]}
    return options | ({"warmup": int(fit.statistics["warmup"])} if "warmup" in fit.statistics else {})


def refitter_of(fit: Fit) -> "Refitter":
    require_fitted(fit)
    return remembered(fit, "refitter", lambda: Refitter(fit))


class Refitter:
    """Refits by maximum likelihood start from the fit. Bayesian ones reweight its draws where that is sound."""

    def __init__(self, fit: Fit) -> None:
        self.name, self.method, self.seed = fit.name, fit.method, fit.seed
        self.likelihood, self.is_best = likelihood_of(fit), fit._is_best
        self.years, self.groups = np.array(fit.hypothesis.year_range), list(fit.hypothesis.groups)
        draws = self.likelihood.space.to_draws(fit.draws)[0]
        self.draws = _thinned(draws, _MOST_DRAWS)
        self.effective = min(fit.statistics.get("effective_samples", 1), self.draws.shape[1])
        self._whole_box = Box(self.likelihood.space, scores=True)
        self._chain_options = chain_options(fit) if self.method == "nuts" else {}
        self._minima = _rival_minima(fit) if self.is_best else []
        self._reported = {
            "parameters": fit.parameters.loc[self.likelihood.space.names, list(FIGURES)].to_numpy().T,
            "status": np.stack([fit.trajectories[name].sel(statistic=list(FIGURES)) for name in STATUS], 1),
        }
        flat = np.asarray(fit.tree["optimisation"]["undetermined"]) if self.is_best else np.zeros(0)
        self._flat_sets = [np.flatnonzero(flat == number) for number in np.unique(flat[flat > 0])]

    @property
    def labels(self) -> list[str]:
        """What `Refit.now` holds."""
        return [f"{quantity} of {group} in {self.years[-1]}" for quantity in STATUS for group in self.groups]

    @property
    def has_gradients(self) -> bool:
        """Whether a refit can follow gradients from the best fit, and need not start afresh."""
        return self.is_best and not self.likelihood.has_jumps

    @property
    def is_quick(self) -> bool:
        return self.has_gradients and not self.likelihood.space.yearly

    @property
    def is_integrated(self) -> bool:
        """Whether it is a best fit whose deviations are integrated out."""
        return self.method == "laplace" and bool(self.likelihood.space.yearly)

    @cached_property
    def sample(self) -> Evaluation:
        return described(self.likelihood, self.draws)

    @cached_property
    def truths(self) -> tuple[np.ndarray, Evaluation]:
        """What data are simulated from [row, draw]: its draws, with new deviations if those are integrated out."""
        if not self.is_integrated:
            return self.draws, self.sample
        draws, named = np.repeat(self.draws, _REFIT_DRAWS, 1), len(self.likelihood.space.names)
        draws[named:] = stream(self.seed, "truths").standard_normal(draws[named:].shape)
        found = described(self.likelihood, draws)
        if not (possible := (found.status == 0) & (found.terms.penalty < 1)).any():
            raise FitError("with new deviations, no population could take the catches and keep within the bounds")
        return draws[:, possible], jax.tree.map(lambda each: each[..., possible], found)

    @cached_property
    def search(self) -> Search:
        """For a Bayesian fit, the best fit is first found from the likeliest draws."""
        likelihood, space = self.likelihood, self.likelihood.space
        if self.is_best:
            prior = space.from_z(stream(self.seed, "scattered").standard_normal((space.size, _CHUNK - 1)))
            starts = np.array([self.draws[: len(space.names), 0], *self._minima])
            return Search(likelihood, starts, np.vstack([space.start, prior.T]), self.seed)
        likeliest = np.unique(-self.sample.terms.total(integrated=False), return_index=True)[1][:3]
        scattered = _thinned(self.draws, 2 * _CHUNK).T
        first = Search(likelihood, self.draws[:, likeliest].T, scattered, self.seed)
        return Search(likelihood, first.values(first.minimum(likelihood, closely=True).x)[None], scattered, self.seed)

    @cached_property
    def base(self) -> Refit:
        """The fit itself, in the same form as its refits."""
        if not self.is_best:
            return _of_sample(self.likelihood, self.draws, self.sample, np.nan)
        best = self._of_best(self.likelihood, self.draws[:, 0])[0]
        return replace(best, **self._reported)

    def refits(self, changes: Sequence[Change], doing: str) -> list[Refit | str]:
        _ = self.base  # worked out once, before the workers need it
        each = self.likelihood.map_searches if self.is_best else map_tasks
        return list(tracked(each(Refitter.refit, self, changes), f"{self.name}: {doing}", len(changes)))

    def refit(self, change: Change) -> Refit | str:
        likelihood, simulated = self.likelihood.with_observations(**change.data), "observed" in change.data
        if not likelihood.observations.counted.any():
            return "no data were left"
        if not self.is_best:
            return (None if simulated else self._reweighted(likelihood)) or self._sampled(likelihood, change.number)
        if change.known is not None:
            return self._of_best(likelihood, change.known, errors=True)[0]
        minimum = self.search.minimum(likelihood, closely=not simulated)
        if not np.isfinite(minimum.value):
            return "no possible population was found"
        if not minimum.settled:
            return "the search did not settle"
        if simulated:
            minimum = self.search.break_ties(
                likelihood, minimum, self._flat_sets, stream(self.seed, "ties", change.number)
            )
        refit, code = self._of_best(likelihood, self.search.draw(likelihood, minimum), errors=change.errors)
        return likelihood.model.reasons[code] if code else refit

    def coverage(self, changes: Sequence[Change]) -> np.ndarray:
        """Whether the profile intervals of `known` refits hold the fit's values [refit, status now then parameter]."""
        found = self.likelihood.map_searches(Refitter._covers, self, changes)
        return np.array(list(tracked(found, f"{self.name}: their intervals", len(changes))))

    def _covers(self, change: Change) -> np.ndarray:
        assert change.known is not None
        box, truth, status = self.search.box, self.draws[:, 0], len(self.labels)
        objective = objective_of(self.likelihood.with_observations(**change.data), box=box)
        x = box.coordinates(change.known)
        best, shape = Minimum(x, objective(x)[0], True), curvature(objective, x, ~box.whole)
        found, parameters = covers(objective, best, shape, box.coordinates(truth)), change.known == truth
        parameters[~box.whole] = found[:-status]  # A whole number has no interval.
        return np.append(found[-status:], parameters)

    def simulated(self, seed: int, purpose: str, replicate: int) -> tuple[int, np.ndarray]:
        """One of the `truths`, and new observations of it, with additional variance."""
        random = stream(seed, purpose, replicate)
        truth = int(random.integers(self.truths[0].shape[1]))
        return truth, self.likelihood.observations.simulate(self.truths[1].predictions, [truth], random)[:, 0]

    def _of_best(self, likelihood: Likelihood, draw: np.ndarray, *, errors: bool = False) -> tuple[Refit, int]:
        box, covariance = self.search.box, None
        objective, x = objective_of(likelihood.starting_near(draw), box=box), box.coordinates(draw[: box.named])
        if errors and not likelihood.has_jumps:
            shape = curvature(objective, x, ~box.whole)
            covariance = shape.covariance
            if isinstance(objective, AtBestScores):
                covariance = joint_covariance(np.nan_to_num(objective.joint_hessian(draw)), covariance)
        layout, table, _, best = of_best_fit(likelihood, self._whole_box, draw, covariance, None, STATUS)
        whole = objective.at_draw(draw) if self.is_integrated else -best.terms.total(integrated=False)[0]
        refit = Refit(
            table[_FIGURE_ROWS, : box.named],
            np.stack([layout.output(table[_FIGURE_ROWS], name) for name in STATUS], 1),
            misfit=likelihood.observations.misfit(best.predictions),
            by_data_set=best.terms.by_data_set(integrated=False)[:, 0],
            objective=float(whole - best.terms.declared_penalties.sum()),
            draw=draw,
        )
        return refit, int(best.status[0])

    def _reweighted(self, likelihood: Likelihood) -> Refit | None:
        """None if too few draws would carry the weight, or its tail is too heavy to tell."""
        log_weights = likelihood.log_likelihood(self.draws)[0] - self.likelihood.log_likelihood(self.draws)[0]
        if not np.isfinite(log_weights).all():
            return None
        count, tally = len(log_weights), Tally(0, 1, len(log_weights))
        tally.add(WeightedDraws(np.zeros((0, count)), log_weights, log_weights, np.array([count])))
        if tally.effective / count * self.effective < _ENOUGH_REWEIGHTED or tally.pareto_k() > _HEAVY_TAIL:
            return None
        chosen = systematic(np.exp(log_weights - log_weights.max()), _REFIT_DRAWS, stream(self.seed, "reweighting"))
        return _of_sample(
            likelihood, self.draws[:, chosen], described(likelihood, self.draws[:, chosen]), np.nan, "reweighting"
        )

    def _sampled(self, likelihood: Likelihood, number: int) -> Refit | str:
        seed = int(stream(self.seed, "refit", number).integers(2**62))
        try:
            if self.method == "sir":
                estimate = sir(likelihood, seed=seed, effective_samples=_REFIT_SAMPLES)
            else:
                from graywhale_spatial.inference.nuts.sampler import nuts  # NumPyro is slow to load

                estimate = nuts(likelihood, seed=seed, **self._chain_options)
        except FitError:
            return "no possible population was found"
        except InputError:
            return "importance sampling could not cover the deviations"
        if failed := [notice.code for notice in estimate.notices if notice.fails]:
            return f"the sampler did not converge ({failed[0].replace('_', ' ')})"
        draws = _thinned(estimate.draws, _REFIT_DRAWS)
        return _of_sample(
            likelihood, draws, described(likelihood, draws), -estimate.statistics.get("log_evidence", np.nan)
        )


def figures_of(values: np.ndarray) -> np.ndarray:
    """The `FIGURES` of a sample [..., draw]."""
    return statistics.of_draws(values, np.ones(values.shape[-1]))[_FIGURE_ROWS]


def _of_sample(
    likelihood: Likelihood, draws: np.ndarray, found: Evaluation, objective: float, made_by: str = "refit"
) -> Refit:
    misfit, by_data_set = likelihood.observations.misfit(found.predictions), found.terms.by_data_set(integrated=True)
    return Refit(figures_of(draws), figures_of(status_of(found)), misfit, by_data_set.mean(1), objective, made_by)


def _thinned(draws: np.ndarray, most: int) -> np.ndarray:
    count = min(draws.shape[1], most)
    return draws[:, np.arange(count) * draws.shape[1] // count]


def _rival_minima(fit: Fit) -> list[np.ndarray]:
    """The parameter values of the best few other local minima that the fit's starts found."""
    starts = fit.tree["optimisation"].to_dataset()
    gaps = starts["objective"].values - starts["objective"].values[0]
    distinct = (np.diff(gaps, prepend=0.0) > _SAME_MINIMUM) & (gaps < _RIVAL_GAP)
    return list(starts["value"].values[distinct][:_RIVALS])
