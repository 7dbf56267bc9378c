"""The estimates of a union of areas, from those of its parts. Estimates add up, and so do their variances."""

from collections.abc import Iterator, Mapping

import numpy as np

from graywhale_spatial.management.knowledge import SurveyEstimates
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import listed


def union(parts: Mapping[str, SurveyEstimates], year: int, span: int, incomplete: str) -> SurveyEstimates:
    """As known in a `year`. A survey of the union takes up to `span` years, and is dated to the middle of them.

    One that misses a part is `incomplete`: "refuse", "skip" or "add". The latest may simply not be finished yet.
    """
    first_part = next(iter(parts.values()))
    if len(parts) == 1:
        return first_part
    surveys = list(_periods(sorted({int(each) for part in parts.values() for each in part.years}), span))
    dates, sums = [], []
    for first, last in surveys:
        within = {name: (part.years >= first) & (part.years <= last) for name, part in parts.items()}
        missing = [name for name in parts if not within[name].any()]
        if missing and incomplete == "refuse" and first != surveys[-1][0]:
            raise InputError(
                f"the survey of {first} has no estimate from {listed(missing)}; lengthen the 'survey_span', "
                'or set incomplete_surveys to "skip" or "add"'
            )
        if not missing or (incomplete == "add" and first + span <= year):
            dates.append((first + last + 1) // 2)
            sums.append(_added([parts[name].chosen(within[name]) for name in parts if name not in missing]))
    estimates, cvs, multipliers = np.array(sums).reshape(-1, 3, *first_part.estimates.shape[1:]).swapaxes(0, 1)
    return SurveyEstimates(np.array(dates, int), estimates, cvs, multipliers)


def _periods(years: list[int], span: int) -> Iterator[tuple[int, int]]:
    """The first and last year of each survey. One begins with the first estimate that is in no earlier one."""
    while years:
        own = [year for year in years if year < years[0] + span]
        yield own[0], own[-1]
        years = years[len(own) :]


def _added(parts: list[SurveyEstimates]) -> list[np.ndarray]:
    """The estimate, its CV and its multiplier. A part that was counted twice has its logs averaged first.

    The sum is an estimate of zero only if all its parts are. Its multiplier then supposes as many whales in each.
    """
    estimates, cvs = np.array([part.geometric_mean() for part in parts]).swapaxes(0, 1)
    total = estimates.sum(0)
    is_zero = total == 0
    cv = np.sqrt(((estimates * cvs) ** 2).sum(0)) / np.where(is_zero, 1, total)
    multiplier = len(parts) / np.sum([(1 / part.zero_multipliers()).sum(0) for part in parts], 0)
    first = parts[0]
    return [np.where(is_zero, first.estimates[0], total), np.where(is_zero, first.cvs[0], cv), multiplier]
