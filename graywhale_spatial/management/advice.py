"""The strike limit of the block that a hypothesis declares, from its own catches and surveys."""

from dataclasses import replace

from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.loading import Source, load
from graywhale_spatial.io.tables import CheckedTable
from graywhale_spatial.management.strike_limit import StrikeLimit, strike_limit
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import ranges


def strike_limit_of(source: Source | Fit, *, year: int | None = None, need: float | None = None) -> StrikeLimit:
    """The limit for the `reporting.strike_block` of a hypothesis or a fit.

    The algorithm is given data, never estimates, so a fit has the limit of its hypothesis. Catches are as recorded,
    without multipliers or high series. Surveys have their `scale` and `skip_years`, and only their stated CVs.

    Parameters
    ----------
    source : Fit, or anything that `load` takes
        What declares the block.
    year : int, optional
        The block's first year, in place of the one declared.
    need : float, optional
        The total need of the five years, in place of the one declared.

    Returns
    -------
    StrikeLimit
        The `strike_limit`, as a total for the five years and not rounded; its two components; and `notes` on the data.

    Examples
    --------
    >>> limit = gw.strike_limit_of("enp-current", need=500)
    >>> limit.year, limit.strike_limit
    (2027, 500.0)
    """
    hypothesis = source.hypothesis if isinstance(source, Fit) else load(source)
    if hypothesis.reporting.strike_block is None:
        raise InputError(
            f"{hypothesis.name} declares no block to set a limit for; add "
            '"reporting": {"strike_block": {"year": ..., "need": ..., "surveys": [...]}}'
        )
    if year is not None:
        hypothesis = hypothesis.with_changes({"reporting.strike_block.year": year})
    block = hypothesis.reporting.strike_block
    assert block is not None
    catches, notes = _catches(hypothesis, block._fleets_in(hypothesis), block.year)
    surveys = _surveys(hypothesis, block.surveys)
    result = strike_limit(
        catches, surveys, year=block.year, need=hypothesis.number(block.need) if need is None else need
    )
    return replace(result, notes=(*notes, *result.notes))


def _catches(hypothesis: Hypothesis, fleets: list[str], year: int) -> tuple[dict[int, float], list[str]]:
    """Yearly totals, and notes. As in the model, one of its years that has no row has no catch."""
    tables = [hypothesis.catch_records[name].totals for name in dict.fromkeys(fleets)]
    totals = {each: sum(table.get(each, 0.0) for table in tables) for each in set().union(*tables)}
    notes = [
        f"{name}: the catches are as recorded, without the fleet's multipliers or high series"
        for name in fleets
        if hypothesis.catch_records[name].is_scaled or hypothesis.catch_records[name].high
    ]
    gaps = [each for each in hypothesis.year_range if each < year and each not in totals]
    if gaps:
        notes.append(f"catches: no row for {ranges(gaps)}, so no catch")
    return totals | dict.fromkeys(gaps, 0.0), notes


def _surveys(hypothesis: Hypothesis, names: list[str]) -> CheckedTable:
    records = [record for name in names for record in hypothesis.observations[name].records(hypothesis.number)]
    rows = tuple({"year": record.year, "estimate": record.observed, "cv": record.sd} for record in records)
    return CheckedTable(kind="abundance", name="surveys", rows=rows)
