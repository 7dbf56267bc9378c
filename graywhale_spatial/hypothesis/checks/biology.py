"""Checks that each group's life history is complete, and that its options go together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from graywhale_spatial.declarations.base import Place, Value
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis.biology import RECIPES, LifeHistory, Productivity
from graywhale_spatial.hypothesis.checks.numbers import Ranges, range_of
from graywhale_spatial.hypothesis.checks.structure import group_place
from graywhale_spatial.hypothesis.parameters import outer_ranges

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis

Finding = tuple[str, str]
"""An entry of a life history, and what is wrong with it."""


def faults(hypothesis: Hypothesis, set_aside: Sequence[Place]) -> Iterator[Fault]:
    if ("form",) in set_aside or ("max_age",) in set_aside:
        return
    ranges = outer_ranges(hypothesis.parameters)

    def highest(value: Value) -> float:
        high = ranges.get(value, (0, 0))[1] if isinstance(value, str) else value
        return high if high < float("inf") else 0

    if not any("life_history" in place for place in set_aside):
        for name, life in hypothesis.life_histories.items():
            own = hypothesis.groups[name].life_history
            findings = list(_aggregated(life) if hypothesis.aggregated else _age_structured(life))
            if life.maturity and not hypothesis.aggregated:
                ages = [life.maturity.age_at_first_birth or 0, life.maturity.midpoint or 0]
                ages += [life.inertia.maturity.latest] if life.inertia and life.inertia.maturity else []
                if (oldest := max(map(highest, ages))) > hypothesis.max_age:
                    findings.append(("maturity", f"age {oldest:g} is beyond the plus group; raise 'max_age'"))
                findings += _inherited_maturity(hypothesis, life, ranges)
            ages_moved = life.regulation.mortality_ages
            if ages_moved and not any(age in ages_moved for age in range(hypothesis.max_age + 1)):
                findings.append(("density", "mortality_ages holds none of the model's ages; raise 'max_age'"))
            if len(life.survival_by_age or []) > hypothesis.max_age:
                findings.append(("survival_by_age", "runs beyond the plus group; start at age 1, or raise 'max_age'"))
            for entry, message in findings:
                holder = group_place(hypothesis, name) if own and own.given(entry) else ()
                yield Fault((*holder, "life_history", entry), message, unfinished=not life.given(entry))
    yield from _age_faults(hypothesis)


def _inherited_maturity(hypothesis: Hypothesis, life: LifeHistory, ranges: Ranges) -> Iterator[Finding]:
    """Whole age classes breed, within limits. Any other first age would not be steady at capacity."""
    limits = life.inertia and life.inertia.maturity
    first = life.maturity and life.maturity.age_at_first_birth
    if not limits or not first:
        return
    low, high = range_of(first, ranges)
    parameter = hypothesis.parameters.get(first) if isinstance(first, str) else None
    if not math.isfinite(high - low):
        return
    if low % 1 or (low < high and not (parameter and parameter.is_discrete)):
        yield "maturity", "with inherited maturity, age_at_first_birth must be a whole number; fix it, or its prior"
    if low < range_of(limits.earliest, ranges)[1] < math.inf or high > range_of(limits.latest, ranges)[0] > -math.inf:
        yield "inertia", "maturity's 'earliest' and 'latest' must enclose age_at_first_birth; widen them"


def _recipe(productivity: Productivity, form: str) -> Iterator[Finding]:
    if productivity.recipe not in RECIPES[form]:
        choices = "; ".join(" + ".join(recipe) for recipe in RECIPES[form])
        given = " + ".join(productivity.recipe) or "nothing"
        yield "productivity", f"{given} does not define {form.replace('_', '-')} growth; give one of: {choices}"


def _aggregated(life: LifeHistory) -> Iterator[Finding]:
    for entry in life.given(*LifeHistory.model_fields):
        if entry not in ("productivity", "density"):
            yield entry, "the aggregated form has no use for this; remove it"
    if (life.regulation.form, life.regulation.component, life.regulation.mortality) != ("pella_tomlinson", "1+", None):
        yield "density", "the aggregated form allows only a lag here"
    yield from _recipe(life.productivity or Productivity(), "aggregated")
    if life.productivity and (life.productivity.component != "1+" or life.productivity.match_pella_tomlinson):
        yield "productivity", "the aggregated form has no component or match_pella_tomlinson; remove it"


def _age_structured(life: LifeHistory) -> Iterator[Finding]:
    if not life.given("survival", "survival_by_age"):
        yield "survival", "missing; give the yearly survival of ages 1 and up"
    if life.maturity is None:
        yield "maturity", 'missing; give one such as {"age_at_first_birth": 8}'
    productivity = life.productivity or Productivity()
    form = "pella_tomlinson" if productivity.match_pella_tomlinson else life.regulation.form
    if productivity.match_pella_tomlinson and life.regulation.form != "exponential":
        yield "productivity", "match_pella_tomlinson is for exponential regulation; remove it"
    yield from _recipe(productivity, form)
    solves_calf_survival = RECIPES[form].get(productivity.recipe)
    if solves_calf_survival and life.calf_survival is not None:
        yield "calf_survival", "the productivity solves for this; remove it, or the productivity's max_birth_rate"
    if solves_calf_survival is False and life.calf_survival is None:
        yield "calf_survival", "missing; give the survival of calves to age 1"
    if life.regulation.mortality is not None:
        if life.inertia or life.regulation.component != "1+":
            yield "density", "density-dependent mortality needs the component 1+, and no inertia; remove one"
        if growth := productivity.given("msyr", "msyl", "lambda_max"):
            fix = "give max_birth_rate (or resilience) and compensation, from which the fit reports it"
            yield "productivity", f"{growth[0]} cannot set the birth rate when mortality responds too; {fix}"
    if life.inertia:
        if life.rest_year:
            yield "inertia", "inherited birth rates do not combine with a rest year; remove one"
        if productivity.lambda_max is not None:
            yield (
                "productivity",
                "with inertia the fastest growth is at the ceiling, so lambda_max cannot set it; give msyr",
            )
        if life.inertia.birth_rate_ceiling is None and productivity.max_birth_rate is None:
            yield "inertia", "give a birth_rate_ceiling, since the productivity has no max_birth_rate"
        knife_edge = life.maturity is None or life.maturity.age_at_first_birth is not None
        if life.inertia.maturity and not (knife_edge and life.regulation.component == "1+"):
            yield "inertia", "inherited maturity needs an age_at_first_birth, and density on the 1+ component"


def _age_faults(hypothesis: Hypothesis) -> Iterator[Fault]:
    if hypothesis.aggregated:
        return
    oldest = hypothesis.max_age
    if hypothesis.reporting.replacement_yield_from_age > oldest:
        yield Fault(("reporting", "replacement_yield_from_age"), f"is beyond the plus group; give {oldest} or less")
    for name, group in hypothesis.groups.items():
        if group.start.harvested_from_age > oldest:
            place = (*group_place(hypothesis, name), "start", "harvested_from_age")
            yield Fault(place, f"is beyond the plus group; give {oldest} or less")
