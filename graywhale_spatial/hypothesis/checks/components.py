"""Checks on processes and data sets: what holds for any of them, and then each one's own."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from graywhale_spatial.components.component import Component
from graywhale_spatial.components.observation import Observation, Record
from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Names, Place, marked
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.declarations.sources import SeriesTable
from graywhale_spatial.hypothesis.checks.interface import interface_errors
from graywhale_spatial.hypothesis.checks.structure import empty_area, year_faults
from graywhale_spatial.hypothesis.derived import CAUSES
from graywhale_spatial.hypothesis.unavailable import Unavailable
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.plugins import blaming

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


def faults(hypothesis: Hypothesis, doubtful: Sequence[Place]) -> Iterator[Fault]:
    unread = []
    rows = 0
    for place, table in hypothesis.tables():
        try:
            rows += len(table.read().rows)
        except InputError as error:
            unread.append(place[:2])
            yield Fault(place, str(error), unfinished=not table.exists)
        if rows > limits.ROWS_OF_ALL_TABLES:
            fix = "pool them by year, or give each table only its own rows by 'where'"
            yield Fault((), f"its tables have over {limits.ROWS_OF_ALL_TABLES:,} rows in all; {fix}")
            return
    data_sets = [("observations", name, each) for name, each in hypothesis.observations.items()]
    for section, name, component in [*hypothesis._placed_processes, *data_sets]:
        place = (section, name)
        if isinstance(component, Unavailable) or place in unread:
            continue
        if mistakes := list(interface_errors(type(component))):
            yield from (Fault(place, message) for message in mistakes)
            continue
        in_doubt = any(each[:2] == place for each in doubtful)
        try:
            if not hypothesis.model_form.suits(component) and ("form",) not in doubtful:
                lacks = "predicts no" if section == "observations" else "has no"
                fix = "remove it" if component.needs_ages else "remove it, or give the life history a survival"
                yield Fault(place, f"the aggregated form {lacks} {kinds.kind_of(type(component))}; {fix}")
            elif isinstance(component, Process):
                yield from process_faults(hypothesis, place, component, doubtful, in_doubt)
                yield from series_errors(hypothesis, place, component)
            elif isinstance(component, Observation) and not in_doubt:
                yield from _data_set_faults(hypothesis, place, component, doubtful)
                yield from series_errors(hypothesis, place, component)
        except InputError as error:
            yield Fault(place, str(error))
        except KeyError:
            if not doubtful:  # Otherwise it names something whose own fault is reported.
                raise


def _own_faults(
    hypothesis: Hypothesis, place: Place, component: Component, doubtful: Sequence[Place]
) -> Iterator[Fault]:
    """They are not sought while a part that was set aside might be their cause."""
    if not {("form",), ("max_age",)} & {*doubtful}:
        for finding in component.faults(hypothesis) or ():
            key, message = ((), finding) if isinstance(finding, str) else finding
            yield Fault((*place, *([key] if isinstance(key, str) else key)), message)
    if kinds.is_user_defined(type(component)) and not doubtful:
        with blaming("inputs", type(component)):
            component.inputs(hypothesis, hypothesis.year_range)


def series_errors(hypothesis: Hypothesis, place: Place, component: Component) -> Iterator[Fault]:
    """A series that compiled code reads needs a value for each of the model's years."""
    for name, table in vars(component).items():
        is_input = isinstance(table, SeriesTable) and name not in component.not_inputs
        if is_input and (missing := sorted(set(hypothesis.year_range) - {row["year"] for row in table.read().rows})):
            problem = f"{table.label} lacks {len(missing)} of the model's years, from {missing[0]}"
            yield Fault((*place, name), f"{problem}; give every year")


def process_faults(
    hypothesis: Hypothesis, place: Place, process: Process, doubtful: Sequence[Place] = (), in_doubt: bool = False
) -> Iterator[Fault]:
    if kinds.is_user_defined(type(process)):
        _require_complete(process)
        if in_doubt:
            return
    named = [(at, name) for at, mark, name in marked(process, place=place) if mark == Names("area")]
    for at, area in named or [(place, area) for area in process.areas_affected(hypothesis)]:
        yield from empty_area(hypothesis, at, area, doubtful)
    if Stage.DISPERSAL in process.acting_stages:
        yield from link_errors(hypothesis, place, process.donors_and_receivers(hypothesis)[:1])
    yield from _own_faults(hypothesis, place, process, doubtful)


def _require_complete(process: Process) -> None:
    cls: Any = type(process)
    has_rate = inspect.isfunction(inspect.getattr_static(cls, "rate", None))
    acts = has_rate or cls.act is not Process.act
    if not all(isinstance(stage, Stage) for stage in process.acting_stages) or not (
        process.acting_stages or process.published_results
    ):
        raise InputError(f"{cls.__name__} needs a stage, such as `stage: ClassVar = gw.Stage.BIRTHS`")
    if acts and not process.acting_stages:
        raise InputError(f"{cls.__name__} needs a stage for its rate, such as `stage: ClassVar = gw.Stage.BIRTHS`")
    if "rate" in cls.model_fields and (has_rate or not acts):
        raise InputError(f"{cls.__name__} has a field `rate`, so its method must be `act(self, population)`")
    if process.acting_stages and not acts:
        raise InputError(f"{cls.__name__} needs a method `rate(self, population)`")
    if cls.vectorised:
        raise InputError(f"{cls.__name__} cannot be `vectorised`, which is for kinds of data; remove that")
    if process.counts_as not in CAUSES.values() or not process.counts_as:
        raise InputError(f'{cls.__name__}.counts_as must be "catch", "bycatch" or "other"')
    if process.catch_record() and Stage.REMOVALS not in process.acting_stages:
        raise InputError(f"{cls.__name__} has a catch record, so it must act at gw.Stage.REMOVALS")


def link_errors(hypothesis: Hypothesis, place: Place, links: Iterable[tuple[str, str]]) -> Iterator[Fault]:
    for donor, receiver in links:
        stocks = [hypothesis.stock_of.get(donor), hypothesis.stock_of.get(receiver)]
        if donor == receiver:
            yield Fault(place, "'from' and 'to' are the same group; change one")
        elif None not in stocks and stocks[0] != stocks[1]:
            message = f"joins the stocks '{stocks[0]}' and '{stocks[1]}', but stocks never exchange animals"
            yield Fault(place, f"{message}; put both groups in one stock, or remove it")


def area_errors(hypothesis: Hypothesis, place: Place, areas: Iterable[str]) -> Iterator[Fault]:
    for area in dict.fromkeys(areas):
        yield from empty_area(hypothesis, place, area, ())


def _data_set_faults(
    hypothesis: Hypothesis, place: Place, data_set: Observation, doubtful: Sequence[Place]
) -> Iterator[Fault]:
    if type(data_set).predict is Observation.predict:
        raise InputError(f"{type(data_set).__name__} needs a method `predict(self, population, rows)`")
    records = data_set.records_in(hypothesis)
    if not records:
        yield Fault(place, "holds no observation; check its table's 'years' and 'where', and skip_years")
        return
    if data_set.is_relative and len(records) < 2:
        yield Fault(place, "one relative estimate says nothing; add years, or remove it")
    if idle := set(data_set.skip_years) - data_set.skippable_years(hypothesis):
        yield Fault((*place, "skip_years"), f"has no observation in {min(idle)} to skip; a season counts by its end")
    years = [year for record in records for year in (record.first_year, record.year)]
    trim = 'trim its table with "years": {"from": ..., "to": ...}' if data_set.table else "move it"
    yield from year_faults(hypothesis, place, years, f"{trim}, or widen the model's 'years'")
    for record in records:
        yield from _record_faults(hypothesis, place, record, doubtful, "rename" in type(data_set).model_fields)
    if not any(each[0] == "bycatch" for each in doubtful):
        yield from _own_faults(hypothesis, place, data_set, doubtful)


def _record_faults(
    hypothesis: Hypothesis, place: Place, record: Record, doubtful: Sequence[Place], renames: bool
) -> Iterator[Fault]:
    if record.first_year > record.year:
        yield Fault(place, f"a span begins in {record.first_year}, after its end in {record.year}; swap them")
    if any(each[0] in ("areas", "stocks") and len(each) < 5 for each in doubtful):
        return
    if record.area and record.area not in hypothesis.areas:
        yield Fault(place, f"no area '{record.area}', which its table names; {suggest(record.area, hypothesis.areas)}")
    elif record.group and record.group not in hypothesis.groups:
        fix = suggest(record.group, hypothesis.groups)
        if renames:
            fix += " (see also 'rename')"
        yield Fault(place, f"no group '{record.group}', which its table names; {fix}")
    elif record.group and record.area and not hypothesis.is_exposed(record.group, record.area):
        if not any(each[0] == "mixing" for each in doubtful):
            yield Fault(place, f"'{record.group}' is not exposed in '{record.area}'; give it an entry in 'mixing'")
    elif record.area:
        yield from empty_area(hypothesis, place, record.area, doubtful)
