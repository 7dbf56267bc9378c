"""The migration of saved fits from earlier releases.

A fit passes through `migrated` when it is opened. Each step looks for what it mends, and leaves a fit of today as it
is. A saved hypothesis has every default written out, so a key that it lacks is newer than the fit.
"""

import json

import numpy as np
import xarray as xr

from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.inference.estimate import FitWarning, warnings_to_json
from graywhale_spatial.inference.methods import LAPLACE
from graywhale_spatial.results import embedding, pbr
from graywhale_spatial.results.meaning import without_meaningless
from graywhale_spatial.results.statistics import minimum_estimate
from graywhale_spatial.runtime.words import as_seen

_CAUSES_OF_DEATH = ("catch", "bycatch", "other_removals")
_AS_RELEASED = [  # A class is known by its keys, since a user's subclass may have another kind.
    ({"share_of", "absent"}, "sample_sizes", "by_row"),
    ({"detection", "releases"}, "searched", "as_in_table"),
]
_LOG_NORMAL_KINDS = ["abundance", "calves", "bycatch"]


def migrated(tree: xr.DataTree) -> xr.DataTree:
    """The fit, changed in place to today's layout."""
    for step in (
        _labels,
        _warnings,
        _inference,
        _hypothesis,
        _observations,
        _scales,
        _data_sets,
        _trajectories,
        _minimum_abundance,
    ):
        step(tree)
    return tree


def _labels(tree: xr.DataTree) -> None:
    """Labels were kept as typed, and are now spelt as a hypothesis spells them on loading."""
    for node in tree.subtree:
        for name, labels in list(node.variables.items()):
            if labels.dtype.kind == "U" and labels.ndim == 1:
                seen = [as_seen(label) for label in labels.values.tolist()]
                if seen != labels.values.tolist():
                    node[str(name)] = xr.Variable(labels.dims, seen)


def _warnings(tree: xr.DataTree) -> None:
    """A warning said whether it `fails`, and at first had no level."""
    warnings = []
    for each in json.loads(tree.attrs["notices"]):
        level = "failure" if each.get("fails") else each.get("level", "")
        warnings.append(FitWarning(each["code"], each["text"], level=level))
    tree.attrs["notices"] = warnings_to_json(warnings)


def _inference(tree: xr.DataTree) -> None:
    """Intervals and residuals cannot be worked out again without the model, so reports say which they have."""
    tree.attrs.setdefault("inference_version", 1)


def _hypothesis(tree: xr.DataTree) -> None:
    """There were no user-defined classes to describe."""
    if "outside" not in tree["hypothesis"]:
        tree["hypothesis"]["outside"] = xr.DataArray("[]")


def _observations(tree: xr.DataTree) -> None:
    """Stock shares weighed each row by its own sample size, and marks were not looked for beyond their table."""
    document = json.loads(tree["hypothesis"]["json"].item())
    for data_set in document.get("observations", {}).values():
        for own_keys, key, value in _AS_RELEASED:
            if own_keys <= data_set.keys() and key not in data_set:
                data_set[key] = value
                tree["hypothesis"]["json"] = xr.DataArray(json.dumps(document))


def _scales(tree: xr.DataTree) -> None:
    """The Laplace approximation profiled a relative series' scale inside its integral."""
    document = json.loads(tree["hypothesis"]["json"].item())
    has_scales = any(each.get("relative") for each in document.get("observations", {}).values())
    if tree.attrs["method"] == LAPLACE.name and has_scales and "scales_in_laplace" not in document:
        tree["hypothesis"]["json"] = xr.DataArray(json.dumps(document | {"scales_in_laplace": "profiled"}))


def _data_sets(tree: xr.DataTree) -> None:
    """Each density was compared as it stood, and a composition was left out one row at a time.

    For a user's kind of data, the residuals show whether its density was of logs.
    """
    data_sets = tree["data_sets"].to_dataset()
    if "log_jacobian" in data_sets:
        return
    rows = tree["residuals"].to_dataset()
    with np.errstate(all="ignore"):
        if_on_logs = np.log(rows["observed"] / rows["predicted"]) / rows["total_sd"]
    shown = rows["data_set"].values[np.isclose(if_on_logs, rows["residual"], rtol=1e-9, atol=0) & (if_on_logs != 0)]
    on_logs = data_sets["kind"].isin(_LOG_NORMAL_KINDS) | data_sets["data_set"].isin(shown)
    tree["data_sets"] = data_sets.assign(compared_on_logs=on_logs, log_jacobian=0.0 * on_logs)
    if (data_sets["kind"] == "composition").any():  # A comparison then works it out again.
        totals = tree["log_likelihood"].to_dataset()[data_sets["data_set"].values.tolist()]
        tree["log_likelihood"] = totals


def _trajectories(tree: xr.DataTree) -> None:
    """No process counted in the steady state, and a group without one had an MSYL that means nothing."""
    saved = tree["trajectories"].to_dataset()
    if "steady_processes" in saved.attrs:
        return
    hypothesis = embedding.hypothesis_of(tree["hypothesis"], tree.attrs["hypothesis_name"])
    saved = without_meaningless(saved, hypothesis).assign_attrs(steady_processes="[]")
    added = {name: each for name, each in _removals(saved, hypothesis).items() if name not in hypothesis.derived}
    tree["trajectories"] = saved.assign(added)


def _minimum_abundance(tree: xr.DataTree) -> None:
    """PBR was saved without its N_min."""
    saved = tree["trajectories"].to_dataset()
    if "pbr_minimum_abundance" not in saved:
        estimate, sd, median = saved["abundance"].isel(year=-1).sel(statistic=["estimate", "sd", "q50"]).values
        minimum = xr.full_like(saved["pbr"], np.nan).assign_attrs(long_name="N_min")
        minimum.loc["estimate"] = minimum_estimate(median, sd / np.maximum(estimate, 1e-300))
        tree["trajectories"] = saved.assign(pbr_minimum_abundance=minimum)


def _removals(saved: xr.Dataset, hypothesis: Hypothesis) -> dict[str, xr.DataArray]:
    """Removals were saved by cause, and not by process. Each cause stands for its processes."""
    causes = [name for name in _CAUSES_OF_DEATH if name in saved and name not in hypothesis.derived]
    if not causes:
        return {}
    last = hypothesis.years.to
    catches_end = min(pbr.last_records(hypothesis).values(), default=last)
    ends = [catches_end if name == "catch" else last for name in causes]
    by_cause = saved[causes].to_dataarray("process").transpose("statistic", "year", "process", "group")
    by_cause = by_cause.assign_coords(process=np.array(causes), last_record=("process", ends))
    # Estimates add up. The other statistics are known only where one cause has all the deaths.
    has_one_cause = (by_cause.sel(statistic="estimate", drop=True) > 0).sum("process") <= 1
    total = by_cause.sum("process", skipna=False).where(has_one_cause | (saved["statistic"] == "estimate"))
    return {
        "removals": total.assign_attrs(long_name="all the deaths that people cause"),
        "process_removals": by_cause.assign_attrs(long_name="animals removed by each cause"),
    }
