"""How breeding stocks divide among areas, from samples whose rows each have a size of their own."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.distributions.compositions import MultinomialShares
from graywhale_spatial.components.observation import Observation, Plot, Record, Resolve
from graywhale_spatial.runtime.errors import suggest
from graywhale_spatial.runtime.namespaces import TINY, namespaces

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows

_COLUMNS = {"year": "year", "stock": "text", "area": "text", "proportion": "share", "sample_size": "positive"}
_LEAST_TOTAL, _MOST_TOTAL = 0.85, 1.05  # of a sample's proportions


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
    vectorised: ClassVar = True
    not_inputs: ClassVar = Observation.not_inputs | {"absent"}

    kind: Literal["stock_shares"] = "stock_shares"
    share_of: Literal["area", "stock"] = Field(description="What the proportions of one sample divide up.")
    absent: Literal["refuse", "skip"] = Field(
        "refuse", description="With skip, a row is left out of the fit if its stock does not occur in its area."
    )

    @model_validator(mode="after")
    def _with_its_columns(self) -> Self:
        self.table.with_columns(_COLUMNS)
        return self

    @classmethod
    def table_kind(cls, of: str | None = None) -> Any:
        return _COLUMNS

    def predict(self: Any, population: "History", rows: "Rows") -> MultinomialShares:
        here = population.in_area(rows.area, rows.year).by_group("abundance")
        whole = (
            here if self.share_of == "area" else population.in_groups(None, rows.year).by_group("abundance") * self.own
        )
        share = (here * self.own).sum(-2) / namespaces(whole)[0].maximum(whole.sum(-2), TINY)
        return MultinomialShares(rows.sample_size, share)

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        stocks = [record.label for record in self.records(hypothesis.number)]
        own = np.equal.outer(stocks, list(hypothesis.stock_of.values()))
        return super().inputs(hypothesis, years) | {"own": Input(own, ("row", "member"))}

    def all_records(self, number: Resolve) -> list[Record]:
        return [
            Record(row["year"], row["year"], row["proportion"], area=row["area"], label=row["stock"], given=given)
            for row in self.table.read().rows
            for given in [(("sample_size", row["sample_size"]),)]
        ]

    @property
    def shares_an_area(self) -> bool:
        return self.share_of == "area"

    def implied_rows(self, hypothesis: "Hypothesis") -> list[bool]:
        """The rows of absent stocks, whose shares the model fixes at 0."""
        return [not _occurs(hypothesis, record) for record in self.records(hypothesis.number)]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        samples: dict[tuple[str, int], list[Record]] = defaultdict(list)
        for record in self.records(hypothesis.number):
            if record.label not in hypothesis.stocks:
                yield "table", f"no stock '{record.label}'; {suggest(record.label, hypothesis.stocks)}"
                return
            if record.observed and self.absent == "refuse" and not _occurs(hypothesis, record):
                fix = 'add to \'mixing\', or leave such rows out with "absent": "skip"'
                yield "table", f"has animals of '{record.label}' in '{record.area}', where it does not occur; {fix}"
            samples[record.area if self.share_of == "area" else record.label, record.year].append(record)
        for (name, year), records in samples.items():
            if not _LEAST_TOTAL <= (total := sum(each.observed for each in records)) <= _MOST_TOTAL:
                fix = "check 'share_of', list every part, and choose one sample with the table's 'where'"
                yield "table", f"the shares of '{name}' in {year} add up to {total:.2f}, not 1; {fix}"

    def settings_in_words(self) -> list[str]:
        meaning = "stocks' shares of each area" if self.share_of == "area" else "areas' shares of each stock"
        skipped = "rows of absent stocks are not fitted" if self.absent == "skip" else ""
        return [meaning, skipped, self.in_words("share_of", *self.not_inputs - {"weight"})]


def _occurs(hypothesis: "Hypothesis", record: Record) -> bool:
    return any(hypothesis.is_exposed(group, record.area) for group in hypothesis.stocks[record.label].groups)
