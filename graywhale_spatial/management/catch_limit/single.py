"""One catch limit from a user's tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from graywhale_spatial.hypothesis.shape import shape_faults
from graywhale_spatial.io.tables import CheckedTable, read_table
from graywhale_spatial.management import limit_tables
from graywhale_spatial.management.catch_limit.nominal import Evidence, Nominal
from graywhale_spatial.management.catch_limit.rule import CatchLimitAlgorithm, sex_ratio_factor
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import ranges

_BLOCK_YEARS = 5
_LATEST_YEAR = 9999
_LARGEST_VARIANCE = 100.0  # of a log
_CVS_AGREE = 0.25


@dataclass(frozen=True)
class CatchLimit:
    """A catch limit, in whales a year and not rounded."""

    limit: float
    """The nominal limit: before any phase-out or adjustment for the sex ratio."""
    chance_below_protection: float
    """The posterior probability that the stock is at or below the protection level. NaN without a positive estimate."""
    year: int
    """The block's first year."""
    yearly_limits: tuple[float, ...]
    """For each year of the block, after those adjustments."""
    probability: float
    """The quantile of the posterior that the limit is."""
    notes: tuple[str, ...]
    """Every row that was left out, and anything about the result that deserves a second look."""


def catch_limit(
    catches: Any,
    surveys: Any,
    *,
    year: int,
    probability: float | None = None,
    covariance: Any = None,
    zero_estimates: Any = None,
    **settings: Any,
) -> CatchLimit:
    """The whales a year that the catch limit algorithm of the Revised Management Procedure allows from `year` on.

    Every year from the first with a catch to `year` − 1 must have a row, be it zero. Rows for later years play no
    part, and the result's `notes` list them.

    Parameters
    ----------
    catches, surveys : table
        In any form that `strike_limit` takes. The square of a CV is the variance of the estimate's log.
    year : int
        The block's first year.
    probability : float, optional
        The quantile of the posterior that is the limit. The default, 0.402, is that of the tuning 0.72.
    covariance : array or table, optional
        That of the estimates' logs, in place of their CVs. An array has a row for each row of `surveys`, in order.
    zero_estimates : table, optional
        Surveys that saw nothing: rows of `year`, and of `multiplier`, the estimate that one sighting would have given.
    **settings
        Any other of `CatchLimitAlgorithm`, such as `tuning="0.60"`, `slope`, `block_years` or `sex_ratio`.

    Returns
    -------
    CatchLimit
        The nominal `limit`, the `chance_below_protection`, the block's `yearly_limits`, and `notes`.

    Examples
    --------
    >>> catches = {year: 2 for year in range(1997, 2025)}
    >>> result = gw.catch_limit(catches, [{"year": 2023, "estimate": 2924, "cv": 0.445}], year=2025)
    >>> round(result.limit, 1), round(result.chance_below_protection, 2)
    (2.4, 0.09)
    """
    if isinstance(year, bool) or not isinstance(year, int | np.integer) or not 0 <= year <= _LATEST_YEAR:
        raise InputError(f"year is {year!r}: give the block's first year, as a whole number")
    year, rule = int(year), _rule(settings | {"probability": probability})
    catch_table = limit_tables.catch_table(catches)
    survey_table = _optional(surveys, "abundance", "surveys")
    zero_table = _optional(zero_estimates, {"year": "year", "multiplier": "positive"}, "zero_estimates")
    hunted = [row["year"] for row in catch_table.rows if row["female"] + row["male"] + row["unsexed"] > 0]
    years = range(min([year, *hunted]), year)
    totals = limit_tables.yearly_catches(catch_table, years)
    matrix = _covariance(covariance, survey_table, year)
    evidence = _evidence(np.array(totals, float), survey_table, matrix, zero_table, years)
    is_stopped = rule.stop_after_zero and not np.isnan(evidence.multipliers).all()
    nominal = rule.algorithm()(evidence)
    limit = 0.0 if is_stopped else nominal.limit

    notes = [note for each in (catch_table, survey_table, zero_table) for note in limit_tables.notes(each, year)]
    notes += _cautions(rule, evidence, nominal, survey_table, year)
    notes += ["the limit is 0 because a survey saw nothing"] if is_stopped else []
    factors = np.ones(rule.block_years or _BLOCK_YEARS)
    if limit:
        factors = rule.phase_out_factors(year, len(factors), years.start + evidence.survey_years[-1])
        if (first_cut := year + (factors == 1).sum()) < year + len(factors):
            notes.append(f"the latest estimate is old, so the yearly limits are phased out from {first_cut}")
    if rule.sex_ratio:
        factor, note = _by_sex_ratio(catch_table, year)
        factors = factors * factor
        notes.append(note)
    notes += [f"this limit has {each}" for each in rule.unverified()]
    yearly = tuple((limit * factors).tolist())
    return CatchLimit(limit, nominal.chance_below_protection, year, yearly, rule.control_law[0], tuple(notes))


def _rule(settings: dict[str, Any]) -> CatchLimitAlgorithm:
    try:
        return CatchLimitAlgorithm.model_validate(settings)
    except ValidationError as error:
        raise InputError(
            "; ".join(str(fault) for fault, _ in shape_faults(error, settings, CatchLimitAlgorithm))
        ) from None


def _optional(source: Any, kind: Any, name: str) -> CheckedTable:
    if source is None or (isinstance(source, list | tuple) and not source):
        return CheckedTable(name, name, ())
    if isinstance(kind, str):
        return limit_tables.table(source, kind)
    return source if isinstance(source, CheckedTable) else read_table(source, kind, name=name)


def _covariance(given: Any, surveys: CheckedTable, year: int) -> np.ndarray:
    """Of the logs of the estimates before `year`, in the table's order: the matrix, or without one its diagonal."""
    years = np.array(surveys.column("year"), int)
    is_used = years < year
    if given is None:
        return np.array(surveys.column("cv"), float)[is_used] ** 2
    is_array = isinstance(given, np.ndarray) or (
        isinstance(given, list | tuple) and not any(isinstance(row, dict) for row in given)
    )
    if is_array:
        matrix = _square(given, len(years))[np.ix_(is_used, is_used)]
    else:
        matrix = _by_year(limit_tables.table(given, "covariance"), years[is_used].tolist())
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-12):
        raise InputError("covariance: it is not symmetric; give the whole matrix")
    if len(matrix) and np.linalg.eigvalsh(matrix)[0] <= 1e-12 * matrix.max():
        raise InputError("covariance: it is not positive definite; are the covariances too large for the variances?")
    if (np.diag(matrix) > _LARGEST_VARIANCE).any():
        raise InputError("covariance: it must be that of the logs; divide each entry by its two estimates")
    return matrix


def _square(given: Any, size: int) -> np.ndarray:
    wanted = f"give {size} rows of {size} numbers, in the order of the surveys"
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"covariance: {wanted}") from None
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"covariance: it has the shape {matrix.shape}, or a missing value; {wanted}")
    return matrix


def _by_year(table: CheckedTable, years: list[int]) -> np.ndarray:
    rows = {row["year"]: row for row in table.rows}
    if missing := set(years) - rows.keys():
        raise InputError(f"{table.name}: no row for {ranges(missing)}; add one for each survey")
    if limit_tables.repeated(years):
        raise InputError(f"{table.name}: a table cannot tell apart two estimates of one year; give an array")
    return np.array([[rows[one][str(other)] for other in years] for one in years]).reshape(len(years), len(years))


def _evidence(
    catches: np.ndarray, surveys: CheckedTable, covariance: np.ndarray, zeros: CheckedTable, years: range
) -> Evidence:
    positive = [(row["year"], row["estimate"], np.nan) for row in surveys.rows if row["year"] < years.stop]
    empty = [(row["year"], 0.0, row["multiplier"]) for row in zeros.rows if row["year"] < years.stop]
    rows = np.array(positive + empty, float).reshape(-1, 3)
    order = np.argsort(rows[:, 0], kind="stable")
    of_positive = order[order < len(positive)]
    covariance = covariance[np.ix_(*[of_positive] * covariance.ndim)]
    survey_years, estimates, multipliers = rows[order].T
    return Evidence(catches, survey_years.astype(int) - years.start, estimates, covariance, multipliers)


def _cautions(
    rule: CatchLimitAlgorithm, evidence: Evidence, nominal: Nominal, surveys: CheckedTable, year: int
) -> Iterator[str]:
    if np.isnan(nominal.chance_below_protection):
        yield f"the limit is 0 because there is no positive estimate from before {year}"
        return
    if not nominal.limit:
        chance = f"{nominal.chance_below_protection:.3f}"
        yield f"the limit is 0 because the chance of being below {rule.protection_level:g} of K is {chance}"
    if not evidence.catches.any():
        yield f"there has been no catch, so the algorithm supposes one whale in {year - 1}"
    rows = sorted((row for row in surveys.rows if row["year"] < year), key=lambda row: row["year"])
    if spans := [row["year"] for row in rows if row.get("first_year", row["year"]) < row["year"]]:
        yield f"{surveys.name}: an estimate for a span of years is dated to the last: {ranges(spans)}"
    if evidence.covariance.ndim == 2:
        ratios = np.sqrt(np.diag(evidence.covariance)) / [row["cv"] for row in rows]
        if far := [row["year"] for row, ratio in zip(rows, ratios, strict=True) if abs(ratio - 1) > _CVS_AGREE]:
            yield f"the covariance replaces the CVs, and is far from those of {ranges(far)}; is it in their order?"


def _by_sex_ratio(table: CheckedTable, year: int) -> tuple[float, str]:
    """The factor, and a note."""
    rows = sorted((row for row in table.rows if row["year"] < year), key=lambda row: row["year"])
    females, males = (np.array([row[sex] for row in rows], float) for sex in ("female", "male"))
    if not (females + males).any():
        raise InputError(f"{table.name}: no catch has a sex; give columns of females and males, or leave out sex_ratio")
    factor = float(sex_ratio_factor(females, males))
    return factor, f"the sex ratio of the recent catch multiplies the yearly limits by {factor:.4g}"
