"""Warnings of a hypothesis that can be fitted, but is probably not what its author meant. Never imports JAX."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

from graywhale_spatial.declarations.sources import provenance
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.io.tables.catches import yearly_totals

LARGEST_CV = 1.0
LARGEST_GROWTH_RATE = 0.25
_FROM_A_TABLE = "doubt: "
_LONG_GAP, _RECENT_YEARS = 5, 10
_HIGH, _NOTABLE = 0.5, 0.1  # as shares of a highest catch
_FEW_ANIMALS = 10
_ENOUGH_VALUES = 3  # different ones, for two series not to agree by chance


class InputWarning(NamedTuple):
    """`text` gives the problem, its consequence and the next step."""

    code: str
    text: str


def input_warnings(hypothesis: Hypothesis) -> list[InputWarning]:
    """Each is shown by `check`, and is a warning of the fit and of its futures."""
    searches = (_from_tables, _unused_catches, _abrupt_ends, _catches_twice, _data_twice, _settings)
    return list(dict.fromkeys(warning for search in searches for warning in search(hypothesis)))


def _from_tables(hypothesis: Hypothesis) -> Iterator[InputWarning]:
    for _, table in hypothesis.tables():
        for note in provenance(table)["notes"]:
            if note.startswith(_FROM_A_TABLE):
                yield InputWarning("table_in_doubt", f"{table.label}: {note.removeprefix(_FROM_A_TABLE).rstrip('.')}.")


def _caught(tables: Any) -> dict[int, float]:
    """The years that have a catch."""
    return {year: catch for year, catch in sorted(yearly_totals(each.read() for each in tables).items()) if catch > 0}


def _unused_catches(hypothesis: Hypothesis) -> Iterator[InputWarning]:
    years = hypothesis.year_range
    span = f"the model's years, {years[0]} to {years[-1]}"
    for name, fleet in hypothesis.catch_records.items():
        caught = _caught(fleet.catches)
        short = [
            (table, early)
            for table in [*fleet.catches, *fleet.high]
            if years[0] >= 1000 and (early := [year for year in _caught([table]) if year < 100])
        ]
        for table, early in short:
            yield InputWarning(
                "catches_outside_years",
                f"The catches of the fleet '{name}' in {table.label} for the years {early[0]} to {early[-1]} lie "
                f"outside {span}, so the model takes none of them. Write each year with four digits.",
            )
        if caught and not short and not any(year in years for year in caught):
            yield InputWarning(
                "catches_outside_years",
                f"Every catch of the fleet '{name}' ({min(caught)} to {max(caught)}) lies outside {span}, so the model "
                "takes none of them. Correct the table's years or the model's, or remove the fleet.",
            )


def _abrupt_ends(hypothesis: Hypothesis) -> Iterator[InputWarning]:
    """Catches that stop early. A hunt may dwindle, or give way to another on the same animals unless at its height."""
    last_year = hypothesis.years.to
    caught = {name: _caught(each.catches) for name, each in hypothesis.catch_records.items()}
    for name, fleet in hypothesis.catch_records.items():
        own = caught[name]
        if len(own) < _ENOUGH_VALUES:
            continue
        end = max(fleet.totals)
        if end not in own or not hypothesis.years.from_ <= end < last_year - _LONG_GAP:
            continue
        hunted = [group for group in hypothesis.groups if hypothesis.is_exposed(group, fleet.area)]
        has_successor = any(
            any(year in caught[other] for year in range(end + 1, end + 1 + _LONG_GAP))
            and any(hypothesis.is_exposed(group, each.area) for group in hunted)
            for other, each in hypothesis.catch_records.items()
        )
        highest, lately = max(own.values()), max(catch for year, catch in own.items() if year > end - _RECENT_YEARS)
        is_steady = own[end] >= max(_HIGH * lately, _NOTABLE * highest, _FEW_ANIMALS)
        if own[end] >= _HIGH * highest or (is_steady and not has_successor):
            yield InputWarning(
                "catches_end_abruptly",
                f"The catches of the fleet '{name}' stop abruptly: {own[end]:,.0f} animals in {end}, then no row up to "
                f"{last_year}. The model takes none in those years, so if rows are missing its status is wrong. Add "
                f"them; or, if the hunt did end, add a row with a catch of 0 for {end + 1}.",
            )


def _catches_twice(hypothesis: Hypothesis) -> Iterator[InputWarning]:
    """Two fleets may share out one table by their multipliers."""
    tables = [
        (name, table.label, {item for item in _caught([table]).items() if item[0] in hypothesis.year_range})
        for name, fleet in hypothesis.catch_records.items()
        for table in fleet.catches
    ]
    for (one, label, rows), (other, other_label, other_rows) in combinations(tables, 2):
        is_shared_out = one != other and any(hypothesis.catch_records[each].is_scaled for each in (one, other))
        if rows == other_rows and len({catch for _, catch in rows}) >= _ENOUGH_VALUES and not is_shared_out:
            yield InputWarning(
                "catches_twice",
                f"The same catches are given twice: by {label} for the fleet '{one}', and by {other_label} for "
                f"'{other}'. The model takes both. Remove one, or choose each one's rows with the table's 'where'.",
            )


def _data_twice(hypothesis: Hypothesis) -> Iterator[InputWarning]:
    """Weights that add up to one share a table out."""
    weights = {name: hypothesis.number(each.weight) * each.fitted for name, each in hypothesis.observations.items()}
    fitted = {name: hypothesis.observations[name] for name, weight in weights.items() if weight > 0}
    records = {name: set(each.records(hypothesis.number)) for name, each in fitted.items()}
    values = {name: {(each.year, each.label, each.observed) for each in own} for name, own in records.items()}
    for one, other in combinations(fitted, 2):
        if weights[one] + weights[other] <= 1:
            continue
        shared = values[one] & values[other]
        is_most = 2 * len(shared) > min(len(values[one]), len(values[other]))
        is_copy = type(fitted[one]) is type(fitted[other]) and records[one] == records[other]
        if is_copy or (is_most and len({value for *_, value in shared}) >= _ENOUGH_VALUES):
            yield InputWarning(
                "data_twice",
                f"The data sets '{one}' and '{other}' hold the same observations ({len(shared)} of them), which are "
                "fitted twice. They then weigh double, and intervals are too narrow. Remove one, or choose each one's "
                "rows with the table's 'where'.",
            )


def _settings(hypothesis: Hypothesis) -> Iterator[InputWarning]:
    reporting = hypothesis.reporting
    factors: dict[str, float | str | None] = {"reporting.recovery_factor": reporting.recovery_factor}
    factors |= {f"The recovery_factor of '{name}'": group.recovery_factor for name, group in hypothesis.groups.items()}
    for place, declared in factors.items():
        if declared is not None and (factor := hypothesis.number(declared)) > 1:
            yield InputWarning(
                "setting_out_of_range",
                f"{place} is {factor:g}, but a recovery factor is at most 1. The potential biological "
                "removal is too high in proportion. Give a share, such as 0.5.",
            )
    rate = 0.0 if reporting.max_growth_rate is None else hypothesis.number(reporting.max_growth_rate)
    if rate > LARGEST_GROWTH_RATE:
        yield InputWarning("setting_out_of_range", too_fast("reporting.max_growth_rate", rate))
    for name, data_set in hypothesis.observations.items():
        if isinstance(cv := getattr(data_set, "additional_cv", None), float | int) and cv > LARGEST_CV:
            yield InputWarning("setting_out_of_range", too_noisy(f"observations.{name}.additional_cv", cv))


def too_fast(place: str, rate: float) -> str:
    return (
        f"{place} is {rate:g}, which is growth of {rate:.0%} a year. The potential biological removal is too high in "
        "proportion. Give a share, such as 0.04 for 4%."
    )


def too_noisy(place: str, cv: float) -> str:
    return (
        f"{place} is {cv:g}, which is a CV of {cv:.0%}: the estimates would say almost nothing. If it is a "
        f"percentage, write {cv / 100:g}."
    )
