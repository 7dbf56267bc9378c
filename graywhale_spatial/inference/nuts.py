"""The No-U-Turn sampler, through NumPyro.

It samples the parameters' standard normal scores, so every prior is a unit normal to it, bounds are out of reach,
and yearly deviations are non-centred. The values come from the same quantile functions that SIR uses.

Chains run in windows of 100 steps. During warm-up, all chains' draws and gradients are pooled after each window into
one dense metric.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from numpyro.infer.hmc import hmc

from graywhale_spatial.inference import drawing, nuts_health, sir_health
from graywhale_spatial.inference.estimate import Estimate
from graywhale_spatial.inference.likelihood import Likelihood, Plan, traced_log_likelihood
from graywhale_spatial.parameters.priors import jax_backend
from graywhale_spatial.parameters.space import ParameterSpace
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.checkpoints import samplers_checkpoint
from graywhale_spatial.runtime.compilation import compiled
from graywhale_spatial.runtime.errors import InputError, require_count
from graywhale_spatial.runtime.memory import require_memory
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import tracked
from graywhale_spatial.runtime.randomness import stream

CHAINS = 4
DRAWS = 1000
WARMUP = 500
_WINDOW = 100
_BYTES_A_NUMBER = 48  # a score and its gradient, by window and joined; then the value, and its saved copy
_ACCEPTANCE = 0.9
_DEEPEST_TREES = (7, 10)  # in warm-up, and after it
_SAVED = {"diverging": "diverging", "n_steps": "num_steps", "energy": "energy", "acceptance_rate": "accept_prob"}


@dataclass(frozen=True)
class _Target:
    """The static part of the sampler. The priors are compiled in, so their declarations are part of its identity."""

    plan: Plan
    priors: str
    space: ParameterSpace = field(compare=False)


class _Window(NamedTuple):
    scores: Any  # [row]: where it starts
    key: Any
    metric: Any  # [row, row]: the inverse mass matrix
    step_size: Any
    adapting: Any


def nuts(
    likelihood: Likelihood, *, seed: int, draws: int = DRAWS, chains: int = CHAINS, warmup: int = WARMUP
) -> Estimate:
    """`draws` and `warmup` are for each chain."""
    require_count("chains", chains, 2, 256)
    require_count("warmup", warmup, 2 * _WINDOW, limits.EFFECTIVE_SAMPLES)
    require_count("draws", draws, 10, limits.EFFECTIVE_SAMPLES // chains)
    space, name = likelihood.space, likelihood.model.hypothesis.name
    _require_differentiable_priors(space, name)
    steps = chains * (warmup + draws)
    require_memory(_BYTES_A_NUMBER * steps * space.size, f"{steps:,} steps of NUTS for {name}", "ask for fewer draws")
    pilot, possible = drawing.pilot(likelihood, seed)
    positions = possible.scores[:, np.argsort(-possible.log_weights, kind="stable")[np.arange(chains) % 10]].T
    metric, step_size, warmup_windows = 0.1 * np.eye(space.size), 0.05, -(-warmup // _WINDOW)
    windows: list[dict[str, np.ndarray]] = []
    checkpoint = samplers_checkpoint()
    total = warmup_windows + -(-draws // _WINDOW)
    for index in tracked(range(total), f"{name}: NUTS, in hundreds of steps", total):
        keys = stream(seed, "nuts", index).integers(2**31, size=chains)
        tasks = [
            _Window(x, key, metric, np.float64(step_size), np.bool_(index < warmup_windows))
            for x, key in zip(positions, keys, strict=True)
        ]
        by_chain = checkpoint.map(f"window {index}", partial(map_tasks, _run_window, likelihood), tasks)
        windows.append(jax.tree.map(lambda *each: np.stack(each), *by_chain))
        positions = windows[-1]["z"][:, -1]
        if index < warmup_windows:
            step_size = float(np.median(windows[-1]["step_size"][:, -1]))
        if index < warmup_windows - 1:
            metric = _metric(*(_joined(windows[(index + 1) // 2 :], key)[:, _WINDOW // 4 :] for key in ("z", "z_grad")))

    kept = {key: _joined(windows[warmup_windows:], key)[:, :draws] for key in windows[0]}
    scores = kept["z"].reshape(-1, space.size).T
    values = space.from_scores(scores)
    health = nuts_health.convergence(space, values.reshape(space.size, chains, draws))
    statistics = nuts_health.statistics(health, kept["diverging"], kept["num_steps"] >= 2 ** _DEEPEST_TREES[1] - 1)
    sample_stats = xr.Dataset({saved: (("chain", "draw"), kept[key]) for saved, key in _SAVED.items()})
    rejections = xr.Dataset({"prior": ("reason", pilot.statuses)}, {"reason": likelihood.model.reasons})
    return Estimate(
        draws=values,
        notices=nuts_health.notices(health, statistics) + sir_health.piled_at_prior_bounds(space, scores),
        statistics=statistics | {"warmup": warmup},
        chains=chains,
        copies=np.full(chains * draws, max(chains * draws / statistics["effective_samples"], 1.0)),
        groups=drawing.prior_groups(space, possible, seed)
        | {"sample_stats": sample_stats, "convergence": health, "rejections": rejections},
    )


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


def _metric(scores: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The geometric mean of the draws' covariance and the inverse of the gradients' [chain, draw, row].

    For a normal posterior this is its covariance, from hardly more draws than there are rows.
    """

    def covariance(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(-1, values.shape[-1])
        full = np.atleast_2d(np.cov(flat.T))
        return full + np.diag(np.diag(full)) * len(full) / len(flat) * 0.01 + 1e-10 * np.eye(len(full))

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        sizes, directions = np.linalg.eigh(matrix)
        return (directions * np.maximum(sizes, 1e-14) ** exponent) @ directions.T

    root, inverse_root = (power(covariance(gradients), exponent) for exponent in (0.5, -0.5))
    return inverse_root @ power(root @ covariance(scores) @ root, 0.5) @ inverse_root


def _run_window(likelihood: Likelihood, window: _Window) -> dict[str, np.ndarray]:
    target = _Target(likelihood.plan(), repr(likelihood.space.declared), likelihood.space)
    fixed = (likelihood.model.device_arrays, likelihood.observations.arrays)
    return compiled(_sample_window, target, fixed, window)(fixed, window)


def _sample_window(target: _Target, fixed: Any, window: _Window) -> dict[str, Array]:
    arrays, observed = fixed

    @jax.jit
    def potential(scores: Array) -> Array:
        free = target.space.from_scores(scores, jax_backend())
        return scores @ scores / 2 - traced_log_likelihood(target.plan, arrays, free, observed)

    begin, advance = hmc(potential, algo="NUTS")
    metric = {"inverse_mass_matrix": window.metric, "dense_mass": True, "adapt_mass_matrix": False}
    tuning = {"step_size": window.step_size, "target_accept_prob": _ACCEPTANCE, "max_tree_depth": _DEEPEST_TREES}
    first = begin(window.scores, _WINDOW, rng_key=jax.random.key(window.key), **metric, **tuning)

    def step(state: Any, _: None) -> tuple[Any, dict[str, Array]]:
        state = advance(state)
        kept = {name: getattr(state, name) for name in ("z", "z_grad", *_SAVED.values())}
        return state, kept | {"step_size": state.adapt_state.step_size}

    # NumPyro adapts the step size during a chain's first steps, so a window that must not adapt starts later.
    return jax.lax.scan(step, first._replace(i=jnp.where(window.adapting, 0, _WINDOW)), length=_WINDOW)[1]
