"""Checks that the tables can be read, and that what they hold fits the model."""

from collections.abc import Iterator, Sequence

import numpy as np

from graywhale_spatial.hypothesis.base import Place
from graywhale_spatial.hypothesis.checks.structure import empty_area, outside_years
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.faults import Fault
from graywhale_spatial.hypothesis.observed import (
    Abundance,
    BycatchEstimates,
    Immigration,
    MixingProportions,
    Observation,
    Record,
)
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.tables.catches import yearly_totals


def faults(hypothesis: Hypothesis, doubtful: Sequence[Place]) -> Iterator[Fault]:
    unread = []
    for place, table in hypothesis.tables():
        try:
            table.read()
        except InputError as error:
            unread.append(place)
            yield Fault(place, str(error))
    for area, bycatch in hypothesis.bycatch.items():
        if bycatch.effort and ("bycatch", area, "effort") not in unread:
            yield from _effort_faults(hypothesis, ("bycatch", area, "effort"), bycatch.effort.read().rows)
    for name, fleet in hypothesis.fleets.items():
        if fleet.high and not any(place[:2] == ("fleets", name) for place in [*unread, *doubtful]):
            low, high = (yearly_totals(each.read() for each in series.catches) for series in (fleet, fleet.high))
            if below := [year for year in hypothesis.year_range if high.get(year, 0) < low.get(year, 0) * (1 - 1e-9)]:
                message = f"is below the fleet's own catches in {below[0]}; give the whole high catch of every year"
                yield Fault(("fleets", name, "high", "catches"), message)
    for name, data_set in hypothesis.observations.items():
        place = ("observations", name)
        if not any(each[:2] == place for each in [*unread, *doubtful]):
            try:
                yield from _data_set_faults(hypothesis, place, data_set, doubtful)
            except InputError as error:
                yield Fault(place, str(error))
            except KeyError:
                if not doubtful:  # Otherwise it names a parameter whose own fault is reported.
                    raise


def _effort_faults(hypothesis: Hypothesis, place: Place, rows: Sequence[dict]) -> Iterator[Fault]:
    years = [row["year"] for row in rows]
    if missing := sorted(set(hypothesis.year_range) - set(years)):
        yield Fault(place, f"has no effort for {len(missing)} of the model's years, from {missing[0]}; give every year")
    if len(set(years)) < len(years):
        yield Fault(place, "gives a year twice; keep one row a year")
    if negative := [row["year"] for row in rows if row["value"] < 0]:
        yield Fault(place, f"is negative in {negative[0]}; effort must be 0 or more")


def _data_set_faults(
    hypothesis: Hypothesis, place: Place, data_set: Observation, doubtful: Sequence[Place]
) -> Iterator[Fault]:
    records = data_set.records(hypothesis.number)
    if not records:
        yield Fault(place, "holds no observation; check its table's 'years' and 'where', and skip_years")
        return
    if idle := set(data_set.skip_years) - {record.year for record in data_set.all_records(hypothesis.number)}:
        yield Fault((*place, "skip_years"), f"has no observation in {min(idle)} to skip; a season counts by its end")
    years = [year for record in records for year in (record.first_year, record.year)]
    trim = 'trim its table with "years": {"from": ..., "to": ...}' if hasattr(data_set, "table") else "move it"
    yield from outside_years(hypothesis, place, years, f"{trim}, or widen the model's 'years'")
    for record in records:
        yield from _record_faults(hypothesis, place, record, doubtful)
    if getattr(data_set, "relative", False) and len(records) < 2:
        yield Fault(place, "one relative estimate says nothing; add years, or remove it")

    if isinstance(data_set, Abundance):
        eigenvalues = np.linalg.eigvalsh(data_set.covariance_of(records, hypothesis.number))
        if eigenvalues[0] <= 1e-12 * eigenvalues[-1]:
            yield Fault(place, "the covariance is not positive definite; are the covariances too large for the CVs?")
        if by_density := data_set.variance_by_density:
            yield from outside_years(
                hypothesis, (*place, "variance_by_density"), [by_density.reference_year], "move it"
            )
    if isinstance(data_set, MixingProportions):
        named = {row["group"] for row in data_set.table.read().rows}
        for name in sorted(data_set.rename.keys() - named):
            yield Fault((*place, "rename", name), f"the table has no group '{name}'; {suggest(name, sorted(named))}")
    if isinstance(data_set, BycatchEstimates) and not any(each[0] == "bycatch" for each in doubtful):
        yield from _bycatch_faults(hypothesis, place, records)
    if isinstance(data_set, Immigration) and (link := hypothesis.dispersal.get(data_set.dispersal)) and not link.rate:
        yield Fault((*place, "dispersal"), "that link has no rate, and pulses do not count; give it a 'rate'")


def _record_faults(hypothesis: Hypothesis, place: Place, record: Record, doubtful: Sequence[Place]) -> Iterator[Fault]:
    if any(each[0] in ("areas", "stocks") and len(each) < 5 for each in doubtful):
        return
    if record.area and record.area not in hypothesis.areas:
        yield Fault(place, f"no area '{record.area}', which its table names; {suggest(record.area, hypothesis.areas)}")
    elif record.group and record.group not in hypothesis.groups:
        fix = suggest(record.group, hypothesis.groups)
        yield Fault(place, f"no group '{record.group}', which its table names; {fix} (see also 'rename')")
    elif record.group and not hypothesis.is_exposed(record.group, record.area):
        if not any(each[0] == "mixing" for each in doubtful):
            yield Fault(place, f"'{record.group}' is not exposed in '{record.area}'; give it an entry in 'mixing'")
    elif record.area:
        yield from empty_area(hypothesis, place, record.area, doubtful)


def _bycatch_faults(hypothesis: Hypothesis, place: Place, records: list[Record]) -> Iterator[Fault]:
    for record in records:
        if record.area in hypothesis.areas and record.area not in hypothesis.bycatch:
            yield Fault(place, f"nothing causes bycatch in '{record.area}'; declare it under 'bycatch'")
        elif record.area in hypothesis.bycatch and (effort := hypothesis.bycatch[record.area].effort):
            span = range(record.first_year, record.year + 1)
            if not any(row["value"] for row in effort.read().rows if row["year"] in span):
                yield Fault(place, f"has bycatch in '{record.area}' in {record.year}, when effort is 0; correct one")
