"""How breeding stocks divide among areas, from samples whose rows each have a size of their own."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.distributions.compositions import MultinomialShares, SampleShares
from graywhale_spatial.components.observation import Observation, Plot, Record, Resolve
from graywhale_spatial.runtime.errors import suggest
from graywhale_spatial.runtime.namespaces import TINY, namespaces

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows

_COLUMNS = {"year": "year", "stock": "text", "area": "text", "proportion": "share", "sample_size": "positive"}
_LEAST_TOTAL, _MOST_TOTAL = 0.85, 1.05  # of a sample's proportions
_ROUNDING = 0.02  # by which printed proportions may miss 1


class StockShares(Observation):
    """Each stock's share of the 1+ animals in an area, or each area's share of a stock, with multinomial errors.

    Examples
    --------
    >>> rows = [
    ...     {"year": 2005, "stock": "east", "area": "bay", "proportion": 0.8, "sample_size": 60},
    ...     {"year": 2005, "stock": "west", "area": "bay", "proportion": 0.2, "sample_size": 60},
    ... ]
    >>> gw.StockShares(share_of="area", table=rows).records(float)[1].label
    'west'
    """

    unit: ClassVar = "share"
    plot: ClassVar = Plot("proportion", mark="sampled")
    not_inputs: ClassVar = Observation.not_inputs | {"absent"}

    kind: Literal["stock_shares"] = "stock_shares"
    share_of: Literal["area", "stock"] = Field(description="What the proportions of one sample divide up.")
    absent: Literal["refuse", "skip"] = Field(
        "refuse", description="With skip, a row is left out of the fit if its stock does not occur in its area."
    )
    sample_sizes: Literal["pooled", "by_row"] = Field(
        "pooled",
        description="A sample has one size, pooled from those of its rows. With by_row, each row weighs by its own, "
        "which biases the fit toward the rows with the larger ones.",
    )

    @model_validator(mode="after")
    def _with_its_columns(self) -> Self:
        self.table.with_columns(_COLUMNS)
        return self

    @classmethod
    def table_kind(cls, of: str | None = None) -> Any:
        return _COLUMNS

    def predict(self: Any, population: "History", rows: "Rows") -> MultinomialShares | SampleShares:
        here = population.in_area(rows.area, rows.year).by_group("abundance")
        whole = (
            here if self.share_of == "area" else population.in_groups(None, rows.year).by_group("abundance") * self.own
        )
        share = (here * self.own).sum(-2) / namespaces(whole)[0].maximum(whole.sum(-2), TINY)
        if self.sample_sizes == "by_row":
            return MultinomialShares(rows.sample_size, share)
        return SampleShares(rows.pooled_size, self.totals, share, self.samples)

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        records = self.records(hypothesis.number)
        samples = self._samples(records)
        totals = {key: self._total(rows, hypothesis) for key, rows in samples.items()}
        keys = [self._sample_of(record) for record in records]
        own = np.equal.outer([record.label for record in records], list(hypothesis.stock_of.values()))
        return super().inputs(hypothesis, years) | {
            "own": Input(own, ("row", "member")),
            "samples": Input(np.array([list(samples).index(key) for key in keys], float), ("row",)),
            "totals": Input(np.array([totals[key] for key in keys]), ("row",)),
        }

    def all_records(self, number: Resolve) -> list[Record]:
        records = [
            Record(row["year"], row["year"], row["proportion"], area=row["area"], label=row["stock"], given=given)
            for row in self.table.read().rows
            for given in [(("sample_size", row["sample_size"]),)]
        ]
        if self.sample_sizes == "by_row":
            return records
        sizes = {key: _pooled_size(rows) for key, rows in self._samples(records).items()}
        return [replace(each, given=(*each.given, ("pooled_size", sizes[self._sample_of(each)]))) for each in records]

    def _sample_of(self, record: Record) -> tuple[str, int]:
        return record.area if self.share_of == "area" else record.label, record.year

    def _part_of(self, record: Record) -> str:
        return record.label if self.share_of == "area" else record.area

    def _samples(self, records: list[Record]) -> dict[tuple[str, int], list[Record]]:
        samples = defaultdict(list)
        for record in records:
            samples[self._sample_of(record)].append(record)
        return samples

    def _lists_all(self, rows: list[Record], hypothesis: "Hypothesis") -> bool:
        """Whether a sample has a row for every part that can be in it."""
        if self.share_of == "area":
            parts = [replace(rows[0], label=stock) for stock in hypothesis.stocks]
        else:
            parts = [replace(rows[0], area=area) for area in hypothesis.areas]
        listed = set(map(self._part_of, rows))
        return all(self._part_of(each) in listed for each in parts if _occurs(hypothesis, each))

    def _total(self, rows: list[Record], hypothesis: "Hypothesis") -> float:
        """The part of a sample that can occur: its rows, and what they leave for the parts that have none."""
        rest = 1 - sum(each.observed for each in rows)
        has_rest = rest > _ROUNDING and not self._lists_all(rows, hypothesis)
        return max(sum(each.observed for each in rows if _occurs(hypothesis, each)) + rest * has_rest, TINY)

    @property
    def shares_an_area(self) -> bool:
        return self.share_of == "area"

    def implied_rows(self, hypothesis: "Hypothesis") -> list[bool]:
        """The rows of absent stocks, whose shares the model fixes at 0; and one row of a sample that lists all."""
        records = self.records(hypothesis.number)
        last = []
        for rows in self._samples(records).values():
            if self.sample_sizes == "pooled" and self._lists_all(rows, hypothesis):
                last += sorted((each for each in rows if _occurs(hypothesis, each)), key=self._part_of)[-1:]
        return [record in last or not _occurs(hypothesis, record) for record in records]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        records = self.records(hypothesis.number)
        for record in records:
            if record.label not in hypothesis.stocks:
                yield "table", f"no stock '{record.label}'; {suggest(record.label, hypothesis.stocks)}"
                return
            if record.observed and self.absent == "refuse" and not _occurs(hypothesis, record):
                fix = 'add to \'mixing\', or leave such rows out with "absent": "skip"'
                yield "table", f"has animals of '{record.label}' in '{record.area}', where it does not occur; {fix}"
        for (name, year), rows in self._samples(records).items():
            if not _LEAST_TOTAL <= (total := sum(each.observed for each in rows)) <= _MOST_TOTAL:
                fix = "check 'share_of', list every part, and choose one sample with the table's 'where'"
                yield "table", f"the shares of '{name}' in {year} add up to {total:.2f}, not 1; {fix}"

    def settings_in_words(self) -> list[str]:
        meaning = "stocks' shares of each area" if self.share_of == "area" else "areas' shares of each stock"
        skipped = "rows of absent stocks are not fitted" if self.absent == "skip" else ""
        return [meaning, skipped, self.in_words("share_of", *self.not_inputs - {"weight"})]


def _pooled_size(rows: list[Record]) -> float:
    """The one size that gives the rows the same total variance as their own do: Σp(1 − p) over Σp(1 − p)/n."""
    spreads = np.array([each.observed * (1 - each.observed) for each in rows]) + 1e-9
    sizes = np.array([dict(each.given)["sample_size"] for each in rows])
    return float(f"{spreads.sum() / (spreads / sizes).sum():.10g}")


def _occurs(hypothesis: "Hypothesis", record: Record) -> bool:
    return any(hypothesis.is_exposed(group, record.area) for group in hypothesis.stocks[record.label].groups)
