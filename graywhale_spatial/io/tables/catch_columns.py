"""Which columns of a catch table hold catches, and whether any is left out or taken in by mistake."""

import math
from collections import defaultdict
from itertools import combinations

from graywhale_spatial.io.tables.grid import advice, as_json, listed, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers, terms
from graywhale_spatial.io.tables.quantity import quantity_column, unused_quantities
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.sums import MOST_COMPARED, may_be_bounds, obstacle
from graywhale_spatial.io.tables.topics import LOST, MEASURE, POPULATION, mentions, mentions_catch, only_mentions, stem
from graywhale_spatial.io.tables.vocabulary import SEXES, is_weak_name, matches, sex_of, words
from graywhale_spatial.runtime.errors import suggest

WHOLE = "totals?|tot|all|both"

Columns = dict[str, list[int]]  # a sex, "total" or a share such as "female_share" -> the columns that add up to it
Layout = dict[str, Columns]  # by area, which is "" unless the headers name it


def catch_layout(records: Records) -> Layout:
    """The columns that hold catches."""
    plain = _sex_columns(records)
    if not plain and "total" not in records.given and (by_area := _sexes_by_area(records)):
        return _kept_areas(records, by_area)
    if "total" in records.lists:
        plain["total"] = _listed(records, "total")
    else:
        total = records.column("total") if plain.keys() & SEXES.keys() else quantity_column(records, "total")
        if total is not None:
            records.check_rivals(total, "total")
            plain["total"] = [total]
    if not plain:
        return _kept_areas(records, _totals_by_area(records))
    if set(plain) == {"total"}:
        plain |= _share_columns(records)
    _check_shares(records, plain)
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


def _listed(records: Records, part: str) -> list[int]:
    """The columns that the user has chosen to add."""
    columns = records.lists[part]
    parts = {records.name(column): dict(enumerate(_row_sums(records, [column]))) for column in columns}
    if problem := obstacle(parts, is_chosen=True):
        raise records.error(f"{problem}; take one out of the list in `columns`")
    if len(columns) > 2 and any(_is_equal(records, [each], list({*columns} - {each})) for each in columns):
        records.doubt(f"one of {records.names(columns)} is the sum of the others, but all were added")
    records.used.update(columns)
    records.note(f"columns {records.names(columns)} added up as {part}")
    return columns


def _totals_by_area(records: Records) -> Layout:
    """With no known header, every column of numbers may be the catch of an area."""
    columns = records.unused_numbers()
    area = records.given.get("area")
    if area is not None and None not in records.glance(area) and not mentions(POPULATION, records.headers[area]):
        is_one_a_year = len({tuple(line.at(each) for each in records.used - {area}) for line in records.all_lines})
        if is_one_a_year == len(records.all_lines):
            choice = advice("columns", {"total": records.name(area)})
            raise records.error(f"{records.shown([area])} holds no names of areas; {choice} in place of the area")
    if not columns:
        raise records.absent("total")
    for column in columns if records.wanted_areas is None and (len(columns) == 1 or records.settings.areas) else ():
        header = records.headers[column]
        is_measure = mentions(MEASURE, header) and not mentions_catch(header) and not terms(header)[-1].isdigit()
        is_summed = is_measure and len(columns) == 1 and records.settings.repeated == "add"
        if only_mentions(MEASURE, header) or records.holds_years(column) or is_summed:
            raise records.absent("total", f"{quoted(header)} seems to be another quantity than a catch")
        if is_measure:
            records.doubt(f"{quoted(header)} was read as a catch; if that is right, name the catches with `columns`")
    return {records.name(column): {"total": [column]} for column in columns}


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
    return dict(found)


def _kept_areas(records: Records, layout: Layout) -> Layout:
    """Of the areas that the headers name, those that `where` asks for. Several are added only on request."""
    if records.wanted_areas is not None:
        by_words = {words(area): area for area in layout if area}
        for wanted in records.wanted_areas:
            if words(wanted) not in by_words:
                hint = suggest(wanted, by_words.values()) if by_words else "remove it"
                raise records.error(f"`where` asks for the area {quoted(wanted)}, but no header has it; {hint}")
        layout = {area: layout[area] for area in (by_words[words(wanted)] for wanted in records.wanted_areas)}
    if len(layout) > 1:
        totals = {area: dict(enumerate(_row_sums(records, _counted(parts)))) for area, parts in layout.items()}
        problem = obstacle(totals, is_chosen=records.wanted_areas is not None)
        if problem or (records.settings.areas != "add" and records.wanted_areas is None):
            raise records.absent("total", problem or f"has numbers for several areas or series ({listed(layout)})")
        is_judged = records.wanted_areas is None and len(layout) < MOST_COMPARED and len(records.lines) > 2
        for pair in combinations(layout, 2) if is_judged else ():
            if may_be_bounds(*pair, totals):
                records.doubt(f"{listed(pair)} may be a low and a high series; list those to add with `columns`")
    for area, parts in layout.items():
        for part, columns in parts.items() if area else ():
            records.use(columns[0], part)
    return layout


def _counted(parts: Columns) -> list[int]:
    return parts.get("total") or [column for sex in SEXES for column in parts.get(sex, [])]


def _row_sums(records: Records, columns: list[int]) -> list[float]:
    return [sum(filter(None, row), 0.0) for row in zip(*map(records.glance, columns), strict=True)]


def _is_equal(records: Records, some: list[int], others: list[int]) -> bool:
    return all(map(math.isclose, _row_sums(records, some), _row_sums(records, others)))


def _check_shares(records: Records, plain: Columns) -> None:
    """A share of females needs a total to be a share of, and must not be taken for a number of females."""
    for part in plain.keys() & {"female_share", "male_share"}:
        name = records.name(plain[part][0])
        if "total" not in plain:
            raise records.absent("total", f"{quoted(name)} is a share of a total that has no known column")
        if mentions("ratio", name) and part not in records.given:
            choice = advice("columns", {"female_share": name})
            raise records.error(f"{quoted(name)} may be a ratio of the sexes; if it is the females' share, {choice}")
        if counts := plain.keys() & SEXES.keys():
            choice = advice("columns", {part.removesuffix("_share"): ""}, dict.fromkeys(sorted(counts), ""))
            raise records.error(f"the sexes are given both as numbers and as a share, {quoted(name)}; {choice}")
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


def _check_left_out(records: Records, plain: Columns) -> None:
    """An unused column of numbers may be catch too, unless the columns that are read account for it."""
    counted, columns = _counted(plain), _possible_catches(records, plain)
    if "total" in plain:
        own, totals = records.headers[counted[0]], _row_sums(records, counted)
        is_total = mentions(WHOLE, own)
        lost = [column for column in columns if mentions(LOST, records.headers[column])]
        larger = [column for column in columns if any(map(float.__gt__, _row_sums(records, [column]), totals))]
        columns = sorted({*lost, *larger}) if is_total else columns
        headers = [records.headers[column] for column in columns]
        caught = [header for header in headers if mentions_catch(header) and not mentions(f"{MEASURE}|{WHOLE}", header)]
        is_likely = not is_total and set(plain) == {"total"} and (is_weak_name(own) or bool(lost or caught))
        roles = ["total"]
    else:
        headers = [records.headers[column] for column in columns]
        is_likely = any(mentions_catch(header) or not mentions(MEASURE, header) for header in headers)
        sexes = {"female", "male"}
        roles = [*(sexes - plain.keys() - records.settled if plain.keys() & sexes else ()), "unsexed"]
        if len(roles) > 1:
            records.note(f"no column for {roles[0]}s, so none were caught")
            columns, is_likely = records.free_numbers(), True
    if columns and roles[0] not in records.settled:
        example = as_json({role: ["HEADER"] for role in roles})
        none = "" if "total" in roles else ', or give "" for none'
        tell = records.ask if is_likely else records.doubt
        tell(
            f"{records.names(columns)} may be catch too, beside {records.names(counted)}; list those that you mean "
            f"with `columns`, as in {example}{none}. They hold {records.shown(columns)}"
        )


def _possible_catches(records: Records, plain: Columns) -> list[int]:
    """The unused columns of numbers that could be animals, and that are neither the catch again nor its parts."""
    counted = _counted(plain)
    is_whole = all(value.is_integer() for value in _row_sums(records, counted))
    unnamed = [column for column in records.free() if column > 0 and not records.headers[column]]
    columns = []
    for column in [*unused_quantities(records), *unnamed]:
        header, values = records.headers[column], [value for value in records.glance(column) if value]
        said = qualifiers(header)
        is_measured = said.unit or (is_whole and not mentions_catch(header) and not all(map(float.is_integer, values)))
        is_set_aside = records.expected.usual(header) in records.settled or (said.side and not stem(header))
        if max(values, default=0) > 0 and not (is_measured or is_set_aside or _is_equal(records, [column], counted)):
            columns.append(column)
    names_sex = any(mentions("(fe)?males?|m|f", records.headers[each]) for each in columns)
    if names_sex and records.given.keys() & SEXES.keys():  # The sexes of other areas were not asked for.
        area = {word for each in counted for word in terms(records.headers[each]) if not sex_of(word)}
        columns = [each for each in columns if area & set(terms(records.headers[each]))]
    return [] if columns and _is_equal(records, columns, counted) else columns
