"""All that the algorithm is told about the past: catches since 1930 and at most one survey a year."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from graywhale_spatial.runtime.errors import InputError

Floats = NDArray[np.float64]

FIRST_YEAR = 1930
LATEST_YEAR = 2300  # J's N(T) grows ever more sensitive to K, and in the end floating point cannot follow
BLOCK_YEARS = 5
EXPONENT = 2.39  # z, the degree of compensation in both components' models

# Far outside real use, these keep the arithmetic within floating point.
SMALLEST_ESTIMATE = 1e-100
SMALLEST_CV = 1e-6
LARGEST_VALUE = 1e9


@dataclass(frozen=True)
class CatchHistory:
    """Checked data, up to the year before a block, for a batch of replicates."""

    catches: Floats  # [year from 1930, replicate]
    survey_years: NDArray[np.int64]  # [survey], rising
    log_estimates: Floats  # [survey, replicate]
    cvs: Floats  # [survey, replicate]

    @property
    def year(self) -> int:
        """T, the first year of the block."""
        return FIRST_YEAR + len(self.catches)

    @property
    def replicates(self) -> int:
        return self.catches.shape[1]

    def place(self, replicate: int | np.integer) -> str:
        """Words for a message that say which replicate is meant, if there is a choice."""
        return _place(replicate, self.replicates)

    def select(self, replicates: slice | NDArray[np.intp]) -> "CatchHistory":
        """The history of some of the replicates."""
        return CatchHistory(
            self.catches[:, replicates], self.survey_years, self.log_estimates[:, replicates], self.cvs[:, replicates]
        )

    def is_shared(self) -> bool:
        """Whether every replicate has the same history."""
        return self.shared_past().year == self.year

    def shared_past(self) -> "CatchHistory":
        """The years, as one replicate, before the first catch or survey in which replicates differ."""
        catches, estimates, cvs = (
            (each != each[:, :1]).any(axis=1) for each in (self.catches, self.log_estimates, self.cvs)
        )
        year = np.r_[FIRST_YEAR + np.flatnonzero(catches), self.survey_years[estimates | cvs], self.year].min()
        surveys = self.survey_years < year
        return CatchHistory(
            self.catches[: year - FIRST_YEAR, :1],
            self.survey_years[surveys],
            self.log_estimates[surveys, :1],
            self.cvs[surveys, :1],
        )

    def continues(self, earlier: "CatchHistory") -> bool:
        """Whether this is `earlier` with nothing changed, and perhaps more years added."""
        surveys = self.survey_years < earlier.year
        return (
            self.year >= earlier.year
            and np.array_equal(self.survey_years[surveys], earlier.survey_years)
            and bool((self.log_estimates[surveys] == earlier.log_estimates).all())
            and bool((self.cvs[surveys] == earlier.cvs).all())
            and bool((self.catches[: len(earlier.catches)] == earlier.catches).all())
        )


def checked_year(year: int) -> int:
    """The block's first year. The constraints look five years back, so the earliest is 1935."""
    earliest, latest = FIRST_YEAR + BLOCK_YEARS, LATEST_YEAR
    if not isinstance(year, int | np.integer) or not earliest <= year <= latest:
        raise InputError(
            f"year is {year!r}: give the block's first year, as a whole number from {earliest} to {latest}"
        )
    return int(year)


def checked_need(need: ArrayLike, replicates: int) -> Floats:
    """Q for each replicate, from one number or one for each."""
    values = _numbers("need", need, (replicates,))
    if (bad := ~((values >= 0) & (values <= LARGEST_VALUE))).any():
        raise InputError(
            f"need is {values[bad][0]:g}: give the strikes needed over the block's five years in all, "
            f"from 0 to {LARGEST_VALUE:g}"
        )
    return values


def checked_history(
    catches: ArrayLike, survey_years: ArrayLike, estimates: ArrayLike, cvs: ArrayLike, year: int, replicates: int
) -> CatchHistory:
    """Check and copy the arrays, putting the surveys in order and merging those of one year."""
    catch_years = np.arange(FIRST_YEAR, checked_year(year))
    years = _checked_survey_years(survey_years, year)
    return CatchHistory(
        _checked_series("catches", catches, catch_years, replicates, 0.0),
        *_merge_surveys(
            years,
            np.log(_checked_series("estimates", estimates, years, replicates, SMALLEST_ESTIMATE)),
            _checked_series("cvs", cvs, years, replicates, SMALLEST_CV),
        ),
    )


def _place(replicate: int | np.integer, replicates: int) -> str:
    return f" in replicate {replicate} of the batch" if replicates > 1 else ""


def _numbers(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """A copy of `values` with this shape. The last axis, the replicates', may be left out."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be numeric: {error}") from None
    if array.shape not in (shape, shape[:-1]):
        raise InputError(
            f"{name} has the shape {array.shape}: give {shape}, or {shape[:-1]} if it is the same in every replicate"
        )
    return array if array.shape == shape else np.broadcast_to(array[..., None], shape)


def _checked_series(name: str, values: ArrayLike, years: NDArray[np.int64], replicates: int, least: float) -> Floats:
    array = _numbers(f"{name} for {years.min()} to {years.max()}", values, (len(years), replicates))
    if (bad := ~((array >= least) & (array <= LARGEST_VALUE))).any():
        row, replicate = np.argwhere(bad)[0]
        raise InputError(
            f"{name}: the value for {years[row]}{_place(replicate, replicates)} is {array[row, replicate]:g}; "
            f"give a number from {least:g} to {LARGEST_VALUE:g}"
        )
    return array


def _checked_survey_years(survey_years: ArrayLike, year: int) -> NDArray[np.int64]:
    years = _numbers("survey_years", survey_years, (np.size(survey_years), 1))[:, 0]
    if not years.size:
        raise InputError(f"there is no survey: the algorithm needs at least one from {FIRST_YEAR + 1} to {year - 1}")
    if (bad := ~((years > FIRST_YEAR) & (years < year) & (years == np.round(years)))).any():
        raise InputError(
            f"survey_years holds {years[bad][0]:g}: a block that starts in {year} can use only "
            f"whole years from {FIRST_YEAR + 1} to {year - 1}"
        )
    return years.astype(np.int64)


def _merge_surveys(
    years: NDArray[np.int64], log_estimates: Floats, cvs: Floats
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """One survey a year: ln I = Σ (ln I_k / σ_k²) / Σ (1 / σ_k²), and 1/σ² = Σ (1 / σ_k²)."""
    distinct, first, counts = np.unique(years, return_index=True, return_counts=True)
    merged_logs, merged_cvs = log_estimates[first], cvs[first]
    for survey in np.flatnonzero(counts > 1):
        rows = np.flatnonzero(years == distinct[survey])
        precision = sum(1 / cvs[row] ** 2 for row in rows)
        merged_logs[survey] = sum(log_estimates[row] / cvs[row] ** 2 for row in rows) / precision
        merged_cvs[survey] = 1 / np.sqrt(precision)
    return distinct, merged_logs, merged_cvs
