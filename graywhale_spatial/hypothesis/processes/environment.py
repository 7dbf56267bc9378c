"""Yearly deviations in birth and survival.

With ε the year's deviation (its event deviation included) and σ its SD, a rate p becomes link(x), where

    x = Φ⁻¹(p)·√(2.76 + σ²) + ε.

The link Φ(x/√2.76) keeps the mean at p exactly. The logistic link of Brandon & Punt (2013) does so only for
middling p. The deviation of a year moves that year's survival and the next year's births.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from graywhale_spatial.hypothesis.base import GroupName, NonNegative, Number
from graywhale_spatial.hypothesis.component import Finding, Input
from graywhale_spatial.hypothesis.faults import outside_years
from graywhale_spatial.hypothesis.process import Process, Stage
from graywhale_spatial.hypothesis.processes.events import YearList
from graywhale_spatial.runtime.namespaces import namespaces

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis, Population

_LOGISTIC_VARIANCE = 2.76
_HIGHEST_BIRTH_RATE = 0.99
_EDGE = 1e-12


class Environment(Process):
    """One random deviation a year, shared by some groups, that moves their birth and survival rates.

    Examples
    --------
    >>> arctic = gw.Environment(sd=0.5, moves=["births"], event_years=[1999, 2000], event_deviation="shock")
    """

    random_effects: ClassVar = True

    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups affected. Default: all.")
    sd: NonNegative = Field(description="σ: the SD of the yearly deviation, on the link's scale.")
    link: Literal["exact_mean", "probit_logistic"] = Field(
        "exact_mean",
        description="exact_mean keeps each rate's mean. probit_logistic is that of Brandon & Punt (2013), "
        "which lowers the mean of rates near 1.",
    )
    moves: list[Literal["births", "survival"]] = Field(
        default=["births", "survival"], min_length=1, description="The rates that deviate."
    )
    event_years: YearList = Field(default_factory=list, description="Years with an extra deviation.")
    event_deviation: Number = Field(0.0, description="The extra deviation in those years.")

    @property
    def stage(self) -> tuple[Stage, ...]:  # type: ignore[override]
        return tuple(map(Stage, self.moves))

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        return super().inputs(hypothesis, years) | {"event_years": Input(np.isin(years, self.event_years), ("year",))}

    def prepare(self: Any, population: "Population") -> dict[str, Any]:
        scale = (_LOGISTIC_VARIANCE + self.sd**2) ** 0.5
        return {"scale": scale, "linked_survival": _probit(population.survival) * scale}

    def deviation(self: Any) -> Any:
        """ε, without the event deviation."""
        return self.score * self.sd

    def update(self: Any, population: "Population") -> Any:
        return self.deviation() + self.event_years * self.event_deviation

    def rate(self: Any, population: "Population") -> Any:
        """A birth rate that deviates is at most 0.99, before the link and after it."""
        if population.stage is Stage.SURVIVAL:
            return population.only(self._link(self.linked_survival + self.state) / population.survival, self.groups)
        xp, plain = namespaces(self.scale)[0], population.birth_rate
        moved = self._link(_probit(xp.minimum(plain, _HIGHEST_BIRTH_RATE)) * self.scale + self.last_state)
        return population.only(xp.minimum(moved, _HIGHEST_BIRTH_RATE) / plain, self.groups)

    def _link(self, x: Any) -> Any:
        special = namespaces(x)[1]
        return special.ndtr(x / _LOGISTIC_VARIANCE**0.5) if self.link == "exact_mean" else special.expit(x)

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if hypothesis.aggregated:
            yield "the aggregated form has no birth or survival rates; remove it"
        yield from outside_years(hypothesis, "event_years", self.event_years, "remove them")
        if isinstance(self.event_deviation, str) and not self.event_years:
            yield "event_deviation", "acts in no year; give 'event_years', or remove it"
        for group in self.groups or hypothesis.groups:
            name, first = next(pair for pair in hypothesis.environment.items() if group in (pair[1].groups or [group]))
            if first is not self:
                yield "groups", f"'{group}' already follows '{name}'; a group has one at most"

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        return f"{name}: yearly deviations in {' and '.join(self.moves)}, with {self.in_words()}."


def _probit(rate: Any) -> Any:
    xp, special = namespaces(rate)
    return special.ndtri(xp.clip(rate, _EDGE, 1 - _EDGE))
