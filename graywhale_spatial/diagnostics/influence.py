"""Leaving out each data set in turn, and changing its weight."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.diagnostics.refitting import Change, Refit, Refitter, outcome, refitter_of
from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, concluded
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import some

FACTORS = (0.0, 0.5, 2.0)
_FALSE_ALARMS = 0.05
_LARGE_SHIFT = 3.0
_NOTABLE = 0.05


def influence(fit: Fit, *, factors: Sequence[float] = FACTORS) -> Diagnostic:
    """Refit with each data set's weight multiplied by each factor. A factor of 0 leaves it out.

    It is flagged if the other data fit much better without a data set, or if a group's last abundance or depletion
    moves by more than three standard errors.

    Parameters
    ----------
    fit : Fit
        The fit to start from. One by maximum likelihood needs at least two data sets.
    factors : sequence of float, default (0, 0.5, 2)
        What to multiply each weight by. None may be negative.

    Returns
    -------
    Diagnostic
        `tables["left_out"]` has a row for each data set left out, and `tables["reweighted"]` the shifts under every
        factor.

    Examples
    --------
    >>> gw.influence(fit, factors=[0]).table["data_set"].tolist()
    ['index', 'count', 'share', 'dead']
    """
    if not len(factors) or not all(np.isfinite(factor) and factor >= 0 for factor in factors):
        raise InputError(f"factors must be numbers of 0 or more, not {list(factors)}")
    refitter = refitter_of(fit)
    observations = refitter.likelihood.observations
    sizes = [int(observations.counted[each.rows].sum()) for each in observations.data_sets]
    counted = [index for index, size in enumerate(sizes) if size]
    tasks = [(index, factor) for index in counted for factor in dict.fromkeys(factors) if factor or len(counted) > 1]
    if not tasks or (len(counted) == 1 and fit._is_best):
        raise NotApplicableError("it has only one data set, so there is nothing to weigh it against")
    changes = [
        Change({"weights": {observations.names[index]: observations.weights[index] * factor}}, number, errors=True)
        for number, (index, factor) in enumerate(tasks)
    ]
    refits = refitter.refits(changes, "reweighting data sets")
    done = [(*task, each) for task, each in zip(tasks, refits, strict=True) if isinstance(each, Refit)]
    shifts = pd.DataFrame(
        [row for each in done for row in _shifts(refitter, *each)],
        columns=["data_set", "factor", "quantity", "estimate", "change", "shift", "made_by"],
    )
    left_out = pd.DataFrame(
        [_left_out(refitter, index, sizes[index], refit, shifts) for index, factor, refit in done if factor == 0],
        columns=["data_set", "others_gain", "gains_most", "conflict_p", "moves_most", "change", "shift"],
    )
    left_out["conflict"] = left_out["conflict_p"] < _FALSE_ALARMS / len(counted)
    conflicts = left_out[left_out["conflict"]].sort_values("others_gain", ascending=False)
    pairs = {frozenset((row.data_set, row.gains_most)): row for row in conflicts[::-1].itertuples()}
    warnings = [
        f"{row.data_set} conflicts with {row.gains_most}: without it, the other data fit better by "
        f"{row.others_gain:.1f} log-likelihood units."
        for row in reversed(pairs.values())
    ]
    moved = shifts[shifts["shift"].abs() > _LARGE_SHIFT]
    if len(moved):
        warnings.append(f"The weight of {some(moved['data_set'])} moves {some(moved['quantity'], 3)} by over 3 SE.")
    untested = [
        f"{observations.names[index]} at {factor:g} times its weight"
        for (index, factor), refit in zip(tasks, refits, strict=True)
        if outcome(refit)
    ]
    return concluded(
        "influence",
        warnings,
        "No data set conflicts with the rest, or moves a group's status by more than its uncertainty allows.",
        {"left_out": left_out, "reweighted": shifts} if len(left_out) else {"reweighted": shifts},
        map(outcome, refits),
        remarks=[f"Untested: {some(untested)}."] if untested else [],
    )


def _shifts(refitter: Refitter, index: int, factor: float, refit: Refit) -> list[tuple]:
    """One refit's rows of changes in status: the relative `change`, and the `shift` of the log in standard errors.

    Those are the larger of the two fits'.
    """
    (before, before_sd, *_), (after, after_sd, *_) = np.maximum([refitter.base.now, refit.now], 1e-300)
    shift = np.log(after / before) / np.maximum(np.maximum(before_sd / before, after_sd / after), 1e-3)
    name = refitter.likelihood.observations.names[index]
    columns = zip(refitter.labels, after, after / before - 1, shift, strict=True)
    return [(name, factor, *each, refit.made_by) for each in columns]


def _left_out(refitter: Refitter, index: int, size: int, refit: Refit, shifts: pd.DataFrame) -> tuple:
    """The row for one data set left out, with the p-value of its conflict with the others.

    If the data agree, twice the others' gain is at most χ², with a degree for each thing that the set can move.
    """
    observations = refitter.likelihood.observations
    gains = refit.by_data_set - refitter.base.by_data_set
    gains[index] = 0.0
    degrees = max(1, min(size, refitter.likelihood.space.size))
    p_value = special.chdtrc(degrees, 2 * max(gains.sum(), 0.0))
    own = shifts[(shifts["data_set"] == observations.names[index]) & (shifts["factor"] == 0)]
    largest = own.loc[np.log1p(own["change"].clip(lower=-1 + 1e-15)).abs().idxmax(), ["quantity", "change", "shift"]]
    partner = observations.names[gains.argmax()] if gains.max() > _NOTABLE else ""
    return (observations.names[index], gains.sum(), partner, p_value, *largest)
