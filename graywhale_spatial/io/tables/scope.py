"""Which settings apply to which kinds of table. One that cannot apply is refused or noted, never passed over."""

from graywhale_spatial.io.tables.header import Expected
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.settings import TableSettings
from graywhale_spatial.io.tables.table import Row
from graywhale_spatial.io.tables.vocabulary import DEAD_WHALES, ROLES, SEXES
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.words import listed

ESTIMATES = ("abundance", "calves", "bycatch")
REFUSED_OUTSIDE = {
    "cv": ESTIMATES,
    "cv_table": ESTIMATES,
    "level": (*ESTIMATES, "mixing"),
    "multiplier": (*ESTIMATES, "catches", "mixing", "series", DEAD_WHALES),
}
IDLE_OUTSIDE: dict[tuple[str, str], tuple[str, ...]] = {
    ("areas", "add"): ("catches",),
    ("repeated", "add"): ("catches", DEAD_WHALES),
    ("repeated", "keep"): (*ESTIMATES, "mixing", "declared"),
    ("spans", "yearly"): ("abundance", "catches", "bycatch", "series"),
    ("spans", "total"): ("catches", "bycatch", "series"),
    ("missing", "skip"): (*ESTIMATES, "mixing", "series", DEAD_WHALES, "declared"),
    ("missing", "keep"): ESTIMATES,
    ("missing", "none"): ("series", "declared"),
}


def check_scope(settings: TableSettings, expected: Expected, name: str) -> None:
    """Refuse the settings that make no sense for a kind."""
    kind, roles = expected.kind, expected.declared or ROLES[expected.kind]
    for setting, named in ("columns", expected.columns), ("constant", expected.constant):
        for role in sorted(set(named) - roles.keys()):
            raise InputError(f"{name}: `{setting}` names '{role}', not a role in this table; {suggest(role, roles)}")
    for role, names in expected.columns.items():
        if len(names) > 1 and (kind != "catches" or role not in (*SEXES, "total")):
            raise InputError(f"{name}: `columns` gives {role} {len(names)} columns, but only catches add up; give one")
    for setting, kinds in REFUSED_OUTSIDE.items():
        if getattr(settings, setting) is not None and kind not in kinds:
            raise InputError(f"{name}: `{setting}` is only for {listed(kinds)}; remove it")
    if settings.missing == "zero" and kind not in ("catches", "declared") and not settings.count_rows:
        raise InputError(f'{name}: `missing` "zero" is only for catches, marks and samples; write the zeros in')
    if settings.years and not expected.year_roles and not expected.constant:
        raise InputError(f"{name}: this kind of table has no years; remove the setting `years`")
    if settings.cv_sheet is not None and settings.cv_table is None:
        raise InputError(f"{name}: `cv_sheet` is a sheet of `cv_table`; give that workbook too, even if it is this one")
    if (settings.across or settings.count_rows) and not expected.quantities:
        raise InputError(f"{name}: this kind of table has no column of numbers; remove `across` and `count_rows`")
    if settings.across and settings.count_rows:
        raise InputError(f"{name}: `across` reads numbers, and `count_rows` counts rows; remove one")
    can_head = [role for role in roles if expected.declared or role in (*expected.labels, "year")]
    if settings.across_role not in (None, *can_head):
        raise InputError(f"{name}: `across` cannot name '{settings.across_role}'; choose from {listed(can_head)}")


def report_idle(records: Records, rows: list[Row]) -> None:
    """Note a setting that changed nothing, and stop where whoever gave it would expect other rows."""
    kind = DEAD_WHALES if records.kind == "calves" and "count" in rows[0] else records.kind
    for (setting, value), kinds in IDLE_OUTSIDE.items():
        if getattr(records.settings, setting) != value or kind in kinds:
            continue
        keys = [key for key in ("year", "first_year", "group", "area" * (setting == "repeated")) if key in rows[0]]
        if value == "add" and len({tuple(row[key] for key in keys) for row in rows}) < len(rows):
            raise records.error(f"`{setting}` adds up only {listed(kinds)}, and these rows would stay apart; remove it")
        records.note(f'`{setting}` is "{value}", which has no effect on this kind of table')
