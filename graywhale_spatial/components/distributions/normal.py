"""Normal errors, on the observations or on their logarithms, independent or correlated."""

import copy
import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from graywhale_spatial.components.distributions.distribution import Contributions, Distribution
from graywhale_spatial.runtime.namespaces import TINY, namespaces


class Covariance(NamedTuple):
    """A series' sampling covariance V, with the eigenvectors of the part that is used.

    Rotating to them leaves an additional variance σ²·I as it is, so that no draw needs a factorisation of its own.
    """

    matrix: Any  # [row, row]
    rotation: Any  # [row, row]
    variances: Any  # [row, 1]: the eigenvalues
    ones: Any  # [row, 1]: a shift of 1 in every row, rotated

    @classmethod
    def of(cls, matrix: np.ndarray, used: np.ndarray) -> "Covariance":
        rotation, variances = np.zeros_like(matrix), np.ones(len(matrix))
        if used.any():
            variances[used], vectors = np.linalg.eigh(matrix[np.ix_(used, used)])
            rotation[np.ix_(used, used)] = vectors.T
        return cls(matrix, rotation, variances[:, None], rotation.sum(1, keepdims=True))


class Normal(Distribution):
    """Normal errors, with variance sd² + additional_sd².

    Parameters
    ----------
    mean : array
        The prediction.
    sd : array
        The stated standard error.
    additional_sd : array, optional
        Error beyond the stated one, independent between rows.
    covariance : array [row, row], optional
        The stated errors' covariance, which replaces `sd`. It is data, and the other arrays are then [row, draw].
        Each row's density and residual are conditional on the rows before it.

    Examples
    --------
    >>> float(gw.Normal(10.0, 3.0, additional_sd=4.0).residuals(20.0))
    2.0
    """

    covariance: Any = None

    def __init__(self, mean: Any, sd: Any, additional_sd: Any = 0.0, covariance: Any = None) -> None:
        self.location, self.sd, self.additional_sd, self.covariance = mean, sd, additional_sd, covariance

    @property
    def centre(self) -> Any:
        return self.location

    @property
    def total_sd(self) -> Any:
        return self.variance**0.5

    def log_density(self, observed: Any) -> Any:
        error, _, variance = self._independent(observed, True)
        return _log_density(error, variance)

    def residuals(self, observed: Any, used: Any = True) -> np.ndarray:
        error, _, variance = self._independent(observed, used)
        if self.covariance is None:
            return error / np.sqrt(variance)
        return np.where(used, error / np.sqrt(variance), self._error(observed) / self.total_sd)

    def cdf(self, observed: Any) -> np.ndarray:
        return namespaces()[1].ndtr(self.residuals(observed))

    def sample(self, random: "np.random.Generator") -> np.ndarray:
        shape = np.broadcast_shapes(*map(np.shape, (self.location, self.variance)))
        additional, stated = random.standard_normal(shape), random.standard_normal(shape)
        stated = self.sd * stated if self.covariance is None else np.linalg.cholesky(self._matrix) @ stated
        return self._off_by(abs(self.additional_sd) * additional + stated)

    def _off_by(self, error: Any) -> Any:
        """The observation that has this error."""
        return self.location + error

    def _error(self, observed: Any) -> Any:
        return observed - self.location

    @property
    def _matrix(self) -> Any:
        return self.covariance.matrix if isinstance(self.covariance, Covariance) else self.covariance

    @property
    def variance(self) -> Any:
        """That of each row's whole error."""
        stated = self.sd**2 if self.covariance is None else self._matrix.diagonal()[:, None]
        return namespaces(stated, self.additional_sd)[0].maximum(stated + self.additional_sd**2, TINY)

    def _independent(self, observed: Any, used: Any) -> tuple[Any, Any, Any]:
        """Each row's error, a shift of 1, and their variance, given the used rows before it."""
        error = self._error(observed)
        if self.covariance is None:
            return error, 1.0, self.variance
        xp = namespaces(error, self._matrix, self.additional_sd)[0]
        error, variance, used = xp.broadcast_arrays(error, self.variance, used)
        together = xp.where(used[:, None] & used, self._matrix[..., None], 0.0)
        rest = xp.where(np.eye(len(error), dtype=bool)[..., None], variance, together)
        columns, found = xp.stack([error, xp.ones_like(error)], 1), []
        while len(rest):
            found.append((*columns[0], rest[0, 0]))
            regression = (rest[1:, 0] / rest[0, 0])[:, None]
            columns, rest = columns[1:] - regression * columns[0], rest[1:, 1:] - regression * rest[0, 1:]
        error, shift, variance = map(xp.stack, zip(*found, strict=True))
        return error, shift, variance

    def _contributions(self, observed: Any, used: Any) -> Contributions:
        if isinstance(self.covariance, Covariance) and np.ndim(self.additional_sd) < 2:
            _, rotation, variance, shift = self.covariance
            error, variance = rotation @ self._error(observed), variance + self.additional_sd**2
        else:
            error, shift, variance = self._independent(observed, used)
        precision = used / variance
        return Contributions(used * _log_density(error, variance), precision * error * shift, precision * shift**2)

    def _given_the_others(self, observed: np.ndarray, used: np.ndarray, *, relative: bool = False) -> "Normal":
        """For errors e of precision P, a row's variance is 1/Pᵢᵢ and its mean eᵢ − (Pe)ᵢ/Pᵢᵢ (Bürkner et al. 2021).

        Integrating out a shift takes P·1·1ᵀ·P/(1ᵀ·P·1) from P. Unused rows stay as they are.
        """
        error, variance = np.broadcast_arrays(self._error(observed), self.variance)
        rows, mean, variance = used[:, 0], np.zeros(error.shape), variance.copy()
        precision, pull, shift = self._precision(error[rows], variance[rows], rows)
        if relative:
            share = shift / shift.sum(0)
            precision, pull = precision - share * shift, pull - share * pull.sum(0)
        mean[rows], variance[rows] = error[rows] - pull / precision, 1 / precision
        given = copy.copy(self)
        vars(given).update(location=self._off_by(mean), sd=np.sqrt(variance), additional_sd=0.0, covariance=None)
        return given

    def _precision(self, error: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of the precision P of these rows: its diagonal, P·error and P·1. All are [chosen row, draw]."""
        if self.covariance is None:
            return 1 / variance, error / variance, 1 / variance
        stated = self._matrix[np.ix_(rows, rows)]
        additional = variance - stated.diagonal()[:, None]
        if np.allclose(additional, additional[:1], rtol=0, atol=1e-12 * variance.min(initial=1)):
            sizes, vectors = np.linalg.eigh(stated)  # They serve every draw, as in `Covariance`.
            inverse = 1 / (sizes[:, None] + additional[:1])
            rotated = (vectors.T @ error, vectors.sum(0)[:, None])
            return vectors**2 @ inverse, *(vectors @ (inverse * each) for each in rotated)
        found = np.empty((3, *error.shape))
        for draw, (own, more) in enumerate(zip(error.T, additional.T, strict=True)):
            inverse = np.linalg.inv(stated + np.diag(more))
            found[..., draw] = inverse.diagonal(), inverse @ own, inverse.sum(1)
        return tuple(found)

    def _parameters(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "covariance"}


class LogNormal(Normal):
    """Normal errors on the logarithms. The density is that of the logarithms, and a CV serves as their SD.

    Parameters
    ----------
    median : array
        The prediction.
    sd, additional_sd, covariance
        As for `Normal`, but of the logarithms.

    Examples
    --------
    >>> round(float(gw.LogNormal(100.0, 0.1).residuals(120.0)), 2)
    1.82
    """

    on_logs: ClassVar[bool] = True

    def __init__(self, median: Any, sd: Any, additional_sd: Any = 0.0, covariance: Any = None) -> None:
        super().__init__(median, sd, additional_sd, covariance)

    def _off_by(self, error: Any) -> Any:
        return self.location * np.exp(np.minimum(error, 100))

    def _error(self, observed: Any) -> Any:
        xp = namespaces(observed, self.location)[0]
        return xp.log(xp.maximum(observed, TINY)) - xp.log(xp.maximum(self.location, TINY))


def _log_density(error: Any, variance: Any) -> Any:
    return -0.5 * (error**2 / variance + namespaces(variance)[0].log(2 * math.pi * variance))
