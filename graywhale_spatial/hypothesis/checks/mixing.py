"""Checks on the mixing matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from graywhale_spatial.declarations import varying
from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis.checks.structure import group_place, year_faults

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


def faults(hypothesis: Hypothesis, doubtful: Sequence[Place]) -> Iterator[Fault]:
    if any(place[0] == "mixing" for place in doubtful):
        return
    for name, group in hypothesis.groups.items():
        exposures = hypothesis.mixing.get(name, {})
        if not any(hypothesis.is_exposed(name, area) for area in exposures):
            yield Fault(("mixing", name), f"the group '{name}' occurs nowhere; give it an exposure in some area", True)
            continue
        for area, exposure in exposures.items():
            yield from _form_faults(hypothesis, ("mixing", name, area), exposure)
        place, regulating = (*group_place(hypothesis, name), "regulated_by"), group.regulated_by or []
        if absent := [
            area for area in regulating if area in hypothesis.areas and not hypothesis.is_exposed(name, area)
        ]:
            yield Fault(place, f"the group is not exposed in '{absent[0]}'; add it to 'mixing', or remove the area")
        elif regulating and not {*regulating} - exposures.keys():
            yield from _unregulated(hypothesis, place, name, [exposures[area] for area in regulating])
        if group.exposure_shares:
            for year, sex, age in _cells(hypothesis, list(exposures.values())):
                if not _present(hypothesis, list(exposures.values()), year, sex, age):
                    animals = f"{('females', 'males')[sex]} of age {age} in {year}"
                    yield Fault(
                        ("mixing", name),
                        f"{animals} occur nowhere, so their shares cannot add up to 1; give them an area",
                    )
                    break


def _form_faults(hypothesis: Hypothesis, place: Place, exposure: Any) -> Iterator[Fault]:
    if hypothesis.model_form.lacks(bool({"sex", "age"} & {*varying.varies_by([exposure])})):
        yield Fault(place, "the aggregated form has no sexes or ages; give one exposure for all")
    elif any(isinstance(each, list) and len(each) > hypothesis.max_age + 1 for each in varying.pieces(exposure)):
        yield Fault(place, f"runs beyond the plus group, {hypothesis.max_age}; start at age 0, or raise 'max_age'")
    if isinstance(exposure, varying.ByYear):
        yield from year_faults(
            hypothesis, (*place, "by_year"), exposure.by_year, "the last year's exposure holds in the future"
        )


def _unregulated(hypothesis: Hypothesis, place: Place, name: str, exposures: list[Any]) -> Iterator[Fault]:
    """Crowding is a mean over the regulating areas, weighted by the exposure of the animals that crowd."""
    life = hypothesis.life_histories[name]
    by_year: dict[int, bool] = {}
    for year, sex, age in _cells(hypothesis, exposures):
        crowds = (sex, age) == (0, hypothesis.max_age) if life.density_dependence.component == "mature" else age > 0
        by_year[year] = by_year.get(year, False) or (crowds and _present(hypothesis, exposures, year, sex, age))
    if empty := [year for year, present in by_year.items() if not present]:
        yield Fault(
            place, f"none of the animals that crowd is exposed there in {empty[0]}; add an area, or an exposure"
        )


def _cells(hypothesis: Hypothesis, exposures: list[Any]) -> list[tuple[int, int, int]]:
    """Enough years, sexes and ages to show each way in which these exposures can be zero together."""
    given = {year for each in exposures if isinstance(each, varying.ByYear) for year in each.by_year}
    by = varying.varies_by(exposures)
    ages = range(hypothesis.max_age + 1) if "age" in by else [hypothesis.max_age]
    years = sorted({hypothesis.years.from_, *given})
    return [(year, sex, age) for year in years for sex in range(1 + ("sex" in by)) for age in ages]


def _present(hypothesis: Hypothesis, exposures: list[Any], year: int, sex: int, age: int) -> bool:
    values = (varying.at(each, year, sex, age) for each in exposures)
    return any(isinstance(each, varying.Blend) or hypothesis._may_be_positive(each) for each in values)
