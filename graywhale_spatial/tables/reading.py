"""The one way in to a table."""

import csv
import math
import os
from typing import Any

from graywhale_spatial.tables.files import read_text
from graywhale_spatial.tables.inline import inline_rows
from graywhale_spatial.tables.settings import TableSettings
from graywhale_spatial.tables.table import Table

KINDS = ("abundance", "calves", "catches", "mixing", "bycatch", "series", "strandings", "covariance")


def read_table(source: Any, kind: str, *, name: str | None = None, **given: Any) -> Table:
    """Read a tidy table of one of the `KINDS`."""
    settings = TableSettings(**given)
    if isinstance(source, str | os.PathLike):
        name, source = name or str(source), list(csv.DictReader(read_text(source).splitlines()))
    elif hasattr(source, "columns"):
        source = inline_rows(source)
    rows = []
    for row in source:
        row = {**row, **{role: row[header] for role, header in (settings.columns or {}).items()}}
        if all(row[key] in (v if isinstance(v, list) else [v]) for key, v in (settings.where or {}).items()):
            rows += _canonical(row, kind)
    first, last = settings.years or (-math.inf, math.inf)
    return Table(kind, name or "inline rows", tuple(r for r in rows if first <= r.get("year", first) <= last))


def _canonical(row: dict[str, Any], kind: str) -> list[dict[str, Any]]:
    def year(text: Any) -> int:
        return int(str(text).split("/")[0]) + ("/" in str(text))

    def number(*keys: str) -> float:
        return next((float(row[key]) for key in keys if key in row), 0.0)

    first = year(row.get("first_year", row.get("year", row.get("season"))))
    last = year(row.get("last_year", first))
    if kind == "catches":
        sexes = {"female": number("female"), "male": number("male")}
        unsexed = number("unsexed", "total", "annual_kill")
        return [{"year": each, **sexes, "unsexed": unsexed} for each in range(first, last + 1)]
    if kind == "mixing":
        values = {"proportion": number("proportion"), "sd": number("sd")}
        return [{"area": row["area"], "year": first, "group": row["group"], **values}]
    if kind == "series":
        return [{"year": first, "value": float(row.get("value", list(row.values())[-1]))}]
    if kind == "strandings":
        return [{"year": first, "count": number("count")}]
    if kind == "covariance":
        return [{"year": first, **{str(year(key)): float(row[key]) for key in list(row)[1:]}}]
    estimate = number("estimate", "dead_per_year")
    cv = number("cv") or number("se") / estimate or math.log(number("upper_95") / number("lower_95")) / (2 * 1.96)
    if kind == "bycatch":
        return [{"area": row.get("area", ""), "first_year": first, "last_year": last, "estimate": estimate, "cv": cv}]
    return [{"year": first, "estimate": estimate, "cv": cv}]
