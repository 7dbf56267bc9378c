"""A proposal for importance sampling, learnt from weighted points in the space of standardised parameters.

It has three parts. A `Transport` brings the posterior close to a standard normal. A `Mixture` of Student's t
distributions covers what is left. And a share of draws comes from the prior itself, which bounds every weight. Its
density is exact, so the weights are too, however well it was learnt.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from graywhale_spatial.inference.sir.subspace import Subspace
from graywhale_spatial.inference.sir.transport import Mapped, Transport, effective_size

_DEGREES_OF_FREEDOM = 12.0
_PRIOR_SHARE = 0.03
_EM_STEPS = 12


def log_prior(z: np.ndarray) -> np.ndarray:
    """The prior's log density at standardised parameters [parameter, draw]."""
    return -0.5 * (np.einsum("ij,ij->j", z, z) + len(z) * np.log(2 * np.pi))


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate Student's t distributions."""

    shares: np.ndarray  # [component]
    means: np.ndarray  # [component, parameter]
    roots: np.ndarray  # [component, parameter, parameter]: Cholesky factors of the scale matrices

    @classmethod
    def learn(cls, points: np.ndarray, weights: np.ndarray, components: int, random: np.random.Generator) -> "Mixture":
        """Expectation-maximisation. Small components are drawn toward the pooled scale, so none collapses."""
        dimensions = len(points)
        size = effective_size(weights)
        means = points[:, random.choice(len(weights), components, p=weights)].T
        mixture = cls(np.full(components, 1 / components), means, np.tile(np.eye(dimensions), (components, 1, 1)))
        for _ in range(_EM_STEPS):
            densities, distances = mixture._terms(points)
            responsibilities = special.softmax(densities, 0) * weights
            kept = responsibilities.sum(1) * size > 2
            responsibilities = responsibilities[kept]
            distances = distances[kept]
            if not len(responsibilities):
                break
            pulls = responsibilities * (_DEGREES_OF_FREEDOM + dimensions) / (_DEGREES_OF_FREEDOM + distances)
            shares = responsibilities.sum(1)
            means = pulls @ points.T / pulls.sum(1)[:, None]
            scatters = np.array(
                [((points - m[:, None]) * p) @ (points - m[:, None]).T for m, p in zip(means, pulls, strict=True)]
            )
            borrowed = (dimensions + 2) / size
            scales = (scatters + borrowed * scatters.sum(0)) / (shares + borrowed)[:, None, None]
            mixture = cls(shares / shares.sum(), means, np.linalg.cholesky(scales + 1e-8 * np.eye(dimensions)))
        return mixture

    def _terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's log share × density, and squared Mahalanobis distance [component, draw]."""
        dimensions = len(points)
        distances = np.empty((len(self.shares), points.shape[1]))
        for distance, mean, inverse in zip(distances, self.means, np.linalg.inv(self.roots), strict=True):
            standard = inverse @ points - (inverse @ mean)[:, None]
            np.einsum("ij,ij->j", standard, standard, out=distance)
        constant = (
            special.gammaln((_DEGREES_OF_FREEDOM + dimensions) / 2)
            - special.gammaln(_DEGREES_OF_FREEDOM / 2)
            - dimensions / 2 * np.log(_DEGREES_OF_FREEDOM * np.pi)
        )
        log_peaks = np.log(self.shares) + constant - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(1)
        falls = (_DEGREES_OF_FREEDOM + dimensions) / 2 * np.log1p(distances / _DEGREES_OF_FREEDOM)
        return log_peaks[:, None] - falls, distances

    def log_density(self, points: np.ndarray) -> np.ndarray:
        terms = self._terms(points)[0]
        return terms.max(0) + np.log(np.exp(terms - terms.max(0)).sum(0))

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        chosen = random.choice(len(self.shares), count, p=self.shares)
        points = random.standard_normal((self.means.shape[1], count))
        points *= np.sqrt(_DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, count))
        for index, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            points[:, chosen == index] = mean[:, None] + root @ points[:, chosen == index]
        return points


@dataclass(frozen=True)
class Proposal:
    """The mixture, carried back through the transport, with a share of draws from the prior."""

    transport: Transport
    mixture: Mixture

    @classmethod
    def learn(
        cls,
        z: np.ndarray,
        weights: np.ndarray,
        subspace: Subspace,
        most_components: int,
        random: np.random.Generator,
        *,
        robustly: bool = False,
    ) -> "Proposal":
        """Fit one to z [parameter, draw] with weights [draw]. It has as many components as the points can support."""
        weights = weights / weights.sum()
        transport = Transport.learn(z, weights, subspace, robustly=robustly)
        points = transport.forward(z).points
        for_a_component = len(points) * max(25, 4 * len(points))  # points
        components = int(np.clip(effective_size(weights) // for_a_component, 1, most_components))
        return cls(transport, Mixture.learn(points, weights, components, random))

    def draw(self, count: int, random: np.random.Generator) -> Mapped:
        drawn = self.transport.back(self.mixture.sample(count, random), random)
        from_prior = random.random(count) < _PRIOR_SHARE
        others = self.transport.forward(random.standard_normal((len(drawn.z), from_prior.sum())))
        for own, other in zip(drawn, others, strict=True):
            own[..., from_prior] = other
        return drawn

    def log_density_at(self, draws: Mapped) -> np.ndarray:
        learnt = self.mixture.log_density(draws.points) + draws.log_jacobian
        return np.logaddexp(np.log1p(-_PRIOR_SHARE) + learnt, np.log(_PRIOR_SHARE) + log_prior(draws.z))

    def log_density(self, z: np.ndarray) -> np.ndarray:
        return self.log_density_at(self.transport.forward(z))

    def sample(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws of z [parameter, draw], and the log of the prior's density over the proposal's [draw]."""
        drawn = self.draw(count, random)
        return drawn.z, log_prior(drawn.z) - self.log_density_at(drawn)


@dataclass(frozen=True)
class ProposalMixture:
    """A proposal for each peak of a posterior, since no one transport suits two. Each has its share of the draws."""

    proposals: list[Proposal]
    shares: np.ndarray  # [peak]

    def log_terms(self, z: np.ndarray) -> np.ndarray:
        """Each proposal's log share × density [peak, draw]."""
        return np.log(self.shares)[:, None] + [each.log_density(z) for each in self.proposals]

    def log_density(self, z: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self.log_terms(z))

    def sample(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """As for a `Proposal`."""
        if len(self.proposals) == 1:
            return self.proposals[0].sample(count, random)
        parts = []
        for own, size in zip(self.proposals, random.multinomial(count, self.shares), strict=True):
            drawn = own.draw(size, random)
            terms = [
                each.log_density_at(drawn) if each is own else each.log_density(drawn.z) for each in self.proposals
            ]
            parts.append((drawn.z, np.logaddexp.reduce(np.log(self.shares)[:, None] + terms)))
        z, log_density = (np.concatenate(each, -1) for each in zip(*parts, strict=True))
        return z, log_prior(z) - log_density
