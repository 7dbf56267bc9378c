"""Between a model's dataset and the numbers that a user reads and changes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from graywhale_spatial.components.process import Process
from graywhale_spatial.declarations import varying
from graywhale_spatial.declarations.faults import HypothesisError
from graywhale_spatial.engine.inputs import Inputs
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.runtime.errors import InputError, suggest

_SHOWN = {
    "catches": ("fleet", "catches"),
    "high_catches": ("fleet", "high_catches"),
    "selectivity": ("fleet", "selectivity"),
    "bycatch_selectivity": ("bycatch_area", "selectivity"),
    "effort": ("bycatch_area", "effort"),
}
"""Each variable besides the mixing matrix: the axis of its processes, and the input of theirs that it holds."""

_SEXES = {"female": "female", "male": "male", "both": "unsexed"}


def _members(hypothesis: Hypothesis, axis: str) -> dict[str, tuple[str, Any]]:
    """The label and the process of each fleet, or of each bycatch, by its name."""

    def belongs(process: Process) -> bool:
        return process.catch_record() is not None if axis == "fleet" else process.counts_as == "bycatch"

    processes = hypothesis.all_processes.items()
    return {hypothesis.name_of(each): (label, each) for label, each in processes if belongs(each)}


def shown(hypothesis: Hypothesis, dataset: xr.Dataset, table: np.ndarray) -> xr.Dataset:
    """For a table of values [slot, 1]."""
    inputs = Inputs({str(name): each.values for name, each in dataset.items()}, table)

    def labelled(source: str) -> xr.DataArray:
        return dataset[source if source in dataset else f"{source}_slot"].copy(data=inputs[source][..., 0].copy())

    variables = {"mixing": labelled("mixing")}
    for name, (axis, key) in _SHOWN.items():
        prefixes = {member: f"processes.{label}." for member, (label, _) in _members(hypothesis, axis).items()}
        if not any(prefix + key in inputs for prefix in prefixes.values()):
            continue
        keys = (key, key.removeprefix("high_"))  # A fleet without a high series has its own catches for one.
        arrays = {
            member: labelled(sources[0])
            for member, prefix in prefixes.items()
            if (sources := [prefix + each for each in keys if prefix + each in inputs])
        }
        for member in (each for each in arrays if key == "selectivity" and f"{prefixes[each]}logistic.age" in inputs):
            age, midpoint, width = (
                labelled(f"{prefixes[member]}logistic.{each}") for each in ("age", "midpoint", "width")
            )
            arrays[member] = arrays[member] * special.expit((age - midpoint) / width)
        variables[name] = xr.concat(xr.broadcast(*arrays.values()), axis).assign_coords({axis: list(arrays)})
    found = xr.Dataset(variables).copy(deep=True)
    if "from_age" in found.dims:
        found = found.sel(from_age=dataset["age"], method="ffill").drop_vars("from_age")
    return found.transpose("year", "group", "area", "fleet", "bycatch_area", "sex", "age", missing_dims="ignore")


def _part(hypothesis: Hypothesis, document: Any, axis: str, name: str) -> tuple[Any, dict[str, Any]]:
    """A fleet or a bycatch, and its part of the document."""
    process = _members(hypothesis, axis)[name][1]
    return process, document[hypothesis.place_of(process)[0]][name]


def changed(hypothesis: Hypothesis, before: xr.Dataset, after: xr.Dataset) -> Hypothesis:
    """The hypothesis whose model has the inputs `after`. A parameter that no longer stands anywhere is dropped."""
    if not isinstance(after, xr.Dataset):
        raise InputError(f"give a changed copy of the model's `inputs`, not a {type(after).__name__}")
    document = hypothesis.to_dict()
    for name in map(str, after.data_vars):
        if name not in before:
            raise InputError(f"this model has no input '{name}'; {suggest(name, map(str, before.data_vars))}")
        new, old = _aligned(name, after[name], before[name])
        units = [dim for dim in old.dims if dim not in ("year", "sex", "age")]
        differs = (new != old).any([dim for dim in new.dims if dim not in units]).transpose(*units)
        for at in np.argwhere(differs.values):
            place = {dim: str(old[dim].values[index]) for dim, index in zip(units, at, strict=True)}
            _WRITERS[name](hypothesis, document, name, new.sel(place), old.sel(place), *place.values())
    return _without_idle_parameters(hypothesis, document)


def _aligned(name: str, new: xr.DataArray, old: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """An exposure may gain axes for the year, sex or age, and a selectivity one for the sex."""
    allowed = {"mixing": {"year", "sex", "age"}, "selectivity": {"sex"}, "bycatch_selectivity": {"sex"}}.get(
        name, set()
    )
    labels = {dim: (new[dim].values.tolist(), old[dim].values.tolist()) for dim in old.dims if dim in new.dims}
    if set(new.dims) - allowed != set(old.dims) - allowed or any(sorted(a) != sorted(b) for a, b in labels.values()):
        raise InputError(f"'{name}' must keep its axes {old.dims} and their labels; change those with with_changes")
    if not np.isfinite(new).all():
        raise InputError(f"'{name}' holds a value that is not a finite number")
    new = new.sel({dim: old[dim] for dim in labels}).astype(float)
    return xr.broadcast(new, old)


def _cells(hypothesis: Hypothesis, declared: Any, new: xr.DataArray, old: xr.DataArray) -> Any:
    """An exposure or a selectivity with these numbers, which keeps its parameters wherever it is unchanged."""
    axes: dict[str, list[Any]] = {
        "year": list(hypothesis.year_range),
        "sex": ["female", "male"],
        "age": list(range(hypothesis.max_age + 1)),
    }
    if hypothesis.model_form.lacks(bool({"sex", "age"} & {*new.dims})):
        raise InputError("the aggregated form has no sexes or ages to select or to expose")
    for dim in new.dims:
        if sorted(new[dim].values.tolist()) != sorted(axes[str(dim)]):
            raise InputError(f"the axis '{dim}' needs the labels {axes[str(dim)][0]!r} to {axes[str(dim)][-1]!r}")

    def cell(year: Any, sex: Any, age: Any) -> Any:
        at = {dim: label for dim, label in zip(axes, (year, sex, age), strict=True) if dim in new.dims}
        kept = varying.at(declared, year, axes["sex"].index(sex), age)
        if (number := float(new.sel(at))) != float(old.sel(at)):
            return number
        if isinstance(kept, varying.Blend):
            raise InputError("an exposure on a line to an estimated value cannot be changed in part; use with_changes")
        return kept

    def along(dim: str, value_at: Callable[[Any], Any]) -> tuple[list[Any], bool]:
        values = [value_at(label) for label in (axes[dim] if dim in new.dims else axes[dim][:1])]
        return values, all(each == values[0] for each in values)

    def by_age(year: int, sex: str) -> Any:
        values, level = along("age", lambda age: cell(year, sex, age))
        return values[0] if level else values

    def by_sex(year: int) -> Any:
        values, level = along("sex", lambda sex: by_age(year, sex))
        return values[0] if level else dict(zip(axes["sex"], values, strict=True))

    values, level = along("year", by_sex)
    return values[0] if level else {"by_year": dict(zip(axes["year"], values, strict=True)), "between": "steps"}


def _mixing(hypothesis: Hypothesis, document: Any, _: str, new: Any, old: Any, group: str, area: str) -> None:
    document["mixing"][group][area] = _cells(hypothesis, hypothesis.mixing[group].get(area, 0.0), new, old)


def _selectivity(hypothesis: Hypothesis, document: Any, name: str, new: Any, old: Any, unit: str) -> None:
    declared, part = _part(hypothesis, document, _SHOWN[name][0], unit)
    female, male = np.atleast_2d(declared.selected(hypothesis).values)[[0, -1]].tolist()
    if declared.curve(hypothesis):  # A curve that is changed anywhere becomes a list of numbers.
        old = xr.full_like(old, np.nan)
    found = _cells(hypothesis, varying.BySex(female=female, male=male), new, old)

    def listed(each: Any) -> Any:
        return (
            {sex: listed(one) for sex, one in each.items()}
            if isinstance(each, dict)
            else np.ravel(np.array(each, object)).tolist()
        )

    part.pop("ages", None)
    part["selectivity"] = listed(found)


def _catches(hypothesis: Hypothesis, document: Any, name: str, new: Any, _: Any, fleet: str) -> None:
    """Rows outside the model's years stay, since rules and projections read them. So do the tables' stand-ins."""
    declared, part = _part(hypothesis, document, "fleet", fleet)
    if name == "high_catches" and not declared.high:
        raise InputError(f"the fleet '{fleet}' has no high series; declare one, with its position, by with_changes")
    if declared.even_sexes and "female" in new["sex"] and (new.sel(sex="female") != new.sel(sex="male")).any():
        raise InputError(f"the fleet '{fleet}' has even_sexes; change both sexes alike, or remove that by with_changes")
    tables = (declared.high if declared.high and name == "high_catches" else declared).catches
    recorded = [row for table in tables for row in table.read().rows]
    rows = {row["year"]: dict.fromkeys(_SEXES.values(), 0.0) for row in recorded}
    for row in recorded:
        rows[row["year"]] = {sex: rows[row["year"]][sex] + row[sex] for sex in _SEXES.values()}
    sexes = [_SEXES[sex] for sex in new["sex"].values.tolist()]
    for year, catch in zip(hypothesis.year_range, new.transpose("year", "sex").values.tolist(), strict=True):
        if any(catch) or year in rows:
            rows[year] = dict.fromkeys(_SEXES.values(), 0.0) | dict(zip(sexes, catch, strict=True))
    table = _table([{"year": year, **row} for year, row in sorted(rows.items())], f"{name} of {fleet}", tables)
    (part["high"] if name == "high_catches" else part)["catches"] = table


def _effort(hypothesis: Hypothesis, document: Any, _: str, new: Any, old: Any, area: str) -> None:
    rows = [
        {"year": year, "value": value} for year, value in zip(hypothesis.year_range, new.values.tolist(), strict=True)
    ]
    declared, part = _part(hypothesis, document, "bycatch_area", area)
    part["effort"] = _table(rows, f"effort in {area}", [declared.effort] if declared.effort else [])


def _table(rows: list[dict[str, Any]], name: str, originals: list[Any]) -> dict[str, Any]:
    table = {"rows": rows, "name": f"changed {name}", "source": "The model's inputs, as they were changed in Python."}
    stand_ins = " ".join(dict.fromkeys(each.stand_in for each in originals if each.stand_in))
    return table | ({"stand_in": stand_ins} if stand_ins else {})


def _without_idle_parameters(hypothesis: Hypothesis, document: dict[str, Any]) -> Hypothesis:
    while True:
        try:
            return hypothesis._of_document(document, (), {}, None)
        except HypothesisError as error:
            idle = [fault.place[1] for fault in error.faults if fault.unfinished and fault.place[0] == "parameters"]
            if len(idle) < len(error.faults) or not set(idle) <= document["parameters"].keys():
                raise
            document["parameters"] = {name: each for name, each in document["parameters"].items() if name not in idle}


_WRITERS: dict[str, Callable[..., None]] = {
    "mixing": _mixing,
    "catches": _catches,
    "high_catches": _catches,
    "selectivity": _selectivity,
    "bycatch_selectivity": _selectivity,
    "effort": _effort,
}
