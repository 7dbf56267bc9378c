"""A proposal for importance sampling, learnt from weighted points in the space of standard normal scores.

It has three parts. A `Transport` brings the posterior close to a standard normal. A `Mixture` of Student's t
distributions covers what is left. And a share of draws comes from the prior itself, which bounds every weight. Its
density is exact, so the weights are too, however well it was learnt.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from graywhale_spatial.inference.sir.transport import Mapped, Transport, effective_size

_DEGREES_OF_FREEDOM = 12.0
_PRIOR_SHARE = 0.03
_EM_STEPS = 12


def log_prior(scores: np.ndarray) -> np.ndarray:
    """The prior's log density at scores [row, draw]."""
    return -0.5 * (np.einsum("ij,ij->j", scores, scores) + len(scores) * np.log(2 * np.pi))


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
            responsibilities = special.softmax(densities, 0) * weights
            responsibilities, distances = (
                each[responsibilities.sum(1) * size > 2] for each in (responsibilities, distances)
            )
            if not len(responsibilities):
                break
            pulls, shares = (
                responsibilities * (_DEGREES_OF_FREEDOM + rows) / (_DEGREES_OF_FREEDOM + distances),
                responsibilities.sum(1),
            )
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
            special.gammaln((_DEGREES_OF_FREEDOM + rows) / 2)
            - special.gammaln(_DEGREES_OF_FREEDOM / 2)
            - rows / 2 * np.log(_DEGREES_OF_FREEDOM * np.pi)
        )
        log_peaks = np.log(self.shares) + constant - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(1)
        return log_peaks[:, None] - (_DEGREES_OF_FREEDOM + rows) / 2 * np.log1p(
            distances / _DEGREES_OF_FREEDOM
        ), distances

    def log_density(self, points: np.ndarray) -> np.ndarray:
        terms = self._terms(points)[0]
        return terms.max(0) + np.log(np.exp(terms - terms.max(0)).sum(0))

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        chosen = random.choice(len(self.shares), count, p=self.shares)
        points = random.standard_normal((self.means.shape[1], count)) * np.sqrt(
            _DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, count)
        )
        for index, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            points[:, chosen == index] = mean[:, None] + root @ points[:, chosen == index]
        return points


@dataclass(frozen=True)
class Proposal:
    transport: Transport
    mixture: Mixture

    @classmethod
    def learn(
        cls,
        scores: np.ndarray,
        weights: np.ndarray,
        bounded: np.ndarray,
        most_components: int,
        random: np.random.Generator,
    ) -> "Proposal":
        """From scores [row, draw] with weights [draw]. It has as many components as the points can support."""
        weights = weights / weights.sum()
        transport = Transport.learn(scores, weights, bounded)
        components = int(np.clip(effective_size(weights) // (25 * len(scores)), 1, most_components))
        return cls(transport, Mixture.learn(transport.forward(scores).points, weights, components, random))

    def draw(self, count: int, random: np.random.Generator) -> Mapped:
        drawn = self.transport.back(self.mixture.sample(count, random))
        from_prior = random.random(count) < _PRIOR_SHARE
        others = self.transport.forward(random.standard_normal((len(drawn.scores), from_prior.sum())))
        for own, other in zip(drawn, others, strict=True):
            own[..., from_prior] = other
        return drawn

    def log_density_at(self, draws: Mapped) -> np.ndarray:
        learnt = self.mixture.log_density(draws.points) + draws.log_jacobian
        return np.logaddexp(np.log1p(-_PRIOR_SHARE) + learnt, np.log(_PRIOR_SHARE) + log_prior(draws.scores))

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        return self.log_density_at(self.transport.forward(scores))

    def sample(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Scores [row, draw], and the log of the prior's density over the proposal's [draw]."""
        drawn = self.draw(count, random)
        return drawn.scores, log_prior(drawn.scores) - self.log_density_at(drawn)
