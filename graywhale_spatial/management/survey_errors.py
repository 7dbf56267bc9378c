"""The errors of a trial's surveys, on logs. They are tied to each other, and to the past, as the fitted ones were."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from graywhale_spatial.components.observations.abundance import Abundance
from graywhale_spatial.hypothesis.declaration import Hypothesis

_LEAST_VARIANCE = 1e-12


class PastErrors(NamedTuple):
    """A fitted series' errors on logs in each replicate, and their SDs [estimate, replicate], in order of `years`."""

    years: np.ndarray
    errors: np.ndarray
    sd: np.ndarray


class IndependentErrors:
    """`next` gives one survey's errors [replicate], from their SD and standard normal variates. Years come in order."""

    def next(self, year: int, sd: Any, variates: np.ndarray) -> np.ndarray:
        return sd * variates


class SerialErrors(IndependentErrors):
    """A first-order autoregression, which goes on from the last fitted error."""

    def __init__(self, correlation: Any, past: PastErrors) -> None:
        self._correlation = correlation
        self._year = int(past.years[-1])
        self._standardised = past.errors[-1] / past.sd[-1]

    def next(self, year: int, sd: Any, variates: np.ndarray) -> np.ndarray:
        link = self._correlation ** (year - self._year)
        self._standardised = link * self._standardised + np.sqrt(1 - link**2) * variates
        self._year = year
        return sd * self._standardised


class SharedErrors(IndependentErrors):
    """Errors that have parts in common, such as a correction factor's. Each part is drawn once, given the past errors.

    `loadings(year)` [part] holds the SD of each part that an estimate of that year has.
    """

    def __init__(
        self, loadings: Callable[[int], np.ndarray], past: PastErrors, streams: Iterable[np.random.Generator]
    ) -> None:
        self._loadings = loadings
        design = np.array([loadings(year) for year in past.years.tolist()])  # [estimate, part]
        own = np.maximum(past.sd**2 - (design**2).sum(1)[:, None], _LEAST_VARIANCE)
        covariance = np.linalg.inv(np.eye(design.shape[1]) + np.einsum("ei,er,ej->rij", design, 1 / own, design))
        mean = np.einsum("rij,ej,er->ri", covariance, design, past.errors / own)
        variates = np.array([each.standard_normal(design.shape[1]) for each in streams])
        self._parts = mean + np.einsum("rij,rj->ri", np.linalg.cholesky(covariance), variates)

    def next(self, year: int, sd: Any, variates: np.ndarray) -> np.ndarray:
        loadings = self._loadings(year)
        return self._parts @ loadings + np.sqrt(np.maximum(sd**2 - loadings @ loadings, 0.0)) * variates


def shared_loadings(series: Abundance, hypothesis: Hypothesis) -> Callable[[int], np.ndarray] | None:
    """The `loadings` of a series, if its estimates share errors. Of a table of covariances, their mean is shared."""
    if series.covariance:
        matrix = series._covariance_of_logs(series.records(hypothesis.number), hypothesis.number)
        pairs = matrix[np.triu_indices(len(matrix), 1)]
        sd = np.sqrt(np.clip([pairs.sum() / max(len(pairs), 1)], 0.0, matrix.diagonal().min()))
        return lambda year: sd
    if not series.shared_covariance:
        return None
    sds = np.sqrt([max(hypothesis.number(each.covariance), 0.0) for each in series.shared_covariance])
    return lambda year: sds * [year in each.years for each in series.shared_covariance]
