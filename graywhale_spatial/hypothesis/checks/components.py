"""Checks on processes and data sets: what holds for any of them, and then each one's own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from graywhale_spatial.components.component import Component
from graywhale_spatial.components.observation import Observation, Record
from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Names, Place, marked
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis.checks.structure import empty_area, year_faults
from graywhale_spatial.hypothesis.unavailable import Unavailable
from graywhale_spatial.runtime.errors import InputError, suggest

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


def faults(hypothesis: Hypothesis, doubtful: Sequence[Place]) -> Iterator[Fault]:
    unread = []
    for place, table in hypothesis.tables():
        try:
            table.read()
        except InputError as error:
            unread.append(place[:2])
            yield Fault(place, str(error), unfinished=not table.exists)
    data_sets = [("observations", name, each) for name, each in hypothesis.observations.items()]
    for section, name, component in [*hypothesis._processes, *data_sets]:
        place = (section, name)
        if isinstance(component, Unavailable) or place in unread:
            continue
        in_doubt = any(each[:2] == place for each in doubtful)
        try:
            if component.needs_ages and hypothesis.aggregated and ("form",) not in doubtful:
                lacks = "predicts no" if section == "observations" else "has no"
                yield Fault(place, f"the aggregated form {lacks} {kinds.kind_of(type(component))}; remove it")
            elif isinstance(component, Process):
                yield from _process_faults(hypothesis, place, component, doubtful, in_doubt)
            elif isinstance(component, Observation) and not in_doubt:
                yield from _data_set_faults(hypothesis, place, component, doubtful)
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
        component.inputs(hypothesis, hypothesis.year_range)


def _process_faults(
    hypothesis: Hypothesis, place: Place, process: Process, doubtful: Sequence[Place], in_doubt: bool
) -> Iterator[Fault]:
    cls: Any = type(process)
    if kinds.is_user_defined(cls):
        if not process._stages() or not all(isinstance(stage, Stage) for stage in process._stages()):
            raise InputError(f"{cls.__name__} needs a stage, such as `stage: ClassVar = gw.Stage.BIRTHS`")
        if not callable(getattr(cls, "rate", None)) or "rate" in cls.model_fields:
            raise InputError(f"{cls.__name__} needs a method `rate(self, population)`, and no field of that name")
        if Stage.DISPERSAL in process._stages() and not {"from_", "to"} <= cls.model_fields.keys():
            raise InputError(f"{cls.__name__} moves animals, so it needs the fields `from_` and `to`, each a GroupName")
        if cls.vectorised:
            raise InputError(f"{cls.__name__} cannot be `vectorised`, which is for kinds of data; remove that")
        if in_doubt:
            return
    elif place[0] == "processes" and not kinds.kind_of(cls):
        raise InputError(f"a gw.{cls.__name__} has a section of its own; declare it there")
    areas = [(at, name) for at, mark, name in marked(process, place=place) if mark == Names("area")]
    for at, area in [(place, str(place[1]))] if place[0] == "bycatch" else areas:
        yield from empty_area(hypothesis, at, area, doubtful)
    if Stage.DISPERSAL in process._stages():
        donor, receiver = process._links()[0]
        stocks = [hypothesis.stock_of.get(donor), hypothesis.stock_of.get(receiver)]
        if donor == receiver:
            yield Fault(place, "'from' and 'to' are the same group; change one")
        elif None not in stocks and stocks[0] != stocks[1]:
            message = f"joins the stocks '{stocks[0]}' and '{stocks[1]}', but stocks never exchange animals"
            yield Fault(place, f"{message}; put both groups in one stock, or remove it")
    yield from _own_faults(hypothesis, place, process, doubtful)


def _data_set_faults(
    hypothesis: Hypothesis, place: Place, data_set: Observation, doubtful: Sequence[Place]
) -> Iterator[Fault]:
    if type(data_set).predict is Observation.predict:
        raise InputError(f"{type(data_set).__name__} needs a method `predict(self, population, rows)`")
    records = data_set.records(hypothesis.number)
    if not records:
        yield Fault(place, "holds no observation; check its table's 'years' and 'where', and skip_years")
        return
    if data_set.is_relative and len(records) < 2:
        yield Fault(place, "one relative estimate says nothing; add years, or remove it")
    if idle := set(data_set.skip_years) - data_set.skippable_years(hypothesis.number):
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
        fix = suggest(record.group, hypothesis.groups) + " (see also 'rename')" * renames
        yield Fault(place, f"no group '{record.group}', which its table names; {fix}")
    elif record.group and record.area and not hypothesis.is_exposed(record.group, record.area):
        if not any(each[0] == "mixing" for each in doubtful):
            yield Fault(place, f"'{record.group}' is not exposed in '{record.area}'; give it an entry in 'mixing'")
    elif record.area:
        yield from empty_area(hypothesis, place, record.area, doubtful)
