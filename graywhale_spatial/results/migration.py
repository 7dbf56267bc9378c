"""The migration of saved fits: all that is known of how earlier releases differ from today's.

A fit passes through `migrated` when it is opened, so no other code asks how old it is. Each step looks for what it
mends, and leaves a fit of today as it is. A saved hypothesis has every default written out, so a key that it lacks is
newer than the fit.
"""

import json

import numpy as np
import xarray as xr

from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.inference.estimate import FitWarning, warnings_to_json
from graywhale_spatial.results import embedding, pbr
from graywhale_spatial.results.meaning import without_meaningless
from graywhale_spatial.runtime.words import as_seen

_CAUSES_OF_DEATH = ("catch", "bycatch", "other_removals")


def migrated(tree: xr.DataTree) -> xr.DataTree:
    """The fit, changed in place to today's layout."""
    for step in (_labels, _warnings, _inference, _hypothesis, _trajectories):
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


def _trajectories(tree: xr.DataTree) -> None:
    """No process counted in the steady state, and a group without one had an MSYL that means nothing."""
    saved = tree["trajectories"].to_dataset()
    if "steady_processes" in saved.attrs:
        return
    hypothesis = embedding.hypothesis_of(tree["hypothesis"], tree.attrs["hypothesis_name"])
    saved = without_meaningless(saved, hypothesis).assign_attrs(steady_processes="[]")
    tree["trajectories"] = saved.assign(_removals(saved, hypothesis))


def _removals(saved: xr.Dataset, hypothesis: Hypothesis) -> dict[str, xr.DataArray]:
    """Removals were saved by cause, and not by process. Each cause stands for its processes."""
    causes = [name for name in _CAUSES_OF_DEATH if name in saved]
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
