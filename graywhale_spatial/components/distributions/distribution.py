"""What every distribution provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from graywhale_spatial.runtime.namespaces import namespaces
from graywhale_spatial.runtime.plugins import note_class

_EXTREME = 1e-15


class Contributions(NamedTuple):
    """What each observation adds to its data set's log-likelihood [row, draw].

    `gradient` and `information` are the first derivative, and minus the second, with respect to a shift in all the
    predictions. They give a relative series' scale. A distribution that cannot be shifted leaves them at zero.
    """

    log_density: Any
    gradient: Any = 0.0
    information: Any = 0.0


class Distribution(ABC):
    """The distribution of a data set's observations, given the model.

    `Observation.predict` returns one. Fitting calls its `log_density`, the bootstrap and predictive checks its
    `sample`, and reports its `residuals`, so they cannot disagree.

    A subclass keeps its parameters as attributes, each a number or an array [row, draw], and defines `log_density`,
    `sample`, `cdf`, `centre` and `total_sd`. `log_density` and `centre` run in compiled code, and so need `jax.numpy`
    where operators do not suffice. The others are given NumPy arrays.

    Attributes
    ----------
    discrete : bool
        Whether the observations are whole numbers.
    on_logs : bool
        Whether errors, and so `total_sd`, are on the scale of the logarithm.

    Examples
    --------
    >>> counts = gw.Poisson(4.0)
    >>> round(float(counts.log_density(4)), 3), round(float(counts.residuals(9)), 2)
    (-1.633, 2.18)
    """

    discrete: ClassVar[bool] = False
    on_logs: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        note_class(cls)

    @abstractmethod
    def log_density(self, observed: Any) -> Any:
        """The normalised log density, or log probability, of each observation."""

    @abstractmethod
    def sample(self, random: "np.random.Generator") -> np.ndarray:
        """New observations, one for each element of the parameters."""

    @abstractmethod
    def cdf(self, observed: Any) -> np.ndarray:
        """The chance of a value that is no larger than each observation."""

    @property
    @abstractmethod
    def centre(self) -> Any:
        """What reports call the prediction: the mean, or for a log-normal the median."""

    @property
    @abstractmethod
    def total_sd(self) -> Any:
        """Each observation's standard deviation."""

    def residuals(self, observed: Any, used: Any = True) -> np.ndarray:
        """Quantile residuals, which are standard normal if the model is right. A count's is at the middle of its step.

        `used` marks the observations that were fitted. It matters only where errors are correlated.
        """
        share = (self.cdf(observed) + self.cdf(observed - 1)) / 2 if self.discrete else self.cdf(observed)
        return namespaces()[1].ndtri(np.clip(share, _EXTREME, 1 - _EXTREME))

    def _given_those_before(self, observed: Any, used: Any = True) -> "Distribution":
        """For counts that depend on each other: each row's distribution given the used rows before it."""
        return self

    def _sample_numbers(self, rows: int) -> np.ndarray:
        """A number for each row. Those that share one are parts of a sample, and can only be left out together."""
        return np.arange(rows)

    def _contributions(self, observed: Any, used: Any) -> Contributions:
        return Contributions(namespaces(used)[0].where(used, self.log_density(observed), 0.0))

    def _given_the_others(self, observed: np.ndarray, used: np.ndarray, *, relative: bool = False) -> "Distribution":
        """Each row's distribution given all the other used rows, for leave-one-out checks. Its rows are independent.

        The parts of a sample are left out together, so each of them stays conditional on those before it.
        `observed` and `used` are [row, 1], in NumPy. With `relative`, a shift in all the predictions is integrated out
        over a flat prior, which takes two used rows. A distribution whose rows depend on each other overrides this.
        """
        return self

    def _parameters(self) -> dict[str, Any]:
        """The attributes that compiled code hands back, from which the same distribution is made again."""
        return {name: value for name, value in vars(self).items() if value is not None}
