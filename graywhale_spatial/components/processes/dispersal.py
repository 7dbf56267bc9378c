"""Links between groups. Each is two flows: its own, and the return flow δ·K[from]/K[to] if it is balanced."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.declarations.base import GroupName, NonNegative, Share
from graywhale_spatial.declarations.faults import outside_years
from graywhale_spatial.declarations.varying import in_words
from graywhale_spatial.runtime.namespaces import namespaces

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
    vectorised: ClassVar = True

    from_: GroupName = Field(alias="from", description="The donor group.")
    to: GroupName = Field(description="The receiving group.")
    rate: Share = Field(0.0, description="The share of the donor that moves each year.")  # type: ignore[assignment]
    balanced: bool = Field(False, description="Adds the return rate at which nothing moves on net at capacity.")
    pulses: dict[int, NonNegative] = Field(default_factory=dict, description="Animals that move, by year.")

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        pulses = Input([self.pulses.get(year, 0.0) for year in years], ("year",))
        return super().inputs(hypothesis, years) | {
            "balanced": Input(np.array(float(self.balanced))),
            "pulses": pulses if any(link.pulses for link in hypothesis.dispersal.values()) else None,
        }

    def prepare(self: Any, population: "Population") -> dict[str, Any]:
        donor, receiver = (population.in_groups(each).capacity for each in (self.from_, self.to))
        back = self.balanced * self.rate * donor / receiver
        return {"shares": namespaces(back)[0].concatenate([self.rate, back])}

    def _rate(self: Any, population: "Population") -> Any:
        if self.pulses is None:
            return population._moving(self.shares, None)
        return population._moving(self.shares, namespaces(self.shares)[0].concatenate([self.pulses, 0 * self.pulses]))

    def _links(self) -> list[tuple[str, str]]:
        return [(self.from_, self.to), (self.to, self.from_) if self.balanced else ("", "")]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        return outside_years(hypothesis, "pulses", self.pulses, "move it, or widen 'years'")

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        parts = [f"{name}: a share {in_words(self.rate)} of {self.from_} moves to {self.to} each year"]
        parts += ["a return flow balances it at capacity"] if self.balanced else []
        parts += [f"{in_words(size)} more move in {year}" for year, size in self.pulses.items()]
        return "; ".join(parts) + "."
