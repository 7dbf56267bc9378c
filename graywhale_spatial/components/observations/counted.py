"""Which animals a survey or a sample is of."""

from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.component import Input
from graywhale_spatial.declarations.base import AreaName, Declaration, GroupName, StockName

if TYPE_CHECKING:
    from graywhale_spatial import Animals, History, Hypothesis

Counts = Literal["0+", "1+", "mature", "mature_females"]
UNITS = {"0+": "animals, calves included", "1+": "animals aged 1+", "mature": "mature animals"}
UNITS["mature_females"] = "mature females"


class Counted(Declaration):
    """An area; some groups, a stock or the total; or some groups or a stock within an area."""

    area: AreaName | None = Field(None, description="The area counted.")
    groups: list[GroupName] | None = Field(None, min_length=1, description="Counts these groups only.")
    stock: StockName | None = Field(None, description="Counts this stock only.")
    total: bool = Field(False, description="Counts every group whole, in no area.")

    @model_validator(mode="after")
    def _one_choice(self) -> Self:
        if (self.groups and self.stock) or (self.total and self.given("area", "groups", "stock")):
            raise ValueError("give only one of groups, stock and total; an area goes with either of the first two")
        return self

    def _members(self, hypothesis: "Hypothesis") -> list[str]:
        return list(self.groups or (hypothesis.stocks[self.stock].groups if self.stock else hypothesis.groups))

    def _group_inputs(self, hypothesis: "Hypothesis") -> dict[str, Any]:
        """In compiled code, `groups` stands for the stock too."""
        positions = map(list(hypothesis.groups).index, self._members(hypothesis))
        return {
            "groups": [Input(np.array(each), positions=True) for each in positions]
            if self.groups or self.stock
            else None
        }

    def _animals(self, population: "History", area: Any, year: Any) -> "Animals":
        return (
            population.in_groups(self.groups, year) if area is None else population.in_area(area, year).of(self.groups)
        )
