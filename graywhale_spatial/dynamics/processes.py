"""A hypothesis's processes, gathered into the forms that the year calls on."""

from typing import NamedTuple

import numpy as np

from graywhale_spatial.dynamics import exposure, forms
from graywhale_spatial.dynamics.forms import Form, Reference
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.hypothesis.component import Input
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.process import Process
from graywhale_spatial.parameters.space import ParameterSpace, scores_name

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
        form = Form(cls, prefix, settings[0] | ({"score": Reference("score", ("year",))} if cls.random_effects else {}))
        found.append(
            Gathered(section, members, form, forms.stacked(arrays, _AXES[section]) if cls.vectorised else arrays[0])
        )
    return found


def age_breaks(hypothesis: Hypothesis, gathered: list[Gathered]) -> set[int]:
    declared = {age for each in gathered for process in each.members.values() for age in process.age_breaks(hypothesis)}
    return declared | {age for each in gathered for age in forms.age_breaks(each.arrays)}


def declare(builder: Builder, gathered: list[Gathered], space: ParameterSpace) -> None:
    for _, members, form, arrays in gathered:
        banded = {name: forms.by_band(each, builder.bands) for name, each in arrays.items()}
        forms.declare(builder, form.prefix, banded, list(_AXES.values()))
        if form.cls.random_effects:
            rows = space.yearly[scores_name(next(iter(members)))]
            builder.numbers(f"{form.prefix}score_slot", ("year",), np.arange(rows.start, rows.stop), np.int32)
        if form.cls.vectorised and "area" in arrays:
            exposure.declare_reach(builder, f"{form.prefix}area", arrays["area"].dims[0], arrays["area"].values)
