"""The two forms of a model, age-structured and aggregated, as a hypothesis and its reports know them.

`engine/forms/` has their dynamics.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from graywhale_spatial.declarations import varying
from graywhale_spatial.hypothesis.biology import (
    LOGISTIC_RECIPES,
    RECIPES,
    WITH_CAPACITY,
    WITHOUT_CAPACITY,
    LifeHistory,
    Productivity,
    Recipes,
)

LifeHistoryError = tuple[str, str]
"""An entry of a life history, and what is wrong with it."""


@dataclass(frozen=True)
class ModelForm(ABC):
    """How a group's animals are divided into classes."""

    max_age: int

    has_ages: ClassVar[bool]
    has_rates: ClassVar[bool]
    """Whether it tells births from natural deaths."""
    sexes: ClassVar[tuple[str, ...]]
    animals: ClassVar[str]
    """What abundance counts, in words."""

    @property
    @abstractmethod
    def ages(self) -> range:
        """The labels of the age classes. The first is that of the calves."""

    @property
    @abstractmethod
    def in_words(self) -> str:
        """For the description of a hypothesis."""

    @abstractmethod
    def in_force(self, life: LifeHistory) -> LifeHistory:
        """The life history with what its unset entries stand for."""

    @abstractmethod
    def schedule_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        """Entries for survival and maturity that are missing or idle."""

    @abstractmethod
    def regulation_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        """With a capacity: entries for productivity and density that are missing, idle, or at odds with each other."""

    @abstractmethod
    def growth_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        """Without a capacity: what is wrong with the rates that are given in their place."""

    def life_history_errors(self, life: LifeHistory, has_capacity: bool) -> Iterator[LifeHistoryError]:
        yield from self.schedule_errors(life)
        if has_capacity:
            for entry in life.given(*WITHOUT_CAPACITY):
                problem = "with a capacity, births follow from the productivity"
                yield entry, f"{problem}; remove this, or remove 'capacity' and give start.abundance"
            yield from self.regulation_errors(life)
            return
        idle = life.given(*WITH_CAPACITY)
        if not any(each.responds for each in life.density_dependence.regulations):
            idle.remove("density")
        for entry in idle:
            fix = "give the group one; or remove this, and give log_growth_rate, or birth_rate and survival"
            yield entry, f"needs a carrying capacity: {fix}"
        if len(life.given(*WITHOUT_CAPACITY)) > 1:
            yield "birth_rate", "log_growth_rate sets the birth rate too; remove one"
        elif not idle:
            yield from self.growth_errors(life)

    @abstractmethod
    def by_sex(self, female_share: Any) -> list[Any]:
        """The share of each of its `sexes`."""

    def lacks(self, needs_ages: bool) -> bool:
        """Whether something that may need ages or sexes has no meaning here."""
        return needs_ages and not self.has_ages

    def suits(self, part: Any) -> bool:
        """Whether it has all that a quantity or a component needs."""
        return not self.lacks(part.needs_ages) and (self.has_rates or not part.needs_rates)


class AgeStructured(ModelForm):
    """Two sexes, and ages from 0 to a plus group."""

    has_ages = True
    has_rates = True
    sexes = ("female", "male")
    animals = "animals aged 1+"

    @property
    def ages(self) -> range:
        return range(self.max_age + 1)

    @property
    def in_words(self) -> str:
        return f"by sex and age (0 to {self.max_age}+)"

    def in_force(self, life: LifeHistory) -> LifeHistory:
        return life.in_force

    def by_sex(self, female_share: Any) -> list[Any]:
        return [female_share, 1 - female_share]

    def schedule_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        if not life.given("survival", "survival_by_age"):
            yield "survival", "missing; give the yearly survival of ages 1 and up"
        if len(life.survival_by_age or []) > self.max_age:
            yield "survival_by_age", "runs beyond the plus group; start at age 1, or raise 'max_age'"
        if life.maturity is None:
            yield "maturity", 'missing; give one such as {"age_at_first_birth": 8}'
            return
        lists = [each for each in varying.pieces(life.maturity.listed) if isinstance(each, list)]
        if any(len(each) > len(self.ages) for each in lists):
            yield "maturity", "runs beyond the plus group; start at age 1, or raise 'max_age'"
        if not all(map(any, lists)):
            yield "maturity", "has no age at which any female is mature; check its shares"

    def growth_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        if not life.given(*WITHOUT_CAPACITY):
            yield "birth_rate", "missing; a group without a 'capacity' needs this, or a log_growth_rate"
        if life.calf_survival is None:
            yield "calf_survival", "missing; give the survival of calves to age 1"
        if life.log_growth_rate is not None and life.by_year:
            yield "log_growth_rate", "cannot hold while rates change by year; give the birth_rate in its place"

    def regulation_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        ages_moved = life.density_dependence.mortality_ages
        if ages_moved and not any(age in ages_moved for age in self.ages):
            yield "density", "mortality_ages holds none of the model's ages; raise 'max_age'"
        yield from self._productivity_errors(life)
        yield from self._inertia_errors(life)

    def _productivity_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        productivity = life.productivity or Productivity()
        family = life.density_dependence.regulation.productivity
        if productivity.match_pella_tomlinson:
            if family != "exponential":
                yield "productivity", "match_pella_tomlinson is for exponential regulation; remove it"
            family = "pella_tomlinson"
        yield from _recipe_errors(life, RECIPES[family], str(family))
        solves_calf_survival = RECIPES[family].get(productivity.recipe)
        if solves_calf_survival and life.calf_survival is not None:
            yield "calf_survival", "the productivity solves for this; remove it, or the productivity's max_birth_rate"
        if solves_calf_survival is False and life.calf_survival is None:
            yield "calf_survival", "missing; give the survival of calves to age 1"
        if life.density_dependence.mortality is not None:
            if life.inertia or life.density_dependence.component != "1+":
                yield "density", "density-dependent mortality needs the component 1+, and no inertia; remove one"
            if growth := productivity.given("msyr", "msyl", "lambda_max"):
                fix = "give max_birth_rate (or resilience) and compensation, from which the fit reports it"
                yield "productivity", f"{growth[0]} cannot set the birth rate when mortality responds too; {fix}"

    def _inertia_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        if life.inertia is None:
            return
        productivity = life.productivity or Productivity()
        if life.density_dependence.regulation.productivity is None:
            yield "inertia", "selection is a multiple of the resilience, which this form of density has not; remove one"
        if life.rest_year:
            yield "inertia", "inherited birth rates do not combine with a rest year; remove one"
        if life.maturity and life.maturity.listed:
            yield "inertia", "inherited birth rates need a knife edge or a logistic curve for maturity; give one"
        if productivity.lambda_max is not None:
            problem = "with inertia the fastest growth is at the ceiling, so lambda_max cannot set it"
            yield "productivity", f"{problem}; give msyr"
        if life.inertia.birth_rate_ceiling is None and productivity.max_birth_rate is None:
            yield "inertia", "give a birth_rate_ceiling, since the productivity has no max_birth_rate"
        knife_edge = life.maturity is None or life.maturity.age_at_first_birth is not None
        if life.inertia.maturity and not (knife_edge and life.density_dependence.component == "1+"):
            yield "inertia", "inherited maturity needs an age_at_first_birth, and density on the 1+ component"


class Aggregated(ModelForm):
    """One class of animals, without ages or sexes. It stands where the 1+ animals would, and there are no calves."""

    has_ages = False
    has_rates = False
    sexes = ("both",)
    animals = "animals"
    ages = range(2)
    in_words = "without ages or sexes"

    def in_force(self, life: LifeHistory) -> LifeHistory:
        return life

    def by_sex(self, female_share: Any) -> list[Any]:
        return [0 * female_share + 1]

    def schedule_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        for entry in life.given(*LifeHistory.model_fields):
            if entry not in ("productivity", "density", "survival", *WITHOUT_CAPACITY):
                yield entry, "the aggregated form has no use for this; remove it"

    def growth_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        if life.birth_rate is not None:
            yield "survival", "missing; give the yearly survival beside the birth_rate"
        elif life.log_growth_rate is None:
            yield "log_growth_rate", "missing; a group without a 'capacity' needs this, or a birth_rate and survival"

    def regulation_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        density = life.density_dependence
        moves_mortality = any(each.moves_mortality for each in density.regulations)
        if density.component != "1+" or density.mortality_ages or not all(map(self.suits, density.regulations)):
            yield "density", "the aggregated form has no mature animals or natural mortality; give only form and lag"
        elif moves_mortality and not self.has_rates:
            yield "density", "the aggregated form has no natural mortality to respond, unless you give a 'survival'"
        elif (
            moves_mortality and life.productivity and (growth := life.productivity.given("msyr", "msyl", "lambda_max"))
        ):
            fix = "give growth_rate and compensation, from which the fit reports it"
            yield "productivity", f"{growth[0]} cannot set the births when mortality responds too; {fix}"
        family = density.regulation.productivity
        yield from _recipe_errors(life, LOGISTIC_RECIPES[family], "aggregated")
        if life.productivity and (life.productivity.component != "1+" or life.productivity.match_pella_tomlinson):
            yield "productivity", "the aggregated form has no component or match_pella_tomlinson; remove it"


class BirthsAndDeaths(Aggregated):
    """The aggregated form of a hypothesis that gives a survival, so that growth is births less natural deaths."""

    has_rates = True
    in_words = "with births and deaths, but without ages or sexes"

    def schedule_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        yield from super().schedule_errors(life)
        if life.survival is None:
            yield "survival", "missing; where one aggregated group has a survival, all need one"

    def growth_errors(self, life: LifeHistory) -> Iterator[LifeHistoryError]:
        if not life.given(*WITHOUT_CAPACITY):
            yield "birth_rate", "missing; a group without a 'capacity' needs this, or a log_growth_rate"
        if life.log_growth_rate is not None and life.by_year:
            yield "log_growth_rate", "cannot hold while rates change by year; give the birth_rate in its place"


def _recipe_errors(life: LifeHistory, recipes: Recipes, growth: str) -> Iterator[LifeHistoryError]:
    recipe = life.productivity.recipe if life.productivity else ()
    if recipe in recipes:
        return
    if life.density_dependence.regulation.productivity is None:
        yield "productivity", "this form of density has no use for it; remove it (with null, if it is inherited)"
        return
    choices = "; ".join(" + ".join(each) for each in recipes)
    given = " + ".join(recipe) or "nothing"
    yield "productivity", f"{given} does not define {growth.replace('_', '-')} growth; give one of: {choices}"
