"""A proposal for importance sampling, learnt from weighted points in the space of standard normal scores.

It has three parts. A `Shear` straightens curved ridges, by taking from each coordinate a smooth function of those
before it. A `Mixture` of Student's t distributions covers what is left. And a share of draws comes from the prior
itself, which bounds every weight. Its density is exact, so the weights are too, however well it was learnt.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

_FREEDOM = 12.0
_PRIOR_SHARE = 0.03
_EM_STEPS = 12
_KNOTS = np.array([-1.0, 0.0, 1.0])
_FEATURES = 2 + len(_KNOTS)
_RIDGE = 2.0


def log_prior(scores: np.ndarray) -> np.ndarray:
    """The prior's log density at scores [row, draw]."""
    return -0.5 * (np.einsum("ij,ij->j", scores, scores) + len(scores) * np.log(2 * np.pi))


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


@dataclass(frozen=True)
class Shear:
    """y[i] = (z[i] − intercept[i] − coefficients[i]·features(z before i)) / scale[i], with the rows in `order`."""

    order: np.ndarray
    centre: np.ndarray  # [row]
    spread: np.ndarray  # [row]
    coefficients: np.ndarray  # [row, row × feature]
    intercept: np.ndarray  # [row]
    scale: np.ndarray  # [row]

    @classmethod
    def learn(cls, scores: np.ndarray, weights: np.ndarray) -> "Shear":
        """Ridge regressions. Each turn, the row that the others explain best takes the last free place."""
        centre = scores @ weights
        spread = np.sqrt((scores - centre[:, None]) ** 2 @ weights) + 1e-9
        features = _features(scores, centre[:, None], spread[:, None]).reshape(-1, len(weights))
        means = features @ weights
        features = features - means[:, None]
        gram = (features * weights) @ features.T
        rows, linear = len(scores), np.arange(len(scores)) * _FEATURES
        penalty = np.tile([1e-9] + [_RIDGE / effective_size(weights)] * (_FEATURES - 1), rows)
        coefficients, scale = np.zeros((rows, rows * _FEATURES)), np.ones(rows)
        left, order = list(range(rows)), list[int]()
        while left:
            precision = np.linalg.inv(gram[np.ix_(linear[left], linear[left])] + 1e-9 * np.eye(len(left)))
            row = left.pop(int(np.argmax(np.diag(precision) / spread[left] ** 2)))
            columns = (linear[left][:, None] + np.arange(_FEATURES)).ravel()
            among, toward = gram[np.ix_(columns, columns)], gram[columns, linear[row]]
            fitted = np.linalg.solve(among + np.diag(penalty[columns]), toward)
            residual = gram[linear[row], linear[row]] - 2 * fitted @ toward + fitted @ among @ fitted
            coefficients[row, columns], scale[row] = spread[row] * fitted, spread[row] * np.sqrt(max(residual, 1e-12))
            order.insert(0, row)
        return cls(np.array(order), centre, spread, coefficients, centre - coefficients @ means, scale)

    def straighten(self, scores: np.ndarray) -> np.ndarray:
        features = _features(scores, self.centre[:, None], self.spread[:, None]).reshape(-1, scores.shape[1])
        return (scores - self.intercept[:, None] - self.coefficients @ features) / self.scale[:, None]

    def bend(self, straight: np.ndarray) -> np.ndarray:
        """The inverse of `straighten`."""
        scores = straight * self.scale[:, None] + self.intercept[:, None]
        features = np.zeros((len(scores) * _FEATURES, scores.shape[1]))
        for row in self.order:
            scores[row] += self.coefficients[row] @ features
            features[row * _FEATURES : (row + 1) * _FEATURES] = _features(
                scores[row], self.centre[row], self.spread[row]
            )
        return scores


def _features(scores: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """[..., feature, draw]: the score, the prior's quantile (linear in a uniform parameter), and a few soft steps."""
    standard = (scores - centre) / spread
    quantile = (special.ndtr(scores) - 0.5) / np.minimum(0.4 * spread, 0.3)
    return np.stack([standard, quantile, *(np.tanh(standard - knot) for knot in _KNOTS)], -2)


@dataclass(frozen=True)
class Mixture:
    shares: np.ndarray  # [component]
    means: np.ndarray  # [component, row]
    roots: np.ndarray  # [component, row, row]: Cholesky factors of the scale matrices

    @classmethod
    def learn(cls, points: np.ndarray, weights: np.ndarray, components: int, random: np.random.Generator) -> "Mixture":
        """Expectation-maximisation. Small components are drawn toward the pooled scale, so none collapses."""
        rows, size = len(points), effective_size(weights)
        means = points[:, random.choice(len(weights), components, p=weights)].T
        mixture = cls(np.full(components, 1 / components), means, np.tile(np.eye(rows), (components, 1, 1)))
        for _ in range(_EM_STEPS):
            densities, distances = mixture._terms(points)
            belonging = special.softmax(densities, 0) * weights
            belonging, distances = (each[belonging.sum(1) * size > 2] for each in (belonging, distances))
            if not len(belonging):
                break
            pulls, shares = belonging * (_FREEDOM + rows) / (_FREEDOM + distances), belonging.sum(1)
            means = pulls @ points.T / pulls.sum(1)[:, None]
            scatters = np.array(
                [((points - m[:, None]) * p) @ (points - m[:, None]).T for m, p in zip(means, pulls, strict=True)]
            )
            borrowed = (rows + 2) / size
            scales = (scatters + borrowed * scatters.sum(0)) / (shares + borrowed)[:, None, None]
            mixture = cls(shares / shares.sum(), means, np.linalg.cholesky(scales + 1e-8 * np.eye(rows)))
        return mixture

    def _terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's log share × density, and squared Mahalanobis distance [component, draw]."""
        rows, distances = len(points), np.empty((len(self.shares), points.shape[1]))
        for distance, mean, inverse in zip(distances, self.means, np.linalg.inv(self.roots), strict=True):
            standard = inverse @ points - (inverse @ mean)[:, None]
            np.einsum("ij,ij->j", standard, standard, out=distance)
        constant = (
            special.gammaln((_FREEDOM + rows) / 2) - special.gammaln(_FREEDOM / 2) - rows / 2 * np.log(_FREEDOM * np.pi)
        )
        heights = np.log(self.shares) + constant - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(1)
        return heights[:, None] - (_FREEDOM + rows) / 2 * np.log1p(distances / _FREEDOM), distances

    def log_density(self, points: np.ndarray) -> np.ndarray:
        terms = self._terms(points)[0]
        return terms.max(0) + np.log(np.exp(terms - terms.max(0)).sum(0))

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        chosen = random.choice(len(self.shares), count, p=self.shares)
        points = random.standard_normal((self.means.shape[1], count)) * np.sqrt(
            _FREEDOM / random.chisquare(_FREEDOM, count)
        )
        for index, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            points[:, chosen == index] = mean[:, None] + root @ points[:, chosen == index]
        return points


@dataclass(frozen=True)
class Proposal:
    shear: Shear
    mixture: Mixture

    @classmethod
    def learn(
        cls, scores: np.ndarray, weights: np.ndarray, most_components: int, random: np.random.Generator
    ) -> "Proposal":
        """From scores [row, draw] with weights [draw]. It has as many components as the points can support."""
        weights = weights / weights.sum()
        shear = Shear.learn(scores, weights)
        components = int(np.clip(effective_size(weights) // (25 * len(scores)), 1, most_components))
        return cls(shear, Mixture.learn(shear.straighten(scores), weights, components, random))

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        scores = self.shear.bend(self.mixture.sample(count, random))
        return np.where(random.random(count) < _PRIOR_SHARE, random.standard_normal(scores.shape), scores)

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        learnt = self.mixture.log_density(self.shear.straighten(scores)) - np.log(self.shear.scale).sum()
        return np.logaddexp(np.log1p(-_PRIOR_SHARE) + learnt, np.log(_PRIOR_SHARE) + log_prior(scores))
