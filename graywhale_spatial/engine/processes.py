"""A hypothesis's processes, gathered into the forms that the year calls on."""

from typing import Any, NamedTuple

import numpy as np

from graywhale_spatial.components.component import Input
from graywhale_spatial.components.process import Process, RandomEffects
from graywhale_spatial.engine import exposure, forms
from graywhale_spatial.engine.forms import Form, Reference
from graywhale_spatial.engine.inputs import Builder
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.hypothesis.declaration import Hypothesis

_AXES = {"fleets": "fleet", "bycatch": "bycatch_area", "dispersal": "link"}


class Gathered(NamedTuple):
    """One process, or all those of a section whose class is vectorised."""

    section: str
    members: dict[str, Process]
    form: Form
    arrays: dict[str, Input]


def gather(hypothesis: Hypothesis, years: range) -> list[Gathered]:
    """With their inputs for these years, which may be the future's."""
    together: dict[tuple[str, str], dict[str, Process]] = {}
    for section, name, process in hypothesis._processes:
        together.setdefault((section, f"{section}." if process.vectorised else f"{section}.{name}."), {})[name] = (
            process
        )
    found = []
    for (section, prefix), members in together.items():
        cls = type(next(iter(members.values())))
        with forms.blaming("inputs", cls):
            given = [each.inputs(hypothesis, years) for each in members.values()]
        settings, arrays = zip(*(forms.split(cls, each) for each in given), strict=True)
        score = {"score": Reference("score", _score_dims(hypothesis, members))} if cls.random_effects else {}
        form = Form(cls, prefix, settings[0] | score)
        found.append(
            Gathered(section, members, form, forms.stacked(arrays, _AXES[section]) if cls.vectorised else arrays[0])
        )
    return found


def _score_dims(hypothesis: Hypothesis, members: dict[str, Process]) -> tuple[str, ...]:
    by_group = any(each.group for name, process in members.items() for each in process._scores(name, hypothesis))
    return ("year", "group") if by_group else ("year",)


def score_table(hypothesis: Hypothesis, members: dict[str, Process], years: range, values: Any, rest: Any) -> Any:
    """A process's scores [year, ...] or [year, group, ...], in years that run from the model's first.

    `values(series)` gives those of a series from its own first year on, and `rest` stands wherever there is none.
    """
    dims, groups = _score_dims(hypothesis, members), list(hypothesis.groups)
    table = np.full((len(years), len(groups) if "group" in dims else 1, *np.shape(rest)), rest)
    for series in (each for name, process in members.items() for each in process._scores(name, hypothesis)):
        own, first = values(series), series.years[0] - years[0]
        table[first : first + len(own), groups.index(series.group) if series.group else 0] = own[: len(years) - first]
    return table if "group" in dims else table[:, 0]


def age_breaks(hypothesis: Hypothesis, gathered: list[Gathered]) -> set[int]:
    declared = {age for each in gathered for process in each.members.values() for age in process.age_breaks(hypothesis)}
    return declared | {age for each in gathered for age in forms.age_breaks(each.arrays)}


def declare(builder: Builder, gathered: list[Gathered], space: ParameterSpace) -> None:
    def rows_of(series: RandomEffects) -> np.ndarray:
        return np.arange(space.size)[space.yearly[series.name]]

    hypothesis = builder.hypothesis
    for _, members, form, arrays in gathered:
        banded = {name: forms.by_band(each, builder.bands) for name, each in arrays.items()}
        forms.declare(builder, form.prefix, banded, list(_AXES.values()))
        if form.cls.random_effects:
            slots = score_table(hypothesis, members, hypothesis.year_range, rows_of, builder.slots.of(0.0))
            builder.numbers(f"{form.prefix}score_slot", form.settings["score"].dims, slots, np.int32)
        if form.cls.vectorised and "area" in arrays:
            exposure.declare_reach(builder, f"{form.prefix}area", arrays["area"].dims[0], arrays["area"].values)
