"""Which columns of a catch table hold catches, and whether any is left out or taken in by mistake."""

import math
from collections import defaultdict

from graywhale_spatial.io.tables.grid import advice, as_json, listed, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers, terms
from graywhale_spatial.io.tables.quantity import quantity_column, unused_quantities
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.sums import TWICE, Parts, low_and_high, not_catches
from graywhale_spatial.io.tables.topics import CATCH, LOST, MEASURE, POPULATION, UNSEXED, mentions, only_mentions, stem
from graywhale_spatial.io.tables.vocabulary import SEXES, is_weak_name, matches, sex_of, words
from graywhale_spatial.runtime.errors import suggest

Columns = dict[str, list[int]]  # a sex, "total" or a share such as "female_share" -> the columns that add up to it
Layout = dict[str, Columns]  # by area, which is "" unless the headers name it


def catch_layout(records: Records) -> Layout:
    """The columns that hold catches."""
    plain = _sex_columns(records)
    if not plain and "total" not in records.given and (by_area := _sexes_by_area(records)):
        return _kept_areas(records, by_area)
    if "total" in records.lists:
        plain["total"] = _listed(records, "total")
    elif (
        total := records.column("total") if set(plain) & set(SEXES) else quantity_column(records, "total")
    ) is not None:
        records.check_rivals(total, "total")
        plain["total"] = [total]
    if not plain:
        return _kept_areas(records, _totals_by_area(records))
    if set(plain) == {"total"}:
        plain |= _share_columns(records)
    _check_shares(records, plain)
    _check_other_sex(records, plain)
    _check_left_out(records, plain)
    return _kept_areas(records, {"": plain})


def _sex_columns(records: Records) -> Columns:
    plain: Columns = {}
    for part in (*SEXES, "female_share"):
        if part in records.lists:
            plain[part] = _listed(records, part)
        elif (column := records.choice(part, scaled=part in SEXES)) is not None:
            said = qualifiers(records.headers[column])
            part = f"{part}_share" if part in ("female", "male") and (said.share or said.percent) else part
            plain[part] = [records.use(column, part)]
    for part in plain.keys() & SEXES.keys():
        records.check_rivals(plain[part][0], part)
    return plain


def _share_columns(records: Records) -> Columns:
    """Beside a total, 'Female (%)' divides it. Any other wording, such as 'PropFemale', needs `columns`."""
    found: Columns = {}
    for column in records.free_numbers():
        header = records.headers[column]
        said, sex = qualifiers(header), sex_of(" ".join(terms(header)))
        if not (said.share or said.percent) or records.settled & {"female", "male", "female_share"}:
            continue
        if sex in ("female", "male") and not header.startswith("%"):
            found[f"{sex}_share"] = [records.use(column, f"{sex}_share")]
        elif mentions("(prop)?(fem|females?)", header):
            choice = advice("columns", {"female_share": records.name(column)}, {"female_share": ""})
            records.doubt(f"{quoted(header)} was not used, so the catch is unsexed; {choice}")
    return found


def _numbers(records: Records, columns: list[int]) -> Parts:
    return {
        records.name(column): {row: value or 0.0 for row, value in enumerate(records.glance(column))}
        for column in columns
    }


def _listed(records: Records, part: str) -> list[int]:
    """The columns that the user has chosen to add."""
    columns = records.lists[part]
    _check_addition(records, columns, part, is_chosen=True)
    records.used.update(columns)
    records.note(f"columns {records.names(columns)} added up as {part}")
    return columns


def _check_addition(records: Records, columns: list[int], part: str, *, is_chosen: bool) -> None:
    parts = _numbers(records, columns)
    if names := low_and_high(parts):
        others = [name for name in parts if name not in names and name not in not_catches(parts, is_chosen=is_chosen)]
        choices = ({part: [name, *others] if others else name} for name in names[:3])
        raise records.error(
            f"has a low and a high series ({listed(names)}), which do not add up; {advice('columns', *choices)}"
        )
    if faults := not_catches(parts, is_chosen=is_chosen):
        rest = [name for name in parts if name not in faults] or list(faults)[:1]
        what = "; ".join(f"{quoted(name)} seems to be {fault}" for name, fault in list(faults.items())[:5])
        choice = advice("columns", {part: rest if len(rest) > 1 else rest[0]})
        raise records.error(f"{what}; so not every column can be added: {choice}, or list there those that are catches")
    for name, fault in not_catches(parts, is_chosen=False).items():
        if fault == TWICE:
            records.doubt(f"{quoted(name)} was added, but seems to be {fault}")


def _totals_by_area(records: Records) -> Layout:
    """With no known header, every column of numbers is the catch of an area."""
    columns = [column for column in records.free_numbers() if column not in records.filtered]
    if not columns:
        raise records.absent("total")
    _check_area_column(records)
    if len(columns) > 1 and records.wanted_areas is None:
        _check_addition(records, columns, "total", is_chosen=False)
    for column in columns if records.wanted_areas is None else ():
        header, choice = records.headers[column], advice("columns", {"total": records.name(column)})
        if only_mentions(MEASURE, header):
            raise records.error(f"{quoted(header)} does not seem to be a catch; if it is one, {choice}")
        if records.holds_years(column):
            raise records.error(f"{quoted(header)} seems to hold years; name the columns of catches with `columns`")
        if (
            mentions(MEASURE, header)
            and not mentions(f"{CATCH}|{LOST}|strikes?", header)
            and not terms(header)[-1].isdigit()
        ):
            records.doubt(f"{quoted(header)} was read as a catch; if that is right, name the catches with `columns`")
    return {records.name(column): {"total": [column]} for column in columns}


def _check_area_column(records: Records) -> None:
    """The column for `area` holds the names of areas. It is easily mistaken for the column of one area."""
    column = records.given.get("area")
    if column is None or None in records.glance(column) or mentions(POPULATION, records.headers[column]):
        return
    years = [records.given.get("year", next(iter(records.used - {column}), column))]
    if len({line.at(years[0]) for line in records.all_lines}) == len(records.all_lines):
        name = records.name(column)
        raise records.error(
            f"{quoted(name)} holds numbers, not the names of areas; for the catch of that area, "
            f"{advice('columns', {'total': name})} in place of the area"
        )


def _kept_areas(records: Records, layout: Layout) -> Layout:
    """The areas that `where` asks for among those that the headers name."""
    if records.wanted_areas is not None:
        by_words = {words(area): area for area in layout if area}
        for wanted in records.wanted_areas:
            if words(wanted) not in by_words:
                hint = suggest(wanted, by_words.values()) if by_words else "remove it"
                raise records.error(
                    f"`where` asks for the area {quoted(wanted)}, but no column or header has it; {hint}"
                )
        layout = {area: layout[area] for area in (by_words[words(wanted)] for wanted in records.wanted_areas)}
        if len(layout) > 1 and all(parts.keys() == {"total"} for parts in layout.values()):
            _check_addition(records, [parts["total"][0] for parts in layout.values()], "total", is_chosen=True)
    for area, parts in layout.items():
        for part, columns in parts.items() if area else ():
            records.use(columns[0], part)
    return layout


def _sexes_by_area(records: Records) -> Layout:
    """Columns such as 'north male' and 'north female'. Any other column of numbers is then an area's total."""
    found: Layout = defaultdict(dict)
    for column in records.free_numbers():
        header = records.headers[column]
        said = qualifiers(header)
        names = terms(said.rest if said.power else header)
        sexes = [(at, part) for at, name in enumerate(names) if (part := sex_of(name))]
        at, part = min(sexes, key=lambda pair: pair[1] == "total", default=(len(names), "total"))
        area = " ".join(names[:at] + names[at + 1 :])
        if area and not matches("totals?|all", area) and not said.percent and not said.share:
            found[area].setdefault(part, []).append(column)
    if not any({"female", "male"} <= parts.keys() for parts in found.values()):
        return {}
    for parts in found.values():
        for part, columns in parts.items():
            if len(columns) > 1:
                raise records.ambiguous(part, columns)
    if len(found) > 1 and records.wanted_areas is None:
        totals = {area: dict(enumerate(_row_sums(records, _counted(parts)))) for area, parts in found.items()}
        sides, faults = low_and_high(totals), not_catches(totals, is_chosen=False)  # type: ignore[arg-type]
        if sides or faults:
            what = f"has a low and a high series ({listed(sides)})" if sides else f"{listed(faults)} may be no area"
            rest = [area for area in found if area not in faults and area not in sides[1:]]
            raise records.error(f"{what}, so not every column can be added; {advice('where', {'area': rest})}")
    return dict(found)


def _counted(parts: Columns) -> list[int]:
    return parts.get("total") or [column for sex in SEXES for column in parts.get(sex, [])]


def _row_sums(records: Records, columns: list[int]) -> list[float]:
    return [sum(filter(None, row), 0.0) for row in zip(*map(records.glance, columns), strict=True)]


def _check_shares(records: Records, plain: Columns) -> None:
    """A share of females needs a total to be a share of, and must not be taken for a number of females."""
    for part in plain.keys() & {"female_share", "male_share"}:
        name = records.name(plain[part][0])
        if "total" not in plain:
            raise records.absent("total", f", since {quoted(name)} is a share of it")
        if mentions("ratio", name) and part not in records.given:
            choice = advice("columns", {"female_share": name})
            raise records.error(f"{quoted(name)} may be a ratio of the sexes; if it is the females' share, {choice}")
        if counts := plain.keys() & SEXES.keys():
            raise records.error(
                f"the sexes are given both as numbers and as a share, {quoted(name)}; "
                + advice("columns", {part.removesuffix("_share"): ""}, dict.fromkeys(sorted(counts), ""))
            )
    sexes = [sex for sex in ("female", "male") if sex in plain]
    if "total" not in plain or not sexes or "female_share" in records.settled:
        return
    columns = [column for sex in sexes for column in plain[sex]]
    sums, totals = _row_sums(records, columns), _row_sums(records, plain["total"])
    values = [value for column in columns for value in records.glance(column) if value]
    is_fraction = any(value < 1 for value in values) and max(sums) <= 1.011 and max(totals) > 2
    is_percent = len(sexes) == 2 and len(sums) > 1 and set(sums) == {100} and set(totals) != {100}
    if (is_fraction or is_percent) and not qualifiers(records.headers[columns[0]]).power:
        name = records.name(columns[0])
        shares = {"female_share": name} | dict.fromkeys(sexes, "")
        fix = advice("columns", shares) if is_fraction and sexes[0] == "female" else "put % or 'share' in the header"
        raise records.error(
            f"{quoted(name)} looks like a share of the total, not a number of animals; {fix}, "
            f"or if it is a number {advice('columns', {'female_share': ''})}"
        )


def _check_other_sex(records: Records, plain: Columns) -> None:
    """Half of a catch must not be lost because its header is unknown."""
    for sex, other in ("female", "male"), ("male", "female"):
        lacks_other = sex in plain and "total" not in plain and other not in plain.keys() | records.settled
        if lacks_other and (columns := records.free_numbers()):
            raise records.error(
                f"there is a column for {sex}s, but is one of {records.names(columns)} for {other}s? "
                f'Name it with `columns`, or set {{"{other}": ""}} there'
            )
        if lacks_other:
            records.note(f"no column for {other}s, so none were caught")


def _check_left_out(records: Records, plain: Columns) -> None:
    """An unused column of numbers may be catch too, unless the columns that are read account for it."""
    if "total" in records.given or ("unsexed" in records.settled and "total" not in plain):
        return
    counted = _counted(plain)
    read = _row_sums(records, counted)
    columns = [
        column for column in _possible_catches(records, plain) if not _is_equal(_row_sums(records, [column]), read)
    ]
    if not columns or _is_equal(_row_sums(records, columns), read):
        return
    names = [records.name(column) for column in columns]
    if "total" in plain:
        own = records.name(counted[0])
        is_total = mentions("totals?|tot|all|both", own)
        within = {records.name(each) for each in columns if all(map(float.__le__, _row_sums(records, [each]), read))}
        names = [name for name in names if mentions(LOST, name) or not (is_total and name in within)]
        is_likely = not is_total and (is_weak_name(own) or any(map(_sounds_like_catch, names)))
        added = {"total": [own, *names]}
        fix = advice("columns", added) + f" to add, or to {as_json({'total': own})} to leave out"
        if set(plain) != {"total"}:
            is_likely, fix = False, f"if that is right, {advice('columns', {'total': own})}"
    else:
        own_names = [records.name(column) for column in plain.get("unsexed", [])]
        is_likely = not all(mentions(MEASURE, name) and not mentions(f"{LOST}|{UNSEXED}", name) for name in names)
        both = [*own_names, *names]
        added = {"unsexed": both if len(both) > 1 else both[0]}  # type: ignore[dict-item]
        fix = advice("columns", added) + f" to add, or to {as_json({'unsexed': ''.join(own_names)})} to leave out"
    if names and is_likely:
        raise records.error(f"{listed(names)} may be catch too, beside {records.names(counted)}; {fix}")
    if names:
        records.doubt(f"{listed(names)} may be catch too, but only {records.names(counted)} was read; {fix}")


def _sounds_like_catch(header: str) -> bool:
    return mentions(f"{LOST}|{UNSEXED}", header) or (mentions(CATCH, header) and not mentions(MEASURE, header))


def _possible_catches(records: Records, plain: Columns) -> list[int]:
    counted = _counted(plain)
    is_whole = all(value.is_integer() for value in _row_sums(records, counted))
    unnamed = [column for column in records.free() if column > 0 and not records.headers[column]]
    columns = []
    for column in [*unused_quantities(records), *unnamed]:
        header, values = records.headers[column], [value for value in records.glance(column) if value]
        is_named = mentions(f"{CATCH}|{LOST}|{UNSEXED}", header)
        is_measured = is_whole and not is_named and not all(value.is_integer() for value in values)
        is_set_aside = records.expected.usual(header) in records.settled
        said = qualifiers(header)
        if any(value > 0 for value in values) and not (
            is_measured or is_set_aside or said.unit or (said.side and not stem(header))
        ):
            columns.append(column)
    if records.given.keys() & SEXES.keys() and any(
        mentions("(fe)?males?|m|f", records.headers[each]) for each in columns
    ):
        area = {word for each in counted for word in terms(records.headers[each]) if not sex_of(word)}
        return [each for each in columns if area & set(terms(records.headers[each]))]  # other areas were not asked for
    return columns


def _is_equal(one: list[float], other: list[float]) -> bool:
    return all(map(math.isclose, one, other))
