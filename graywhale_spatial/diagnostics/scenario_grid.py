"""Every hypothesis under every combination of scenarios, fitted into a folder that later runs resume from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from graywhale_spatial.declarations.faults import HypothesisError
from graywhale_spatial.diagnostics import criteria, differences, fit_warnings, status
from graywhale_spatial.diagnostics.result import Diagnostic, concluded
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.loading import Source, load
from graywhale_spatial.hypothesis.naming import distinct_names
from graywhale_spatial.io import files
from graywhale_spatial.io.folders import require_room
from graywhale_spatial.io.result_kinds import Kind
from graywhale_spatial.results import fitting, shared_data
from graywhale_spatial.results.fit import Fit, open_fit
from graywhale_spatial.results.folder import write_folder
from graywhale_spatial.results.identity import identity
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import FitError, InputError, require_count, suggest
from graywhale_spatial.runtime.words import some

BASE = "base"
HYPOTHESIS = "choice of hypothesis"
_KEY = "fitted_from"
_MATTERS = 0.1
_MOST_RANKING_WARNINGS = 2


@dataclass
class Cell:
    """One hypothesis under some scenarios. Its `state` ends as "fitted", "kept", "failed" or "does not apply"."""

    base: str
    scenarios: tuple[str, ...]
    hypothesis: Hypothesis | None = None
    state: str = "does not apply"
    reason: str = ""
    folder: str = ""
    fit: Fit | None = None


def grid(
    hypotheses: Iterable[Source],
    scenarios: Sequence[str] | None = None,
    *,
    out: str | PathLike[str],
    at_most: int | None = None,
    changes: Mapping[str, Any] | None = None,
    method: str | None = None,
    seed: int = 1,
    starts: int | None = None,
    effective_samples: int | None = None,
    tell: Callable[[str], Any] | None = None,
) -> Diagnostic:
    """Fit each hypothesis under every combination of scenarios.

    Each fit is saved as soon as it is made. One that is already there is kept if its hypothesis, data, options and
    code are unchanged.

    Parameters
    ----------
    hypotheses : iterable of str, path, dict or Hypothesis
        Each as for `load`. Files of one name are told apart by their folders.
    scenarios : sequence of str, optional
        Default: all that the hypotheses declare.
    out : str or path
        Gets a folder for each fit.
    at_most : int, optional
        The most scenarios to combine in one fit. Default: all of them.
    changes : mapping, optional
        As for `load`, for every fit.
    method, seed, starts, effective_samples : optional
        As for `fit`.
    tell : callable, optional
        Is given a line about each cell when it is done.

    Returns
    -------
    Diagnostic
        With the tables "grid", "effects", "warnings" and "differences". It is flagged if a fit failed, did not converge
        or has a serious warning, or if `compare` would flag a difference between cells with the same data.

    Examples
    --------
    >>> harsh = fit.hypothesis.with_changes({"scenarios.harsh.events.die_off.survival": 0.9})
    >>> result = gw.grid([harsh], out="grid", starts=2)
    >>> [each.name for each in result.fits]
    ['small', 'small:harsh']
    """
    cells = _cells(hypotheses, scenarios, at_most, changes)
    options = {"method": method, "seed": seed, "starts": starts, "effective_samples": effective_samples}
    files.require_writable(Path(out))
    wanted = [(cell, cell.hypothesis) for cell in cells if cell.hypothesis]
    folders = files.distinct_folder_names(hypothesis.name for _, hypothesis in wanted)
    for number, ((cell, hypothesis), folder) in enumerate(zip(wanted, folders, strict=True), 1):
        _fill(cell, hypothesis, Path(out) / folder, options)
        if tell:
            verdict = cell.fit.verdict if cell.fit else cell.reason
            tell(f"{number}/{len(wanted)} {hypothesis.name}: {cell.state}, {verdict}")
    fits = {cell.folder: cell.fit for cell in cells if cell.fit}
    if not fits:
        raise FitError(f"no cell of the grid could be fitted: {wanted[0][0].reason}")
    table = _table(cells, status.trajectories(fits, status.last_common_year(fits)))
    split, ranking_warnings, rests_on = _scrutiny(fits, table)
    table["rests_on"] = [rests_on.get(folder, "") for folder in table["folder"]]
    named = {fit.name: fit for fit in fits.values()}
    loose = sorted({group for fit in fits.values() for group in _of_unknown_capacity(fit)})
    is_noise = (table["quantity"] == "depletion") & table["group"].isin(loose)
    effects = _effects(cells, table[~is_noise & (table["quantity"] != "abundance_trend")])  # A trend has no ratios.
    unconverged = [fit.name for fit in fits.values() if fit.verdict == "not converged"]
    failed = [f"{hypothesis.name} failed: {cell.reason}." for cell, hypothesis in wanted if not cell.fit]
    warnings = failed[:3]
    if unconverged:
        warnings.append(f"{some(unconverged)} did not converge, and so count in no effect; fit with more effort.")
    warnings += ranking_warnings[:_MOST_RANKING_WARNINGS] + fit_warnings.serious(named, named)
    remarks = [_verdict(effects)] if warnings else []
    if len(ranking_warnings) > _MOST_RANKING_WARNINGS:
        remarks.append("The column rests_on of the grid has the other warnings about its ranking.")
    ranked = table["folder"][table["delta"].notna()].unique()
    if any(fits[folder]._method.is_ranked_by_evidence for folder in ranked):
        remarks.append("Evidence depends on the widths of the priors; `compare` shows by how much.")
    if loose:
        remarks.append(f"The depletion of {some(loose)} is left out of the effects, since the data do not determine K.")
    if kept := sum(cell.state == "kept" for cell in cells):
        remarks.append(f"{kept} of {len(wanted)} fits were kept from an earlier run.")
    return concluded(
        "grid",
        warnings,
        _verdict(effects),
        {"grid": table, "effects": effects, "warnings": fit_warnings.table(named), "differences": split},
        [None if cell.fit else "the fit failed" for cell, _ in wanted if cell.state != "kept"],
        remarks=remarks,
        fits=list(fits.values()),
    )


def _cells(
    sources: Iterable[Source], scenarios: Sequence[str] | None, at_most: int | None, changes: Mapping[str, Any] | None
) -> list[Cell]:
    sources = [sources] if isinstance(sources, str | PathLike | Mapping | Hypothesis) else list(sources)
    bases = [load(each) for each in sources]
    changes = dict(changes or {})
    if (renamed := changes.pop("name", None)) is not None:
        if len(bases) != 1:
            raise InputError("a change of 'name' would give every hypothesis the same one; name each in its own file")
        labels = [bases[0].with_changes({"name": renamed}).name]
    else:
        labels = distinct_names([base.name for base in bases], sources)
    if not bases or len(set(map(str.casefold, labels))) < len(bases):
        raise InputError("give one or more hypotheses, each with a name of its own")
    declared = list(dict.fromkeys(name for base in bases for name in base.scenarios))
    asked = declared if scenarios is None else [scenarios] if isinstance(scenarios, str) else scenarios
    for name in asked:
        if name not in declared:
            raise InputError(f"none of these hypotheses has a scenario '{name}'; {suggest(name, declared)}")
    names = [name for name in declared if name in asked]  # in one order, so that a later run finds the same folders
    require_count("at_most", 0 if at_most is None else at_most, 0, limits.GRID_CELLS)
    sizes = range(1 + min(len(names), len(names) if at_most is None else at_most))
    if (count := len(bases) * sum(comb(len(names), size) for size in sizes)) > limits.GRID_CELLS:
        raise InputError(f"{count:,} fits are too many for one grid; choose scenarios, or combine fewer with --at-most")
    chosen = [each for size in sizes for each in combinations(names, size)]
    return [_cell(*given, each, changes) for given in zip(sources, bases, labels, strict=True) for each in chosen]


def _cell(source: Source, base: Hypothesis, label: str, scenarios: tuple[str, ...], changes: Mapping[str, Any]) -> Cell:
    """The cell of some scenarios. One that is invalid alone is an error; those that only clash make no fit."""
    if missing := [name for name in scenarios if name not in base.scenarios]:
        return Cell(label, scenarios, reason=f"it has no scenario {some(missing)}")
    name = label
    if scenarios:
        name += ("+" if ":" in label else ":") + "+".join(scenarios)
    try:
        return Cell(label, scenarios, load(source, scenarios=scenarios, changes=changes, name=name))
    except HypothesisError as error:
        if len(scenarios) < 2:
            raise
        return Cell(label, scenarios, reason=" ".join(str(error).split()))


def _fill(cell: Cell, hypothesis: Hypothesis, folder: Path, options: dict[str, Any]) -> None:
    key = identity(hypothesis, **(options | {"method": options["method"] or hypothesis.method}))
    cell.folder = folder.name
    try:
        saved = open_fit(folder / "fit.nc")
        if saved.tree.attrs.get(_KEY) == key:
            cell.fit = saved
            cell.state = "kept"
            return
    except InputError:  # There is none yet, or it is damaged.
        pass
    require_room(folder, Kind.FIT)
    try:
        fit = fitting.fit(hypothesis, **options)
    except FitError as error:
        cell.state = "failed"
        cell.reason = str(error).rstrip(".")
        return
    fit.tree.attrs[_KEY] = key
    write_folder(fit, folder, part_of=Kind.GRID)
    cell.fit = fit
    cell.state = "fitted"


def _table(cells: list[Cell], statuses: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell, quantity and group. `delta` is above the best of the cells with the same data and method."""
    fits = [cell.fit for cell in cells if cell.fit]
    letters = iter(shared_data.data_letters(fits))
    table = pd.DataFrame(
        {
            "hypothesis": cell.base,
            "scenario": "+".join(cell.scenarios) or BASE,
            "state": cell.state,
            "verdict": cell.fit.verdict if cell.fit else cell.reason,
            "method": cell.fit.method if cell.fit else "",
            "data": next(letters) if cell.fit else "",
            "delta": criteria.criterion(cell.fit, criteria.basis_of([cell.fit])) if cell.fit else np.nan,
            "folder": cell.folder if cell.fit else "",
        }
        for cell in cells
    )
    alike = table.groupby(["data", "method"])["delta"]
    table["delta"] = (table["delta"] - alike.transform("min")).where(alike.transform("count") > 1)
    return table.merge(statuses.rename(columns={"hypothesis": "folder"}), "left", "folder").astype({"year": "Int64"})


def _scrutiny(fits: dict[str, Fit], table: pd.DataFrame) -> tuple[pd.DataFrame, list[str], dict[str, str]]:
    """For the cells that are ranked together: the differences by data set, the warnings, and their names by folder."""
    parts = []
    ranking_warnings = []
    rests_on: dict[str, str] = {}
    for _, folders in table.dropna(subset="delta").groupby(["data", "method"])["folder"].unique().items():
        alike = {fits[folder].name: fits[folder] for folder in folders}
        found = differences.scrutinise(alike, criteria.basis_of(alike.values()))
        parts.append(found.tables["differences"])
        ranking_warnings += found.warnings
        rests_on |= dict(zip(folders, found.rests_on.values(), strict=True))
    empty = pd.DataFrame(columns=["hypothesis", "best", "source", "observations", "difference"])
    return pd.concat(parts or [empty], ignore_index=True), ranking_warnings, rests_on


def _of_unknown_capacity(fit: Fit) -> list[str]:
    """The groups whose K a best fit puts anywhere on a ridge. Changes in their depletion would be mere noise."""
    if not fit._is_best:
        return []
    flat = fit.tree["optimisation"].to_dataset()["undetermined"].to_series()
    return [name for name, group in fit.hypothesis.groups.items() if group.capacity in flat.index[flat > 0].tolist()]


def _effects(cells: list[Cell], table: pd.DataFrame) -> pd.DataFrame:
    """The relative change in status between each two converged cells that differ in one thing, the greatest first.

    A scenario's change is from the cell without it, and a hypothesis's from the one given before it.
    """
    sound = [cell for cell in cells if cell.fit and cell.fit.verdict != "not converged"]
    estimates = {name: rows.set_index(["quantity", "group"])["estimate"] for name, rows in table.groupby("folder")}
    rows = []
    for one, other in combinations(sound, 2):
        added = set(other.scenarios) ^ set(one.scenarios)
        if len(added) + (one.base != other.base) == 1:
            changes = (estimates[other.folder] / estimates[one.folder].where(lambda each: each > 0) - 1).dropna()
            rows += [(next(iter(added), HYPOTHESIS), *place, change) for place, change in changes.items()]
    pairs = pd.DataFrame(rows, columns=["factor", "quantity", "group", "change"]).astype({"change": float})
    pairs["size"] = np.abs(np.log1p(pairs["change"].clip(lower=-1 + 1e-15)))
    effects = pairs.groupby(["factor", "quantity", "group"], sort=False).agg(
        pairs=("size", "size"), typical=("size", "mean"), lowest=("change", "min"), highest=("change", "max")
    )
    effects["typical"] = np.expm1(effects["typical"])
    return effects.sort_values("typical", ascending=False, kind="stable").reset_index()


def _verdict(effects: pd.DataFrame) -> str:
    if effects.empty:
        return "There are too few converged fits to say what matters."
    largest = effects.drop_duplicates("factor")
    parts = [
        f"{row.factor} ({row.quantity} of {row.group}, typically by {row.typical:.0%})"
        for row in largest[largest["typical"] > _MATTERS].itertuples()
    ]
    minor = largest["factor"][largest["typical"] <= _MATTERS]
    sentences = [f"Status is moved most by {some(parts)}."] if parts else []
    if len(minor):
        sentences.append(f"No group's status typically moves by more than {_MATTERS:.0%} with {some(minor)}.")
    return " ".join(sentences)
