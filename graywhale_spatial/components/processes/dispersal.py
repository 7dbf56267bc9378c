"""Links between groups. A balanced one has a return flow too, at the rate δ·K[from]/K[to]."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.effects import Flow
from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.declarations.base import GroupName, NonNegative, Share
from graywhale_spatial.declarations.faults import outside_years, without_capacity
from graywhale_spatial.declarations.varying import in_words

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis, Population


class Dispersal(Process):
    """Permanent movement of 1+ animals from one group to another of the same stock.

    Examples
    --------
    >>> print(gw.Dispersal(from_="a", to="b", rate=0.01).describe("drift", fit.hypothesis))
    drift: a share 0.01 of a moves to b each year.
    """

    stage: ClassVar = Stage.DISPERSAL

    kind: Literal["dispersal"] = "dispersal"
    from_: GroupName = Field(alias="from", description="The donor group.")
    to: GroupName = Field(description="The receiving group.")
    rate: Share = Field(0.0, description="The share of the donor that moves each year.")  # type: ignore[assignment]
    balanced: bool = Field(False, description="Adds the return rate at which nothing moves on net at capacity.")
    pulses: dict[int, NonNegative] = Field(default_factory=dict, description="Animals that move, by year.")

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        pulses = Input([self.pulses.get(year, 0.0) for year in years], ("year",))
        return super().inputs(hypothesis, years) | {"pulses": pulses if self.pulses else None}

    def act(self: Any, population: "Population") -> list[Flow]:
        flows = [Flow(self.from_, self.to, rate=self.rate, numbers=self.pulses)]
        if self.balanced:
            donor, receiver = (population.in_groups(each).capacity for each in (self.from_, self.to))
            flows.append(Flow(self.to, self.from_, rate=self.rate * donor / receiver))
        return flows

    def donors_and_receivers(self, hypothesis: "Hypothesis") -> list[tuple[str, str]]:
        return [(self.from_, self.to), (self.to, self.from_)] if self.balanced else [(self.from_, self.to)]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        yield from outside_years(hypothesis, "pulses", self.pulses, "move it, or widen 'years'")
        if self.balanced:
            yield from (("balanced", each) for each in without_capacity(hypothesis, [self.from_, self.to]))
        stock = hypothesis.stocks.get(hypothesis.stock_of.get(self.from_, ""))
        if self.balanced and stock and stock.capacity is not None:
            fix = "declare the return flow as a link of its own"
            yield "balanced", f"a balanced link needs the groups' own capacities; {fix}"

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        parts = [f"{name}: a share {in_words(self.rate)} of {self.from_} moves to {self.to} each year"]
        parts += ["a return flow balances it at capacity"] if self.balanced else []
        parts += [f"{in_words(size)} more move in {year}" for year, size in self.pulses.items()]
        return "; ".join(parts) + "."
