"""The No-U-Turn sampler, through NumPyro.

It samples the standardised parameters z, so every prior is a unit normal to it, bounds are out of reach,
and yearly deviations are non-centred. The values come from the same quantile functions that SIR uses.

Chains run in windows of 100 steps. During warm-up, all chains' draws and gradients are pooled after each window into
one dense metric.

A limit of the prior, such as a floor on abundance, would be a cliff at which steps diverge. So the chains see a slope
there, and the draws that lie beyond the limit are dropped. Those that are left have exactly the posterior.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from numpyro.infer.hmc import hmc

from graywhale_spatial.backend.compilation import compiled
from graywhale_spatial.backend.kernels import foreign_call
from graywhale_spatial.engine import constraints
from graywhale_spatial.engine.batches import BatchedEvaluator
from graywhale_spatial.engine.space import CompiledPriors, ParameterSpace
from graywhale_spatial.inference import prior_edges
from graywhale_spatial.inference.estimate import Posterior
from graywhale_spatial.inference.likelihood import Likelihood, Plan, compared
from graywhale_spatial.inference.nuts import health as nuts_health
from graywhale_spatial.inference.objective import with_gradient
from graywhale_spatial.inference.sir import drawing, evidence
from graywhale_spatial.inference.sir.weights import WeightedDraws
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import FitError, InputError, require_count
from graywhale_spatial.runtime.memory import require_memory
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

CHAINS = 4
DRAWS = 1000
WARMUP = 500
_WINDOW = 100
_DRAWS_FOR_A_SAMPLE = 10  # the most that a chain makes for each effective sample asked for
_BYTES_A_NUMBER = 48  # z and its gradient, by window and joined; then the value, and its saved copy
_ACCEPTANCE = 0.9
_SLOPE = 0.3  # a slope's width, as a share of the draws' usual distance from its limit
_WIDEST_SLOPE = 0.1  # of the limit
_PATIENCE = 4  # times the steps that the draws would need if none were dropped
# If too many steps diverge in the first windows after warm-up, those are dropped, and the steps are made shorter.
# Later that happens only if so many have diverged that the fit would fail.
_TRIAL_WINDOWS = 2
_TOO_MANY_DIVERGE = 0.002
_SHORTER = 0.6
_RESTARTS = 2
_FEWEST_DRAWS = 10
_FURTHEST_START = 2.5
_DEEPEST_TREES = (7, 10)  # in warm-up, and after it
_SAVED = {"diverging": "diverging", "n_steps": "num_steps", "energy": "energy", "acceptance_rate": "accept_prob"}


class _Window(NamedTuple):
    z: Any  # [parameter]: where it starts
    key: Any
    metric: Any  # [parameter, parameter]: the inverse mass matrix
    step_size: Any
    adapting: Any
    widths: Any  # [check]: how far beyond each limit the density has fallen as a normal's does in one SD


def nuts(
    likelihood: Likelihood,
    *,
    seed: int,
    effective_samples: int | None = None,
    draws: int | None = None,
    chains: int = CHAINS,
    warmup: int = WARMUP,
) -> Posterior:
    """The posterior by NUTS. `draws` and `warmup` are for each chain.

    With `draws` alone, it makes exactly that many. Otherwise the chains go on until they agree and have
    `effective_samples`, or have made the most that are allowed.
    """
    wanted = nuts_health.ENOUGH_SAMPLES if effective_samples is None and draws is None else effective_samples
    require_count("effective_samples", 10 if wanted is None else wanted, 10, limits.EFFECTIVE_SAMPLES)
    require_count("chains", chains, 2, 256)
    require_count("warmup", warmup, 2 * _WINDOW, limits.EFFECTIVE_SAMPLES)
    most = min(_DRAWS_FOR_A_SAMPLE * max(wanted or 0, nuts_health.ENOUGH_SAMPLES), limits.EFFECTIVE_SAMPLES // chains)
    most = most if draws is None else draws
    require_count("draws", most, _FEWEST_DRAWS, limits.EFFECTIVE_SAMPLES // chains)
    space = likelihood.space
    name = likelihood.model.hypothesis.name
    _require_differentiable_priors(space, name)
    steps = chains * (warmup + most)
    require_memory(_BYTES_A_NUMBER * steps * space.size, f"{steps:,} steps of NUTS for {name}", "ask for fewer draws")
    pilot, possible = drawing.pilot(likelihood, seed)
    run = _Chains(likelihood, seed, _starts(likelihood, possible, chains), -(-warmup // _WINDOW))
    length = most if wanted is None else min(DRAWS, most)
    while True:
        kept = run.until(length)
        z = kept["z"].reshape(-1, space.size).T
        draws = kept["z"].shape[1]
        values = space.from_z(z)
        health = nuts_health.convergence(space, values.reshape(space.size, chains, draws))
        if draws < length or length == most or nuts_health.is_enough(health, wanted or 0):
            break
        length = min(length + _WINDOW * (length // 2 // _WINDOW), most)
    statistics = nuts_health.statistics(health, kept["diverging"], kept["num_steps"] >= 2 ** _DEEPEST_TREES[1] - 1)
    sample_stats = xr.Dataset({saved: (("chain", "draw"), kept[key]) for saved, key in _SAVED.items()})
    rejections = xr.Dataset({"prior": ("reason", pilot.statuses)}, {"reason": likelihood.model.reasons})
    whole = evidence.bridged(likelihood, kept["z"], partial(_normal, kept), nuts_health.effective_for_a_mean, seed)
    of_evidence, evidence_warnings = evidence.log_evidence(likelihood, whole, pilot, seed)
    return Posterior(
        draws=values,
        warnings=nuts_health.warnings(health, statistics)
        + prior_edges.warnings(likelihood.model, z)
        + evidence_warnings,
        statistics=statistics | of_evidence | {"warmup": warmup},
        chains=chains,
        copies=np.full(chains * draws, max(chains * draws / statistics["effective_samples"], 1.0)),
        groups=drawing.prior_groups(space, possible, seed)
        | {"sample_stats": sample_stats, "convergence": health, "rejections": rejections},
    )


def _starts(likelihood: Likelihood, possible: WeightedDraws, chains: int) -> np.ndarray:
    """Where the chains start [chain, parameter]: at the prior's likeliest draws, or at an earlier fit's deviations."""
    space = likelihood.space
    near = likelihood.near
    if space.yearly and not np.array_equal(near, space.start):
        named = space.to_z(near[:, None], _FURTHEST_START)[:, 0]
        return np.tile(np.append(named, near[len(named) :]), (chains, 1))
    likeliest = np.argsort(-possible.log_weights, kind="stable")
    return possible.z[:, likeliest[np.arange(chains) % 10]].T


class _Chains:
    """The chains of one fit, which advance together one window at a time."""

    def __init__(self, likelihood: Likelihood, seed: int, positions: np.ndarray, warmup_windows: int) -> None:
        self._likelihood = likelihood
        self._seed = seed
        self._positions = positions
        self._warmup = warmup_windows
        self._metric = 0.1 * np.eye(likelihood.space.size)
        self._step_size = 0.05
        self._widths = np.full(len(likelihood.model.checks), _WIDEST_SLOPE / 5)
        self._windows: list[dict[str, np.ndarray]] = []
        self._first = warmup_windows  # the first window that is kept
        self._restarts = 0

    def until(self, draws: int) -> dict[str, np.ndarray]:
        """Each chain's first so many steps inside the model's limits [chain, draw, ...]; fewer, if those are rare."""
        name = self._likelihood.model.hypothesis.name
        needed = -(-draws // _WINDOW)
        with bar(f"{name}: NUTS, in hundreds of steps", self._warmup + needed) as show:
            while self._inside < draws and len(self._windows) < self._first + _PATIENCE * needed:
                self._advance()
                show(min(len(self._windows), self._warmup) + min(self._inside, draws) // _WINDOW)
        if (draws := min(draws, self._inside)) < _FEWEST_DRAWS:
            raise FitError(f"the chains of {name} stay beyond a limit of the model; check the bounds against the data")
        every = {key: _joined(self._windows[self._first :], key) for key in self._windows[0]}
        chosen = np.argsort(~every["inside"], axis=1, kind="stable")[:, :draws]
        kept = {key: each[np.arange(len(chosen))[:, None], chosen] for key, each in every.items()}
        # A divergence in a step that is dropped counts against the next that is kept.
        divergences = np.take_along_axis(every["diverging"].cumsum(1), chosen, 1)
        return kept | {"diverging": np.diff(divergences, prepend=0) > 0}

    @property
    def _inside(self) -> int:
        """The steps that the chain with the fewest has kept."""
        return int(np.min(sum(window["inside"].sum(1) for window in self._windows[self._first :])))

    def _advance(self) -> None:
        windows = self._windows
        index = len(self._windows)
        keys = stream(self._seed, "nuts", index).integers(2**31, size=len(self._positions))
        adapting = np.bool_(index < self._warmup)
        tuning = (self._metric, np.float64(self._step_size), adapting, self._widths)
        tasks = [_Window(x, key, *tuning) for x, key in zip(self._positions, keys, strict=True)]
        by_chain = map_tasks(_run_window, self._likelihood, tasks)
        window = jax.tree.map(lambda *each: np.stack(each), *by_chain)
        windows.append(window)
        self._positions = window["z"][:, -1]
        if adapting:
            self._step_size = float(np.median(window["step_size"][:, -1]))
        if index < self._warmup - 1:
            recent = {key: _joined(windows[(index + 1) // 2 :], key)[:, _WINDOW // 4 :] for key in window}
            self._metric = _metric(recent["z"], recent["z_grad"])
            self._widths = np.clip(_SLOPE * np.median(np.abs(recent["excess"]), (0, 1)), 1e-9, _WIDEST_SLOPE)
        may_restart = not adapting and self._restarts < _RESTARTS
        allowed = _TOO_MANY_DIVERGE if index < self._first + _TRIAL_WINDOWS else nuts_health.MANY_DIVERGENCES
        if may_restart and _joined(windows[self._first :], "diverging").mean() > allowed:
            self._step_size = _SHORTER * self._step_size
            self._first = index + 1
            self._restarts = self._restarts + 1


def _normal(kept: dict[str, np.ndarray], draws: slice) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of some of the draws. With their gradients, those of a normal posterior are exact."""
    z = kept["z"][:, draws]
    gradients = kept["z_grad"][:, draws]
    covariance = _metric(z, gradients)
    return z.mean((0, 1)) - covariance @ gradients.mean((0, 1)), covariance


def _require_differentiable_priors(space: ParameterSpace, name: str) -> None:
    if not space.size:
        raise InputError(f"{name} has no free parameter to sample; give one a prior, or use the method 'ml'")
    for parameter in space.names:
        if any(shape in space.order for shape in space.declared[parameter].beta or ()):
            raise InputError(
                f"NUTS cannot differentiate {parameter}'s beta prior by its shapes; fix them, or use 'sir'"
            )


def _joined(windows: list[dict[str, np.ndarray]], key: str) -> np.ndarray:
    return np.concatenate([window[key] for window in windows], 1)


def _metric(z: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The inverse mass matrix: the geometric mean of the draws' covariance and the inverse of the gradients'.

    Both are [chain, draw, parameter]. For a normal posterior this is its covariance, from hardly more draws than there
    are parameters.
    """

    def covariance(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(-1, values.shape[-1])
        full = np.atleast_2d(np.cov(flat.T))
        return full + np.diag(np.diag(full)) * len(full) / len(flat) * 0.01 + 1e-10 * np.eye(len(full))

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        sizes, directions = np.linalg.eigh(matrix)
        return (directions * np.maximum(sizes, 1e-14) ** exponent) @ directions.T

    root, inverse_root = (power(covariance(gradients), exponent) for exponent in (0.5, -0.5))
    return inverse_root @ power(root @ covariance(z) @ root, 0.5) @ inverse_root


def _run_window(likelihood: Likelihood, window: _Window) -> dict[str, np.ndarray]:
    model = likelihood.model
    plan = likelihood.plan()
    more = (likelihood.observations.arrays, window.widths)
    kernel = BatchedEvaluator(model, _with_gradient, plan, *more, is_called_singly=True).kernel(model.space.size)
    handle = foreign_call.handle_of(kernel)
    priors = CompiledPriors.of(model.space)
    static = (plan if handle is None else None, priors)
    fixed = (model.device_arrays, *more) if handle is None else handle
    steps = compiled(_sample_window, static, fixed, window)(fixed, window)
    found = likelihood.evaluate(likelihood.space.from_z(steps["z"].T))
    return steps | {"excess": found.excess.T, "inside": found.status == 0}


def _log_likelihood(plan: Plan, draws: Array, arrays: Mapping[str, Array], data: Any, widths: Array) -> Array:
    """The log-likelihood, which beyond a limit of the prior falls away like a normal of that limit's width [check].

    Any other failed draw has minus infinity.
    """
    result = compared(plan, arrays, draws, data)
    soft = np.array([check.outside_prior for check in constraints.checks(plan.structure)])
    beyond = jnp.maximum(result.excess[soft], 0.0) / widths[soft, None]
    total = result.terms.total(integrated=True) - (beyond**2).sum(0) / 2
    return jnp.where(constraints.first_failure(result.excess[~soft]) == 0, total, -jnp.inf)


def _with_gradient(plan: Plan, draws: Array, *fixed: Any) -> Array:
    return with_gradient(lambda free: _log_likelihood(plan, free, *fixed), draws)


def _sample_window(static: tuple[Plan | None, CompiledPriors], fixed: Any, window: _Window) -> dict[str, Array]:
    """One window of one chain, in compiled code. Without a plan, `fixed` is the handle of a kernel."""
    plan, priors = static

    @jax.jit
    def potential(z: Array) -> Array:
        free = priors.space.from_z(z)
        if plan is None:
            return z @ z / 2 - foreign_call.differentiable(fixed, free)
        return z @ z / 2 - _log_likelihood(plan, free[:, None], *fixed)[0]

    begin, advance = hmc(potential, algo="NUTS")
    metric = {"inverse_mass_matrix": window.metric, "dense_mass": True, "adapt_mass_matrix": False}
    tuning = {"step_size": window.step_size, "target_accept_prob": _ACCEPTANCE, "max_tree_depth": _DEEPEST_TREES}
    first = begin(window.z, _WINDOW, rng_key=jax.random.key(window.key), **metric, **tuning)

    def step(state: Any, _: None) -> tuple[Any, dict[str, Array]]:
        state = advance(state)
        kept = {name: getattr(state, name) for name in ("z", "z_grad", *_SAVED.values())}
        return state, kept | {"step_size": state.adapt_state.step_size}

    # NumPyro adapts the step size during a chain's first steps, so a window that must not adapt starts later.
    return jax.lax.scan(step, first._replace(i=jnp.where(window.adapting, 0, _WINDOW)), length=_WINDOW)[1]
