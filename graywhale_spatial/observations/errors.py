"""Error models: how observations scatter about their predictions. Scoring, simulation and residuals share them.

Most data are multivariate normal, on logs or as they are, with covariance V + spread·I. V is rotated to its
eigenvectors once, outside compiled code; the rotation leaves spread·I as it is, so no draw needs a factorisation.
A relative series has an unknown shift ln q on its logs. Counts are negative binomial.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy import special

from graywhale_spatial.dynamics.arrays import TINY, collect, ratio
from graywhale_spatial.observations.kind import Prediction


@dataclass(frozen=True)
class Errors:
    """One data set's error model. `rows` are its observations among all, and `covariance` their V."""

    rows: slice
    covariance: np.ndarray
    on_logs: bool
    counts: bool
    relative: bool
    correlated: bool

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(values, TINY)) if self.on_logs else values

    def simulate(self, mean: np.ndarray, spread: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """New observations [observation, draw], additional variance included. They are not clipped."""
        if self.counts:
            return random.poisson(random.gamma(spread, mean / spread)).astype(float)
        noise = np.sqrt(spread) * random.standard_normal(mean.shape)
        root = np.linalg.cholesky(self.covariance) if self.correlated else np.sqrt(self.covariance)
        noise += root @ random.standard_normal(mean.shape)
        return mean * np.exp(noise) if self.on_logs else mean + noise

    def sd(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Each observation's whole SD, on the scale of the error model."""
        return np.sqrt(mean + mean**2 / spread if self.counts else np.diag(self.covariance) + spread)

    def residuals(self, observed: np.ndarray, mean: np.ndarray, spread: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Residuals that are independent standard normals if the model is right.

        In a correlated series, each used one is conditional on those before it. Counts give mid-quantile residuals.
        """
        if self.counts:
            chance = spread / (spread + np.maximum(mean, TINY))
            at_most, below = (
                np.where(n > 0, special.betainc(spread, np.maximum(n, 1), chance), 0) for n in (observed + 1, observed)
            )
            return special.ndtri(np.clip((at_most + below) / 2, 1e-15, 1 - 1e-15))
        raw = self.scaled(observed) - self.scaled(mean)
        residuals = raw / np.maximum(self.sd(mean, spread), TINY)
        if self.correlated and used.any():
            covariance = (self.covariance + np.diag(spread))[np.ix_(used, used)]
            residuals[used] = np.linalg.solve(np.linalg.cholesky(covariance), raw[used])
        return residuals


def scoring_arrays(
    sets: list[Errors], observed: np.ndarray, used: np.ndarray, weights: np.ndarray
) -> dict[str, np.ndarray]:
    """The data as `score` reads them. Unused observations are masked, so the shapes never change.

    Correlated sets must come first among the rows, and counts last.
    """
    target, variance, ones = np.zeros(len(used)), np.ones(len(used)), used.astype(float)
    member, on_logs = np.zeros(len(used), np.int32), np.zeros(len(used), bool)
    rotation = np.zeros(2 * [sum(len(each.covariance) for each in sets if each.correlated)])
    for index, each in enumerate(sets):
        member[each.rows], on_logs[each.rows] = index, each.on_logs
        inside = used[each.rows]
        rows = each.rows.start + np.flatnonzero(inside)
        target[rows], variance[rows] = each.scaled(observed[rows]), np.diag(each.covariance)[inside]
        if each.correlated and len(rows):
            variance[rows], vectors = np.linalg.eigh(each.covariance[np.ix_(inside, inside)])
            rotation[np.ix_(rows, rows)], ones[rows] = vectors.T, vectors.sum(0)
    normal = len(used) - sum(len(each.covariance) for each in sets if each.counts)
    relative = np.array([each.relative and used[each.rows].any() for each in sets], dtype=float)
    by_row = {"target": target, "variance": variance, "ones": ones, "on_logs": on_logs}
    return {name: array[:normal, None] for name, array in by_row.items()} | {
        "count": target[normal:, None],
        "used": used.astype(float)[:, None],
        "member": member,
        "rotation": rotation,
        "relative": relative[:, None],
        "weight": weights[:, None],
    }


class Score(NamedTuple):
    """Each is [data set, draw], but for the last."""

    profiled: Array  # the weighted log-likelihood, with ln q at its best
    integral: Array  # what integrating over a flat prior on ln q adds to that
    log_scale: Array  # the best ln q; 0 for an absolute series
    level: Array  # [draw]: the standard errors by which the absolute series together lie above their predictions


def score(data: Mapping[str, Array], prediction: Prediction) -> Score:
    """Normalised log densities: of the logs, for data that are normal on logs."""
    normal, correlated, sets = len(data["target"]), len(data["rotation"]), len(data["weight"])
    mean, used = prediction.mean[:normal], data["used"][:normal]
    residual = data["target"] - jnp.where(data["on_logs"], jnp.log(jnp.maximum(mean, TINY)), mean)
    residual = jnp.concatenate([data["rotation"] @ residual[:correlated], residual[correlated:]])
    variance = jnp.maximum(data["variance"] + prediction.spread[:normal], TINY)
    precision = used / variance
    density = -0.5 * (precision * residual**2 + used * jnp.log(2 * np.pi * variance))
    terms = jnp.stack([density, precision * residual * data["ones"], precision * data["ones"] ** 2], 1)
    total, pull, information = jnp.moveaxis(collect(terms, data["member"][:normal], sets), 1, 0)
    if len(data["count"]):
        counts = _negative_binomial(data["count"], prediction.mean[normal:], prediction.spread[normal:])
        total += collect(data["used"][normal:] * counts, data["member"][normal:], sets)
    log_scale = data["relative"] * ratio(pull, information)
    integrated = data["relative"] * (data["weight"] > 0)
    integral = integrated * 0.5 * jnp.log(2 * np.pi / jnp.maximum(data["weight"] * information, TINY))
    absolute = data["weight"] * (1 - data["relative"])
    level = ratio((absolute * pull).sum(0), jnp.sqrt((absolute * information).sum(0) + TINY))
    return Score(data["weight"] * (total + 0.5 * pull * log_scale), integral, log_scale, level)


def _negative_binomial(count: Array, mean: Array, k: Array) -> Array:
    mean = jnp.maximum(mean, TINY)
    ways = gammaln(count + k) - gammaln(k) - gammaln(count + 1)
    return ways - k * jnp.log1p(mean / k) + count * jnp.log(mean / (mean + k))
