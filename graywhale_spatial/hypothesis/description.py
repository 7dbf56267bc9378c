"""A hypothesis in words and small tables, for the terminal, notebooks and reports."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from html import escape

from graywhale_spatial.hypothesis.base import Declaration, Span, Value
from graywhale_spatial.hypothesis.biology import LifeHistory
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.observed import Observation
from graywhale_spatial.hypothesis.populations import Group
from graywhale_spatial.hypothesis.processes import Selective


@dataclass(frozen=True)
class Section:
    """Sentences under a heading, then a table whose first row is its header."""

    heading: str
    sentences: list[str] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)


def stand_ins(hypothesis: Hypothesis) -> dict[str, str]:
    """The tables and assumptions that stand in for missing data, each with its limits."""
    found = dict(hypothesis.stand_ins)
    for place, table in hypothesis.tables():
        if (text := table.embedded().stand_in) and found.setdefault(table.label, text) != text:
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
        + [_shown(hypothesis.mixing[group].get(area, "")) for group in hypothesis.groups]
        for area in hypothesis.areas
    ]
    notes = [f"{table.label}: {note}" for _, table in hypothesis.tables() for note in table.embedded().notes]
    everything = [
        Section("Stocks", list(_stocks(hypothesis))),
        Section("Life history", list(_life_histories(hypothesis))),
        Section("Mixing", table=[["area", *hypothesis.groups], *mixing]),
        Section("Dispersal and events", list(_movement_and_events(hypothesis))),
        Section("Removals", list(_removals(hypothesis))),
        Section("Data", [_data_set(hypothesis, name, each) for name, each in hypothesis.observations.items()]),
        Section(f"Free parameters ({len(free)})", table=[["name", "prior", "start", "meaning"], *free] if free else []),
        Section("Other parameters", [", ".join(others) + "."] if others else []),
        Section(
            "Derived numbers and bounds", [f"{name}: {_entries(each)}." for name, each in hypothesis.derived.items()]
        ),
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


def as_html(hypothesis: Hypothesis) -> str:
    def each(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts if text)

    parts = [each("h3", [hypothesis.name]), each("p", [hypothesis.title or "", hypothesis.description or ""])]
    for section in sections(hypothesis):
        parts += [each("h4", [section.heading]), f"<ul>{each('li', section.sentences)}</ul>"]
        rows = [each("td" if index else "th", [cell or " " for cell in row]) for index, row in enumerate(section.table)]
        parts += ["<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"] if rows else []
    return "\n".join(parts)


def _shown(value: Value | None) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def _years(years: Iterable[int]) -> str:
    ordered = sorted(set(years))
    return f"{ordered[0]} to {ordered[-1]}" if len(ordered) > 1 else str(ordered[0])


def _entries(declaration: Declaration) -> str:
    """A declaration's settings, as `name = value` pairs."""

    def setting(key: str, item: object) -> str:
        name = key.replace("_", " ")
        return name if item is True else f"{name}{' ' if isinstance(item, dict) else ' = '}{text(item)}"

    def text(item: object) -> str:
        if isinstance(item, dict):
            return "(" + ", ".join(setting(key, each) for key, each in item.items()) + ")"
        return f"{item:g}" if isinstance(item, float) else str(item)

    return text(declaration.model_dump(exclude_defaults=True, exclude={"description"}))[1:-1]


def _stocks(hypothesis: Hypothesis) -> Iterator[str]:
    form = "without ages or sexes" if hypothesis.aggregated else f"by sex and age (0 to {hypothesis.max_age}+)"
    yield (
        f"{_count(len(hypothesis.stocks), 'breeding stock')} with {_count(len(hypothesis.groups), 'feeding group')} "
        f"in {_count(len(hypothesis.areas), 'sub-area')}, {form}, from {_years(hypothesis.year_range)}. "
        f"Fitted by {hypothesis.method.upper()} unless another method is named."
    )
    for name, group in hypothesis.groups.items():
        regulation = f"crowding in {', '.join(group.regulated_by)}" if group.regulated_by else "its own numbers"
        yield f"{name}, of the {hypothesis.stock_of[name]} stock, {_start(group)} and is regulated by {regulation}."


def _start(group: Group) -> str:
    start = group.start
    if start.solve_capacity:
        return f"starts at the capacity that gives {_shown(start.abundance)} animals in {start.year}"
    capacity = f"has capacity {_shown(group.capacity)}, starts"
    if start.year is not None:
        return f"{capacity} at the depletion that gives {_shown(start.abundance)} animals in {start.year}"
    if start.abundance is not None:
        return f"{capacity} with {_shown(start.abundance)} animals"
    return f"{capacity} there" if start.depletion is None else f"{capacity} at depletion {_shown(start.depletion)}"


def _life_histories(hypothesis: Hypothesis) -> Iterator[str]:
    if hypothesis.life_history != LifeHistory():
        yield f"Shared: {_entries(hypothesis.life_history)}."
    for name, group in hypothesis.groups.items():
        if group.life_history:
            yield f"{name}: {_entries(group.life_history)}."


def _movement_and_events(hypothesis: Hypothesis) -> Iterator[str]:
    for name, link in hypothesis.dispersal.items():
        parts = [f"{name}: a share {_shown(link.rate)} of {link.from_} moves to {link.to} each year"]
        parts += ["a return flow balances it at capacity"] if link.balanced else []
        parts += [f"{_shown(size)} more move in {year}" for year, size in link.pulses.items()]
        yield "; ".join(parts) + "."
    for name, event in hypothesis.events.items():
        groups, years = ", ".join(event.groups or ["every group"]), ", ".join(map(str, event.years))
        yield f"{name}: a share {_shown(event.survival)} of {groups} survives at the {event.timing} of {years}."
    for name, environment in hypothesis.environment.items():
        yield f"{name}: yearly deviations in {' and '.join(environment.moves)}, with {_entries(environment)}."


def _ages(hypothesis: Hypothesis, removal: Selective) -> str:
    if hypothesis.aggregated:
        return "any animal"
    if removal.selectivity:
        return f"ages 0, 1, ... with selectivity {', '.join(map(_shown, removal.selectivity))}"
    ages = removal.ages or Span(from_=1)
    return f"ages {ages.from_ or 0}" + ("+" if ages.to is None else f" to {ages.to}")


def _removals(hypothesis: Hypothesis) -> Iterator[str]:
    for name, fleet in hypothesis.fleets.items():
        rows = [row for table in fleet.catches for row in table.read().rows]
        used = [row for row in rows if row["year"] in hypothesis.year_range]
        total = sum(row["female"] + row["male"] + row["unsexed"] for row in used)
        taken = f"{total:,.0f} animals from {_years(row['year'] for row in used)}" if used else "no catch"
        parts = [f"{name} takes {_ages(hypothesis, fleet)} in {fleet.area}: {taken}, and none in years without a row"]
        parts += [f"{_count(len(rows) - len(used), 'row')} outside the model's years unused"] if rows != used else []
        parts += ["sexes evened out"] if fleet.even_sexes else []
        parts += [f"position {_shown(fleet.high.position)} toward a high series"] if fleet.high else []
        parts += [
            f"times {_shown(each.factor)} from {_years(each.years.ends(hypothesis.year_range))}"
            for each in fleet.multipliers.values()
        ]
        yield "; ".join(parts) + "."
    for area, bycatch in hypothesis.bycatch.items():
        effort = f"effort from {bycatch.effort.label}" if bycatch.effort else "constant effort"
        catchability = _shown(bycatch.catchability)
        yield f"Bycatch in {area} takes {_ages(hypothesis, bycatch)}: catchability {catchability}, {effort}."


def _data_set(hypothesis: Hypothesis, name: str, data_set: Observation) -> str:
    records = data_set.records(hypothesis.number)
    areas = ", ".join(dict.fromkeys(record.area for record in records if record.area))
    years = _years(year for record in records for year in (record.first_year, record.year))
    kind = data_set.kind.replace("_", " ")
    parts = [f"{name}: {_count(len(records), f'{kind} observation')}{' in ' + areas if areas else ''}, {years}"]
    settings = data_set.model_dump(exclude_defaults=True)
    parts += ["relative"] if settings.get("relative") else []
    parts += ["correlated errors"] if settings.keys() & {"covariance", "shared_covariance"} else []
    parts += [
        f"{label} = {_shown(settings[key])}"
        for key, label in (("additional_cv", "additional CV"), ("scale", "scale"), ("weight", "weight"))
        if key in settings
    ]
    parts += [f"without {', '.join(map(str, data_set.skip_years))}"] if data_set.skip_years else []
    parts += [] if data_set.fitted else ["shown but not fitted"]
    return "; ".join(parts) + "."
