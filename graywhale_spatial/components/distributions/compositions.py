"""Distributions of a sample's counts in several categories.

Each row is one category of one sample. Given the rows before it, its count is binomial (or beta-binomial) among the
animals that are left, so the rows' densities multiply to the sample's, and their residuals are independent
(Trijoulet et al. 2023). Whatever a sample's rows leave over is one more category, which needs no row.
"""

import copy
from typing import Any, ClassVar

import numpy as np

from graywhale_spatial.components.distributions.counts import Binomial, positive
from graywhale_spatial.components.distributions.distribution import Contributions, Distribution
from graywhale_spatial.runtime.namespaces import TINY, namespaces


class Multinomial(Distribution):
    """Counts in several categories, from samples of known size.

    Parameters
    ----------
    trials : array
        The size of each row's sample.
    probability : array [row, ...]
        The chance that one animal is in the row's category. Those of a sample add up to 1 at most.
    samples : array, optional
        A number for each row, the same for all the rows of a sample, such as `rows.year`. Default: one sample.

    Examples
    --------
    >>> import numpy as np
    >>> three = gw.Multinomial(2, np.array([0.5, 0.25, 0.25]))
    >>> round(float(np.exp(three.log_density(np.array([1, 1, 0])).sum())), 3)
    0.25
    """

    discrete: ClassVar[bool] = True

    def __init__(self, trials: Any, probability: Any, samples: Any = 0) -> None:
        self.trials, self.probability, self.samples = trials, probability, samples

    @property
    def centre(self) -> Any:
        return self.trials * self.probability

    @property
    def total_sd(self) -> Any:
        return self._one_against_the_rest(self.trials, self.probability, 1 - self.probability).total_sd

    def log_density(self, observed: Any) -> Any:
        return self._contributions(observed, True).log_density

    def cdf(self, observed: Any) -> np.ndarray:
        return self._given_those_before(observed).cdf(observed)

    def residuals(self, observed: Any, used: Any = True) -> np.ndarray:
        return self._given_those_before(observed, used).residuals(observed)

    def sample(self, random: "np.random.Generator") -> np.ndarray:
        """A sample size that is not whole is rounded, and the counts are scaled back to it."""
        whole = copy.copy(self)
        whole.trials = np.maximum(np.rint(self.trials), 1.0 * (self.trials > 0))
        counts = np.zeros(np.broadcast_shapes(*map(np.shape, vars(self).values())))
        places = self._linked(True, len(counts)).sum(1)
        for place in range(int(places.max()) + 1):
            counts[places == place] = whole._given_those_before(counts).sample(random)[places == place]
        return counts * (self.trials / np.maximum(whole.trials, 1))

    def _one_against_the_rest(self, trials: Any, own: Any, rest: Any) -> Distribution:
        xp = namespaces(own, rest)[0]
        return Binomial(trials, own / xp.maximum(own + xp.maximum(rest, 0.0), TINY))

    def _linked(self, used: Any, rows: int) -> Any:
        """1 for the pairs [row, earlier row] that are both used, and of one sample."""
        xp = namespaces(used, self.samples)[0]
        samples, used = (
            xp.broadcast_to(xp.reshape(each, (len(each) if np.ndim(each) else 1, -1))[:, :1], (rows, 1))
            for each in (self.samples, used)
        )
        return np.tri(rows, k=-1) * ((samples == samples.T) & used & used.T)

    def _left_over(self, observed: Any, used: Any) -> tuple[Any, Any]:
        """The animals that earlier rows leave for each row, and the chance that they and it leave for the rest."""
        linked = self._linked(used, len(observed))
        trials = namespaces(observed, linked, self.trials)[0].maximum(self.trials - linked @ observed, 0.0)
        return trials, 1 - linked @ self.probability - self.probability

    def _given_those_before(self, observed: Any, used: Any = True) -> Distribution:
        trials, rest = self._left_over(observed, used)
        return self._one_against_the_rest(trials, self.probability, rest)

    def _sample_numbers(self, rows: int) -> np.ndarray:
        return self.samples[:, 0]

    def _contributions(self, observed: Any, used: Any) -> Contributions:
        trials, rest = self._left_over(observed, used)
        xp = namespaces(trials, rest)[0]
        own, rest = (xp.where(used, positive(each), 0.5) for each in (self.probability, rest))
        density = self._one_against_the_rest(trials, own, rest).log_density(xp.where(used, observed, 0.0))
        return Contributions(xp.where(used, density, 0.0))


class DirichletMultinomial(Multinomial):
    """Counts in several categories, whose chances vary from sample to sample.

    Their variance is (trials + concentration)/(1 + concentration) times the multinomial's.

    Parameters
    ----------
    trials, probability, samples
        As for `Multinomial`.
    concentration : array
        The sum of the Dirichlet's parameters. As it grows, the counts become multinomial.

    Examples
    --------
    >>> import numpy as np
    >>> gw.DirichletMultinomial(100, np.array([0.5]), concentration=32).total_sd.tolist()
    [10.0]
    """

    def __init__(self, trials: Any, probability: Any, samples: Any = 0, *, concentration: Any) -> None:
        super().__init__(trials, probability, samples)
        self.concentration = concentration

    def _one_against_the_rest(self, trials: Any, own: Any, rest: Any) -> Distribution:
        xp = namespaces(own, rest, self.concentration)[0]
        return BetaBinomial(trials, *(self.concentration * xp.maximum(each, TINY) for each in (own, rest)))


class BetaBinomial(Distribution):
    """Binomial counts whose chance has a beta distribution with the parameters `a` and `b`."""

    discrete: ClassVar[bool] = True

    def __init__(self, trials: Any, a: Any, b: Any) -> None:
        self.trials, self.a, self.b = trials, a, b

    @property
    def centre(self) -> Any:
        return self.trials * self.a / (self.a + self.b)

    @property
    def total_sd(self) -> Any:
        both = self.a + self.b
        return (self.centre * self.b / both * (both + self.trials) / (both + 1)) ** 0.5

    def log_density(self, observed: Any) -> Any:
        xp, special = namespaces(observed, self.trials, self.a, self.b)

        def ways(count: Any, weight: Any) -> Any:
            some = count > 1e-9  # With none, two huge terms would cancel, and take the gradient's digits with them.
            weight = xp.where(some | xp.isnan(weight), weight, 1.0)
            return special.gammaln(count + weight) - special.gammaln(weight) - special.gammaln(count + 1.0)

        return ways(observed, self.a) + ways(self.trials - observed, self.b) - ways(self.trials, self.a + self.b)

    def sample(self, random: "np.random.Generator") -> np.ndarray:
        trials, a, b = np.broadcast_arrays(self.trials, self.a, self.b)
        return Binomial(trials, random.beta(a, b)).sample(random)

    def cdf(self, observed: Any) -> np.ndarray:
        """Counts that are not whole are rounded."""
        counts = np.rint(observed)
        whole = BetaBinomial(np.rint(self.trials), self.a, self.b)
        total = np.zeros(np.broadcast_shapes(*map(np.shape, (counts, *vars(self).values()))))
        for count in range(int(np.max(counts, initial=-1)) + 1):
            total += (count <= np.minimum(counts, whole.trials)) * np.exp(
                whole.log_density(np.minimum(count, whole.trials))
            )
        return np.minimum(total, 1.0)


class MultinomialShares(Distribution):
    """Observed proportions, each of which adds size·observed·ln(share/observed) to the log-likelihood.

    Over a sample of one size, that is the multinomial's, less its value at a perfect fit. With unequal sizes it is
    biased toward the rows with the larger ones. For residuals and for simulation,
    each row is a binomial count over its size.

    Examples
    --------
    >>> float(gw.MultinomialShares(size=60, share=0.8).log_density(0.8))
    0.0
    """

    def __init__(self, size: Any, share: Any) -> None:
        self.size, self.share = size, share

    @property
    def centre(self) -> Any:
        return self.share

    @property
    def total_sd(self) -> Any:
        return namespaces(self.share)[0].maximum(self.share * (1 - self.share) / self.size, TINY) ** 0.5

    def log_density(self, observed: Any) -> Any:
        xp = namespaces(observed, self.share)[0]
        return self.size * observed * xp.log(xp.maximum(self.share, TINY) / xp.maximum(observed, TINY))

    def sample(self, random: "np.random.Generator") -> np.ndarray:
        size, share = np.broadcast_arrays(np.maximum(np.rint(self.size), 1), np.clip(self.share, 0, 1))
        return random.binomial(size.astype(int), share) / size

    def cdf(self, observed: Any) -> np.ndarray:
        """From the signed root of the binomial deviance, which is close to standard normal."""
        special, share = namespaces()[1], np.clip(self.share, TINY, 1 - 1e-16)
        deviance = 2 * self.size * (special.rel_entr(observed, share) + special.rel_entr(1 - observed, 1 - share))
        return special.ndtr(np.sign(observed - share) * np.sqrt(np.maximum(deviance, 0)))


class SampleShares(Distribution):
    """The proportions of samples that are worth `size` animals each: multinomial, less its value at a perfect fit.

    `total` is the part of a sample that the model can account for, and `samples` is as for `Multinomial`.
    """

    def __init__(self, size: Any, total: Any, share: Any, samples: Any) -> None:
        self.size = size
        self.total = total
        self.share = share
        self.samples = samples

    @property
    def centre(self) -> Any:
        return self.share

    @property
    def total_sd(self) -> Any:
        return MultinomialShares(self.size, self.share).total_sd

    def log_density(self, observed: Any) -> Any:
        return self._contributions(observed, True).log_density

    def sample(self, random: "np.random.Generator") -> np.ndarray:
        return self._counts(self.share).sample(random) / self.size

    def cdf(self, observed: Any) -> np.ndarray:
        return namespaces()[1].ndtr(self.residuals(observed))

    def residuals(self, observed: Any, used: Any = True) -> np.ndarray:
        """The signed root of each row's deviance, given the rows before it."""
        counts = observed * self.size
        given: Any = self._counts(self.share)._given_those_before(counts, used)
        left = np.maximum(given.trials, 1e-9)
        return MultinomialShares(left, given.probability).residuals(np.clip(counts / left, 0, 1))

    def _counts(self, share: Any) -> Multinomial:
        return Multinomial(self.size * self.total, share, self.samples)

    def _sample_numbers(self, rows: int) -> np.ndarray:
        return self.samples[:, 0]

    def _contributions(self, observed: Any, used: Any) -> Contributions:
        counts = observed * self.size
        found = self._counts(self.share)._contributions(counts, used).log_density
        at_best = self._counts(observed / self.total)._contributions(counts, used).log_density
        return Contributions(found - at_best)
