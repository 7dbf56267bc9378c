"""From the rows of a table of compositions to its samples."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from graywhale_spatial.runtime.errors import InputError

_ROUNDING = 0.02  # by which printed proportions may miss their total


class Sample(NamedTuple):
    """The counts of one year and area, by category. From proportions they need not be whole numbers."""

    year: int
    area: str
    counts: dict[str, float]
    size: float
    has_size: bool  # whether the table gives it

    @property
    def is_whole(self) -> bool:
        """Whether its rows hold all its animals."""
        return abs(sum(self.counts.values()) - self.size) <= 1e-9 * self.size

    def __str__(self) -> str:
        return f"{self.area} in {self.year}" if self.area else str(self.year)


def columns_of(of: str, categories: Sequence[str] | None, proportions: bool) -> dict[str, str]:
    """What its table holds. Those marked ? may be left out."""
    sample = {"year": "year"} if of == "area" else {"year": "year", "area": "text?"}
    if categories:
        parts = dict.fromkeys(categories, "share" if proportions else "count")
    else:
        parts = {of: "text", "count": "count?", "proportion": "share?"}
    return sample | parts | {"sample_size": "positive?"}


def samples_of(
    rows: Sequence[Mapping[str, Any]],
    of: str,
    categories: Sequence[str] | None,
    proportions: bool,
    area: str | None,
    renamed: Callable[[str], str],
) -> list[Sample]:
    """Categories that are renamed alike add up. Proportions that miss 1 only by rounding are taken to be all."""
    value = "proportion" if proportions or not (categories or "count" in rows[0]) else "count"
    if categories:
        rows = [{**row, of: name, value: row[name]} for row in rows for name in categories]
    if value == "proportion" and "sample_size" not in rows[0]:
        raise InputError(
            'proportions need a column "sample_size"; for those with standard errors, use the kind "mixing"'
        )
    together: dict[tuple[int, str], list[Mapping[str, Any]]] = {}
    for row in rows:
        named = "" if of == "area" else row.get("area", area or "")
        if area and named != area:
            raise InputError(
                f"its table names the area '{named}'; remove 'area', or choose rows with the table's 'where'"
            )
        together.setdefault((row["year"], named), []).append(row)
    samples = [_sample(*key, own, of, value, renamed) for key, own in together.items()]
    return [each for each in samples if each.size]


def _sample(
    year: int, area: str, rows: list[Mapping[str, Any]], of: str, value: str, renamed: Callable[[str], str]
) -> Sample:
    sizes = {row.get("sample_size") for row in rows}
    size: Any = next(iter(sizes))
    sample = Sample(year, area, {}, size, size is not None)
    if len({row[of] for row in rows}) < len(rows) or len(sizes) > 1:
        problem = "two values of sample_size" if len(sizes) > 1 else f"two rows for one {of}"
        raise InputError(
            f"the sample of {sample} has {problem}; correct it, or declare each sample as a data set with 'where'"
        )
    for row in rows:
        name = renamed(row[of])
        sample.counts[name] = sample.counts.get(name, 0.0) + row[value] * (size if value == "proportion" else 1)
    total, slack = sum(sample.counts.values()), _ROUNDING if value == "proportion" else 0.0
    if size is not None and total > size * (1 + slack):
        raise InputError(f"the sample of {sample} holds more animals ({total:g}) than its size ({size:g}); correct it")
    return sample._replace(size=total) if size is None or (len(rows) > 1 and total >= size * (1 - slack)) else sample
