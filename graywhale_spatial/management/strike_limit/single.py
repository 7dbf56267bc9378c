"""One block's strike limit from a user's tables."""

from dataclasses import dataclass
from typing import Any

from graywhale_spatial.io.tables import CheckedTable
from graywhale_spatial.management import limit_tables
from graywhale_spatial.management.strike_limit.batch import Block, set_block
from graywhale_spatial.management.strike_limit.history import (
    BLOCK_YEARS,
    FIRST_YEAR,
    CatchHistory,
    checked_history,
    checked_need,
    checked_year,
)
from graywhale_spatial.management.strike_limit.kalman_filters import Filters
from graywhale_spatial.management.strike_limit.kalman_limit import forecast_total
from graywhale_spatial.management.strike_limit.production_model import LARGEST_CAPACITY
from graywhale_spatial.management.strike_limit.production_search import EDGE_ABUNDANCE, LARGEST_RATE
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import ranges


@dataclass(frozen=True)
class StrikeLimit:
    """A block's limit and how it came about. Strikes are totals over the five years, and are not rounded."""

    strike_limit: float
    """L: the mean of the two components, or the need if that mean reaches 95% of it."""
    year: int
    """T, the block's first year."""
    need: float
    """Q."""
    johnston_butterworth: float
    """J, from the fitted production model."""
    dereksdottir_magnusson: float
    """D, from the Kalman filters."""
    johnston_butterworth_unconstrained: float
    """5c*: J before it is tied to the catch of year T−5."""
    dereksdottir_magnusson_unconstrained: float
    """U: D before it is tied to the need and to the last five years' catch."""
    growth_rate: float
    """r in J's fit."""
    carrying_capacity: float
    """K in J's fit."""
    abundance: float
    """N(T) in J's fit."""
    notes: tuple[str, ...]
    """Every row that was left out or merged, and anything about the result that deserves a second look."""


def strike_limit(catches: Any, surveys: Any, *, year: int, need: float) -> StrikeLimit:
    """The total strikes that the Gray Whale Strike Limit Algorithm allows in the five years from `year`.

    Every year from 1930 to `year` − 1 must have a catch, be it zero. Surveys from 1931 to `year` − 1 are used, and
    estimates for one year are merged by an inverse-variance mean of their logs. Rows for other years play no part, and
    the result's `notes` list them.

    Parameters
    ----------
    catches : table or mapping
        A catch table, as a `CheckedTable` or anything that `read_table` takes; or each year's total, by year.
    surveys : table
        An abundance table, in the same forms.
    year : int
        The block's first year.
    need : float
        The total need of the five years.

    Returns
    -------
    StrikeLimit
        The `strike_limit`, as a total for the five years and not rounded; its two components; and `notes` on the data.

    Examples
    --------
    >>> catches = {year: 150 for year in range(1930, 2009)}
    >>> surveys = [{"year": 1990, "estimate": 18_000, "cv": 0.1}, {"year": 2005, "estimate": 20_000, "cv": 0.1}]
    >>> gw.strike_limit(catches, surveys, year=2009, need=750).strike_limit
    750.0
    """
    year, needs = checked_year(year), checked_need(need, 1)
    catch_table, survey_table = limit_tables.catch_table(catches), limit_tables.table(surveys, "abundance")
    totals = limit_tables.yearly_catches(catch_table, range(FIRST_YEAR, year))
    catch_notes = limit_tables.notes(catch_table, year, FIRST_YEAR)
    rows, survey_notes = _usable_surveys(survey_table, year)
    years, estimates, cvs = ([row[column] for row in rows] for column in ("year", "estimate", "cv"))
    history = checked_history(totals, years, estimates, cvs, year, 1)
    filters = Filters.start()
    block = set_block(history, needs, filters)
    return StrikeLimit(
        strike_limit=block.limit.item(),
        year=year,
        need=needs.item(),
        johnston_butterworth=block.johnston_butterworth.item(),
        dereksdottir_magnusson=block.dereksdottir_magnusson.item(),
        johnston_butterworth_unconstrained=block.fit.total.item(),
        dereksdottir_magnusson_unconstrained=forecast_total(
            filters.abundance, filters.weights, history.catches[-1]
        ).item(),
        growth_rate=block.fit.growth_rate.item(),
        carrying_capacity=block.fit.carrying_capacity.item(),
        abundance=block.fit.abundance.item(),
        notes=(*catch_notes, *survey_notes, *_cautions(block, history)),
    )


def _usable_surveys(table: CheckedTable, year: int) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows for 1931 to T−1, and notes."""
    years = range(FIRST_YEAR + 1, year)
    if not (rows := [row for row in table.rows if row["year"] in years]):
        raise InputError(
            f"{table.name}: no survey from {years[0]} to {years[-1]}, so no limit can be set for {year}; "
            f"the table has {ranges(table.column('year')) or 'no rows'}"
        )
    notes = limit_tables.notes(table, year, years[0])
    if repeated := limit_tables.repeated(row["year"] for row in rows):
        notes.append(f"{table.name}: the estimates for {ranges(repeated)} were merged into one a year")
    return rows, notes


def _cautions(block: Block, history: CatchHistory) -> list[str]:
    fit, component = block.fit, "the Johnston-Butterworth component"
    on_bound = fit.carrying_capacity > LARGEST_CAPACITY - 0.1
    cautions = {
        f"{component} fits best on its bound, K = {LARGEST_CAPACITY:,.0f}": on_bound,
        f"{component} fits best with the stock all but gone by {history.year}": fit.abundance < 2 * EDGE_ABUNDANCE,
        f"{component} fits best at r = {LARGEST_RATE}, where its search ends": fit.growth_rate >= LARGEST_RATE,
        f"{component} is zero because there was no catch in {history.year - BLOCK_YEARS}": (
            history.catches[-BLOCK_YEARS] == 0
        ),
    }
    return [caution for caution, applies in cautions.items() if applies.item()]
