"""Whether a fit follows its data: the tests that every fit gets, on the residuals of any distribution.

Each kind of warning shares its false-alarm rate among all the series that it tests.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.inference.estimate import FitWarning
from graywhale_spatial.runtime.words import extent, listed, some

FALSE_ALARMS = {"latest": 0.02, "outliers": 0.02, "serial": 0.04}
"""A fit takes up slow patterns, which leaves its residuals less correlated than the serial test assumes."""
OUTLIER = 3.0
_MOST_LATEST = 5
_DWARFS = 2.0
_SHORTEST_SERIES = 3
SHORTEST_FOR_PATTERNS = 6
_SMALL_SPREAD = 0.7  # residuals with half the variance that their errors imply
_NO_SCATTER = 0.05  # residuals this small are of data without noise, and their pattern is of no consequence


class YearlyResiduals(NamedTuple):
    """One standard normal residual for each year, in order.

    It is the sum of that year's residuals over the root of their number, which is in `sizes`.
    `stated` is the share of a typical SD that is stated with the data, and so cannot have grown to absorb a misfit.
    Where most observations are one number, such as a count of 0, the series is `tied`: its residuals then follow the
    predictions, and their own scatter says nothing.
    """

    label: str
    years: np.ndarray
    residuals: np.ndarray
    stated: float
    tied: bool
    sizes: np.ndarray

    @classmethod
    def of(cls, label: str, rows: pd.DataFrame) -> "YearlyResiduals":
        years, which = np.unique(rows["year"].to_numpy(), return_inverse=True)
        sizes = np.bincount(which)
        residuals = np.bincount(which, rows["residual"].to_numpy()) / np.sqrt(sizes)
        tied = 2 * np.unique(rows["observed"].to_numpy(), return_counts=True)[1].max() > len(rows)
        stated = float(np.median(_stated_share(rows)))
        return cls(label, years, residuals, 1.0 if tied else stated or 0.5, bool(tied), sizes)

    def mean(self, years: slice) -> float:
        """The mean residual of the observations in some of the years."""
        return float(self.residuals[years] @ np.sqrt(self.sizes[years]) / self.sizes[years].sum())

    @property
    def spread(self) -> float:
        """The root mean square of the yearly residuals."""
        return float(np.sqrt(np.mean(self.residuals**2)))


def yearly_series(frame: pd.DataFrame, by: str = "data_set") -> np.ndarray:
    """The number of the yearly series that each observation is in, or −1 [observation].

    A series is three or more single years of one data set (or whatever column is given), area and group.
    """
    single = frame[frame["first_year"] == frame["year"]]
    alike = single.groupby([by, "area", "group"], sort=False)
    numbers = alike.ngroup().where(alike["year"].transform("nunique") >= _SHORTEST_SERIES)
    return numbers.reindex(frame.index).fillna(-1).to_numpy(dtype=int)


def series_of(frame: pd.DataFrame, by: str = "data_set") -> list[YearlyResiduals]:
    """The yearly series in a frame, each labelled with its data sets, and its place if they have several."""
    numbers = yearly_series(frame, by)
    sizes = Counter(frame["data_set"])
    found = []
    for _, rows in frame[numbers >= 0].groupby(numbers[numbers >= 0]):
        names = rows["data_set"].unique()
        place = " in ".join(filter(None, [rows["group"].iloc[0], rows["area"].iloc[0]]))
        is_part = bool(place and sum(sizes[name] for name in names) > len(rows))
        label = f"{listed(names)} ({place})" if is_part else listed(names)
        found.append(YearlyResiduals.of(label, rows))
    return found


def latest_test(series: YearlyResiduals) -> tuple[int, float]:
    """How many of the last one to five years depart most from the fit, and the p of that, allowing for the choice.

    A free additional variance grows until the residuals look ordinary. So besides their sum, the step from the earlier
    residuals is tested: against the scatter on either side of it, and against the stated errors.
    """
    values = series.residuals
    count = len(series.residuals)
    p_values = []
    for last in range(1, min(_MOST_LATEST, count // 2) + 1):
        earlier = values[:-last]
        latest = values[-last:]
        step = (latest.mean() - earlier.mean()) / np.sqrt(1 / last + 1 / len(earlier))
        scatter = np.sqrt((len(earlier) * earlier.var() + last * latest.var()) / (count - 2))
        against_scatter = 2 * special.stdtr(count - 2, -abs(step) / max(scatter, 1e-9))
        of_step = max(against_scatter, both_tails(step / series.stated))
        of_sum = both_tails(latest.sum() / np.sqrt(last))
        p_values.append(min(of_sum, of_step) if step * latest.sum() > 0 else of_sum)
    return int(np.argmin(p_values)) + 1, min(1.0, min(p_values) * len(p_values))


def serial_test(series: YearlyResiduals) -> tuple[float, float]:
    """The correlation of successive residuals, and the p-value of so high a one; NaN if the series cannot show it.

    It is 1 − d/2, for von Neumann's ratio d, whose distribution is taken as the beta with its mean and variance.
    """
    values = series.residuals
    count = len(series.residuals)
    if count < SHORTEST_FOR_PATTERNS or series.tied or values.std() < _NO_SCATTER:
        return np.nan, np.nan
    ratio = (np.diff(values) ** 2).sum() / (count * values.var())
    shape = ((count**2 - 1) / (count - 2) - 1) / 2
    return float(1 - ratio / 2), float(special.betainc(shape, shape, ratio / 4))


def both_tails(z: float) -> float:
    """The two-sided p-value of a standard normal statistic."""
    return float(2 * special.ndtr(-abs(z)))


def warnings(residuals: pd.DataFrame) -> Iterator[FitWarning]:
    """The warnings of misfit, for the rows of `Fit.residuals` that moved the fit."""
    if residuals.empty:
        return
    series = series_of(residuals)
    yield from _latest(series, series_of(residuals, "kind"))
    yield from _outliers(residuals)
    yield from _large_additional_cv(residuals)
    yield from _serial_correlation(series)


def _latest(series: list[YearlyResiduals], pooled: list[YearlyResiduals]) -> Iterator[FitWarning]:
    """A warning if the fit does not follow the latest data.

    Data sets of one kind and place are also tested as one series, since a new survey may be too short alone.
    """
    labels = {each.label for each in series}
    pooled = [each for each in pooled if each.label not in labels]

    def missed(among: list[YearlyResiduals]) -> Iterator[str]:
        for each in among:
            last, p_value = latest_test(each)
            if p_value < FALSE_ALARMS["latest"] / (len(series) + len(pooled)):
                yield _latest_in_words(each, last)

    if places := list(missed(series)) or list(missed(pooled)):
        text = (
            f"The fit does not follow the latest data: {some(places)}. Its present status and its projections may be "
            "wrong, however narrow their intervals. Check those data, or let the model change then, as by an event."
        )
        yield FitWarning("latest_misfit", text)


def _latest_in_words(series: YearlyResiduals, last: int) -> str:
    mean = series.mean(slice(-last, None))
    count = series.sizes[-last:].sum()
    distance = f"{abs(mean):.1f} SD {'below' if mean < 0 else 'above'} it"
    if count > 1:
        distance = f"{count} observations, on average {distance}"
    return f"{series.label} in {extent(series.years[-last:])} ({distance})"


def _outliers(residuals: pd.DataFrame) -> Iterator[FitWarning]:
    sizes = residuals["residual"].abs().sort_values(ascending=False)
    limit = max(OUTLIER, -special.ndtri(FALSE_ALARMS["outliers"] / 2 / len(sizes)))
    missed = residuals.loc[sizes.index[sizes > limit]]
    if places := [f"{row.data_set} in {row.year} ({row.residual:+.1f} SD)" for row in missed.itertuples()]:
        text = (
            f"The fit misses these observations badly: {some(places)}. They conflict with each other, or with the "
            "hypothesis, or their errors are understated."
        )
        yield FitWarning("outliers", text)


def _stated_share(rows: pd.DataFrame) -> np.ndarray:
    """The share of each total SD that is stated with the data; 0 for data that state no error."""
    return np.clip(np.nan_to_num(rows["sd"].to_numpy() / np.maximum(rows["total_sd"].to_numpy(), 1e-300)), 0, 1)


def _large_additional_cv(residuals: pd.DataFrame) -> Iterator[FitWarning]:
    """A warning if an additional CV dwarfs the stated one.

    One or two observations leave an additional CV to its prior, so they count only if the fit misses them.
    """
    places = []
    for name, rows in residuals[_stated_share(residuals) > 0].groupby("data_set", sort=False):
        stated = rows["sd"].to_numpy()
        total = rows["total_sd"].to_numpy()
        additional = np.median(np.sqrt(np.maximum(total**2 - stated**2, 0)))
        is_shown = len(rows) >= _SHORTEST_SERIES or (rows["residual"].abs() * total / stated).max() > OUTLIER
        if is_shown and additional > _DWARFS * np.median(stated):
            places.append(f"{name} ({additional:.2g} against {np.median(stated):.2g})")
    if places:
        text = (
            f"The additional error dwarfs the stated one for {some(places)}. These data then count for little, and a "
            "real change in them passes for noise. Look at their residuals, and fit again without it."
        )
        yield FitWarning("large_additional_cv", text)


def _serial_correlation(series: list[YearlyResiduals]) -> Iterator[FitWarning]:
    """Correlation narrows the intervals unduly only if the residuals are about as large as their errors."""
    tests = [(each, *serial_test(each)) for each in series]
    tests = [(each, size, p_value) for each, size, p_value in tests if np.isfinite(p_value)]
    failed = [(each, size) for each, size, p_value in tests if p_value * len(tests) < FALSE_ALARMS["serial"]]
    if places := [f"{each.label} ({size:.2f})" for each, size in failed if each.spread >= _SMALL_SPREAD]:
        text = (
            f"Successive residuals are correlated in {some(places)}. The model misses a pattern there, or the "
            "estimates share their errors; either way its intervals are too narrow. Give the estimates' covariance, "
            "or model the pattern."
        )
        yield FitWarning("serial_correlation", text)
    small = [(each, size) for each, size in failed if each.spread < _SMALL_SPREAD]
    if places := [f"{each.label} ({size:.2f}; their size is {each.spread:.2f} SD)" for each, size in small]:
        text = (
            f"Successive residuals are correlated, and smaller than their errors, in {some(places)}. Either those "
            "errors are overstated, or the estimates were smoothed or share most of their error. The intervals may "
            "be wrong either way. Check the errors, and give the estimates' covariance if they have one."
        )
        yield FitWarning("serial_correlation", text)
