"""Warnings about what a fit implies, whichever method made it."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from graywhale_spatial.engine.model import Model
from graywhale_spatial.hypothesis.description import stand_ins
from graywhale_spatial.hypothesis.input_warnings import input_warnings
from graywhale_spatial.inference.estimate import FitWarning
from graywhale_spatial.inference.objective import CONSTRAINT_MARGIN
from graywhale_spatial.results.summaries import Summary
from graywhale_spatial.runtime.words import listed, some

_NEGLIGIBLE = 0.01
_NOTABLE_SHARE = 0.05


def warnings(model: Model, summary: Summary) -> Iterator[FitWarning]:
    yield from (FitWarning(code, text) for code, text in input_warnings(model.hypothesis))
    outputs, codes = summary.described.outputs, summary.described.status
    if codes.any():
        text = f"The fit is not a possible population: {model.reasons[codes.max()]}. Its numbers should not be used."
        yield FitWarning(
            "impossible", f"{text} Check the bounds against the catches and the life history.", level="failure"
        )
    elif len(codes) == 1:
        yield from _pressed(model, summary.described.excess[:, 0])
    if decided := summary.bounded_status:
        text = (
            f"Bounds, not the data, decide {some(decided)}: {some(chain(*decided.values()))}. Each such number is "
            "marked, and would change with its bound. Give reasons for the bounds, or use priors and the method 'sir'."
        )
        yield FitWarning("bound_decides", text)
    if "untaken_removals" in outputs:
        yield from _untaken(model, outputs["untaken_removals"])
    if "unmoved" in outputs and np.mean(outputs["unmoved"].sum((0, 1)) > _NEGLIGIBLE) > _NOTABLE_SHARE:
        text = (
            "Dispersal asks for more animals than a group holds, so fewer move than declared. Check rates and pulses."
        )
        yield FitWarning("unmoved", text)
    yield from _small_groups(model, summary)
    if "capacities_found" in outputs and (several := np.mean((outputs["capacities_found"] > 1).any(0))):
        where = f"in {several:.1%} of the draws" if len(codes) > 1 else "at the best fit"
        text = f"Several carrying capacities hit the reference abundance {where}. The lowest is used."
        yield FitWarning("several_capacities", f"{text} Make K a parameter with a prior to weigh them all.")
    if names := stand_ins(model.hypothesis):
        text = f"The fit rests on stand-ins for data that were not available: {listed(names)}."
        yield FitWarning(
            "stand_ins", f"{text} Their limits are given with the data sources; replace them before advice rests on it."
        )


def _pressed(model: Model, excess: np.ndarray) -> Iterator[FitWarning]:
    if limits := [check.reason for check, each in zip(model.checks, excess, strict=True) if each > -CONSTRAINT_MARGIN]:
        text = (
            f"The best fit presses against a limit of the model, beyond which {listed(limits)}. That limit shapes "
            "the estimates, and cuts their intervals short. Check that it is meant."
        )
        yield FitWarning("on_limit", text)


def _untaken(model: Model, untaken: np.ndarray) -> Iterator[FitWarning]:
    """`untaken` is [year, process, sex, draw]."""
    total = untaken.sum((0, 1, 2))
    if np.mean(total > _NEGLIGIBLE) <= _NOTABLE_SHARE:
        return
    mean = untaken.sum(2).mean(-1)
    year, index = np.unravel_index(mean.argmax(), mean.shape)
    label, process = list(model.hypothesis.removal_processes.items())[index]
    what, taker = ("recorded catch", "fleet") if process.catch_record() else ("declared removals", "process")
    where = f"most of it by the {taker} {label} in {model.hypothesis.year_range[year]}"
    if total.mean() < 1:
        text = f"The model leaves {total.mean():.2g} of an animal of the {what} untaken, {where}."
        yield FitWarning(
            "untaken_catch", f"{text} The fitted population is only just large enough for it.", level="note"
        )
        return
    text = (
        f"The model cannot take all the {what}: {total.mean():.3g} animals are left, {where}. The fitted "
        "population is too small for its catches. Check the catches, the selected ages and the mixing."
    )
    yield FitWarning("untaken_catch", text, level="failure" if model.structure.untaken_catch == "smooth" else "serious")


def _small_groups(model: Model, summary: Summary) -> Iterator[FitWarning]:
    abundance = summary.trajectories["abundance"].sel(statistic="q50")
    smallest = model.hypothesis.number(model.hypothesis.reporting.smallest_plausible)
    small = []
    for group in abundance["group"].values[abundance.min("year") < smallest]:
        series = abundance.sel(group=group)
        small.append(f"{group} ({float(series.min()):.2g} in {int(series.idxmin())})")
    if small:
        text = (
            f"The fit implies implausibly few animals: {listed(small)}. Ruling that out, as by raising the floor on "
            "first-year depletion, would change the results. Try it before relying on these groups' histories."
        )
        yield FitWarning("small_group", text)
