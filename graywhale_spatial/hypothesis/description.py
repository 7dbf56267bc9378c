"""A hypothesis in words and small tables, for the terminal, notebooks and reports."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from graywhale_spatial.components.process import Stage
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.sources import provenance
from graywhale_spatial.declarations.varying import in_words
from graywhale_spatial.hypothesis.biology import LifeHistory
from graywhale_spatial.hypothesis.derived import Penalty
from graywhale_spatial.hypothesis.populations import Group
from graywhale_spatial.hypothesis.unavailable import Unavailable, placeholders
from graywhale_spatial.runtime.words import counted, extent

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


@dataclass(frozen=True)
class Section:
    """Sentences under a heading, then a table whose first row is its header."""

    heading: str
    sentences: list[str] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)


def stand_ins(hypothesis: Hypothesis) -> dict[str, str]:
    """The tables and assumptions that stand in for missing data, each with its limits."""
    found = dict(hypothesis.stand_ins)
    for part in placeholders(hypothesis):
        found |= part._saved["stand_ins"]
    for place, table in hypothesis.tables():
        if (text := provenance(table)["stand_in"]) and found.setdefault(table.label, text) != text:
            found[f"{table.label} ({'.'.join(map(str, place))})"] = text
    return found


def sections(hypothesis: Hypothesis) -> list[Section]:
    parameters = hypothesis.parameters
    free = [
        [name, str(each), "" if each.start is None else f"{each.start:g}", each.description or ""]
        for name, each in parameters.items()
        if each.free
    ]
    others = [f"{name} = {each}" for name, each in parameters.items() if not each.free]
    mixing = [
        [area + (" (latent)" if hypothesis.areas[area].latent else "")]
        + [in_words(hypothesis.mixing[group].get(area, "")) for group in hypothesis.groups]
        for area in hypothesis.areas
    ]
    shares = [
        f"The exposures of {name} are divided by their sum, so that they are shares."
        for name, group in hypothesis.groups.items()
        if group.exposure_shares
    ]
    notes = [f"{table.label}: {note}" for _, table in hypothesis.tables() for note in provenance(table)["notes"]]
    everything = [
        Section("Stocks", list(_stocks(hypothesis))),
        Section("Life history", list(_life_histories(hypothesis))),
        Section("Mixing", shares, [["area", *hypothesis.groups], *mixing]),
        Section("Dispersal and events", _described(hypothesis, "dispersal", "events", "environment")),
        Section("Removals", _described(hypothesis, "fleets", "bycatch") + _others(hypothesis, removing=True)),
        Section("Other processes", _others(hypothesis, removing=False)),
        Section("Data", _described(hypothesis, "observations")),
        Section(f"Free parameters ({len(free)})", table=[["name", "prior", "start", "meaning"], *free] if free else []),
        Section("Other parameters", [", ".join(others) + "."] if others else []),
        Section(
            "Derived numbers and bounds", [f"{name}: {each.in_words()}." for name, each in hypothesis.derived.items()]
        ),
        Section("Penalties", [f"{name}: {_penalty(each)}" for name, each in hypothesis.penalties.items()]),
        Section("Stand-ins", [f"{name}: {text}" for name, text in stand_ins(hypothesis).items()]),
        Section("Notes from reading the tables", list(dict.fromkeys(notes))),
        Section("Scenarios", [f"{name}: {each.get('description', '')}" for name, each in hypothesis.scenarios.items()]),
    ]
    return [section for section in everything if section.sentences or section.table]


def as_text(hypothesis: Hypothesis) -> str:
    lines = [f"{hypothesis.name}: {hypothesis.title}" if hypothesis.title else hypothesis.name]
    lines += textwrap.wrap(hypothesis.description or "", 100)
    for section in sections(hypothesis):
        lines += ["", section.heading]
        for sentence in section.sentences:
            lines += textwrap.wrap(sentence, 100, initial_indent="  ", subsequent_indent="    ")
        widths = [max(map(len, column)) for column in zip(*section.table, strict=True)]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in section.table]
    return "\n".join(lines)


def _penalty(penalty: Penalty) -> str:
    return f"{penalty.formula}{f' ({penalty.description})' if penalty.description else ''}."


def _described(hypothesis: Hypothesis, *sections: str) -> list[str]:
    return [part.describe(name, hypothesis) for each in sections for name, part in getattr(hypothesis, each).items()]


def _others(hypothesis: Hypothesis, *, removing: bool) -> list[str]:
    """The section `processes`: those that remove animals, or the rest."""
    chosen = {
        name: each for name, each in hypothesis.processes.items() if (Stage.REMOVALS in each.acting_stages) == removing
    }
    return [each.describe(name, hypothesis) for name, each in chosen.items()]


def _stocks(hypothesis: Hypothesis) -> Iterator[str]:
    form = hypothesis.model_form.in_words
    yield (
        f"{counted(len(hypothesis.stocks), 'breeding stock')} with {counted(len(hypothesis.groups), 'feeding group')} "
        f"in {counted(len(hypothesis.areas), 'sub-area')}, {form}, from {extent(hypothesis.year_range)}. "
        f"Fitted by {hypothesis.method.upper()} unless another method is named."
    )
    lives, unlimited = hypothesis.life_histories, hypothesis.groups_without_capacity
    for name, group in hypothesis.groups.items():
        regulation = f"crowding in {', '.join(group.regulated_by)}" if group.regulated_by else "its own numbers"
        stock = hypothesis.stock_of[name]
        if name in unlimited:
            year = group.start.year or hypothesis.years.from_
            ages = f", with a {group.start.age_structure or 'stable'} age structure at the start"
            size = f"{in_words(group.start.abundance)} animals in {year}{ages * hypothesis.model_form.has_ages}"
            yield f"{name}, of the {stock} stock, has {size}. Nothing limits its growth."
            continue
        start = _start(group, hypothesis.stocks[stock].capacity)
        density = lives[name].density_dependence
        responds = any(each.responds for each in density.regulations)
        regulated = f"is regulated by {regulation}" if responds else "has no regulation"
        yield f"{name}, of the {stock} stock, {start} and {regulated}."
    if hypothesis.calves_disperse and hypothesis.model_form.has_ages:
        yield "Calves disperse with the older animals."


def _start(group: Group, shared: float | str | None) -> str:
    start = group.start
    if start.hits_a_depletion:
        whose = "" if start.depletion_component == "1+" else " in mature females"
        return f"starts at the capacity that gives the depletion {in_words(start.depletion)}{whose} in {start.year}"
    if start.solve_capacity:
        return f"starts at the capacity that gives {in_words(start.abundance)} animals in {start.year}"
    counted_in = "" if group.capacity_component == "1+" else " in mature females"
    capacity = f"has capacity {in_words(group.capacity)}{counted_in}, starts"
    if shared is not None:
        capacity = f"has the share of the capacity {in_words(shared)} that dispersal would leave it, starts"
    if start.year is not None:
        return f"{capacity} at the depletion that gives {in_words(start.abundance)} animals in {start.year}"
    if start.abundance is not None:
        return f"{capacity} with {in_words(start.abundance)} animals"
    return f"{capacity} there" if start.depletion is None else f"{capacity} at depletion {in_words(start.depletion)}"


def _life_histories(hypothesis: Hypothesis) -> Iterator[str]:
    if hypothesis.life_history != LifeHistory():
        yield f"Shared: {hypothesis.life_history.in_words()}."
    for name, group in hypothesis.groups.items():
        if group.life_history:
            yield f"{name}: {group.life_history.in_words()}."
    forms = [life.density_dependence.regulation for life in hypothesis.life_histories.values()]
    own = (each for each in forms if kinds.is_user_defined(type(each)) or isinstance(each, Unavailable))
    yield from dict.fromkeys(each.describe("Regulation", hypothesis) for each in own)
