"""How much a Bayesian fit's conclusions depend on each prior."""

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.diagnostics.refitting import refitter_of, status_of
from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, concluded
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.words import some

_CHANGES = {"lower": (-1.0, 1.0), "higher": (1.0, 1.0), "narrower": (0.0, 2 / 3), "wider": (0.0, 1.25)}
"""The new mean and SD of the standardised parameter z, which has mean 0 and SD 1 under the declared prior."""
_SENSITIVE = 0.3
_FEWEST_EFFECTIVE = 50


def prior_sensitivity(fit: Fit) -> Diagnostic:
    """Shift each prior down and up by its own SD, narrow it and widen it, by reweighting the posterior draws.

    The changes are made to standardised parameters, so they apply to uniform priors too, and keep the bounds. It is
    flagged if the posterior mean of a group's last abundance or depletion moves by more than 0.3 of its SD.

    Parameters
    ----------
    fit : Fit
        A fit by SIR or NUTS.

    Returns
    -------
    Diagnostic
        Its `table` has each prior's largest `shift`, in posterior SDs. `tables["prior_changes"]` has them all.

    Examples
    --------
    >>> gw.prior_sensitivity(posterior).table["prior"].tolist()
    ['K', 'start']
    """
    refitter = refitter_of(fit)
    if fit._is_best:
        if fit._method.penalises_by_priors:
            raise NotApplicableError("a posterior mode has no draws to reweight; fit it by 'nuts' for this")
        raise NotApplicableError("maximum likelihood uses priors only as bounds, which identifiability covers")
    space = refitter.likelihood.space
    draws = refitter.draws
    if not space.names:
        raise NotApplicableError("it has no free parameter")
    status = status_of(refitter.sample)[:, -1].reshape(len(refitter.labels), -1)
    rows: list[tuple] = []
    outcomes: list[str | None] = []
    for name, own, z in zip(space.names, draws, space.to_z(draws), strict=False):
        values = np.vstack([status, own])
        for change, (mean, sd) in _CHANGES.items():
            weights = special.softmax(z**2 / 2 - ((z - mean) / sd) ** 2 / 2)
            effective = refitter.effective / (len(weights) * weights @ weights)
            outcomes.append(None if effective >= _FEWEST_EFFECTIVE else f"too few draws to reweight for {name}")
            moved = values @ weights
            shifts = (moved - values.mean(1)) / np.maximum(values.std(1), 1e-9 * np.abs(moved) + 1e-300)
            columns = zip([*refitter.labels, name], moved, shifts, strict=True)
            rows += [(name, change, *each, effective) for each in columns if not outcomes[-1]]
    shifts = pd.DataFrame(rows, columns=["prior", "change", "quantity", "estimate", "shift", "effective_samples"])
    of_status = shifts[shifts["quantity"] != shifts["prior"]]
    largest = of_status.loc[of_status["shift"].abs().groupby(of_status["prior"], sort=False).idxmax()]
    largest = largest.assign(flag=largest["shift"].abs() > _SENSITIVE).reset_index(drop=True)
    sensitive = [
        f"{row.prior} ({row.quantity}, by {abs(row.shift):.2f} SD)" for row in largest[largest["flag"]].itertuples()
    ]
    warnings = []
    if sensitive:
        warnings.append(
            f"Status depends on the prior for {some(sensitive)}: justify these priors, or report alternatives."
        )
    otherwise = ""
    if len(largest):
        most = largest["shift"].abs().max()
        otherwise = f"No change to a prior moves a group's status by more than {most:.2f} posterior SD."
    tables = {"prior_sensitivity": largest, "prior_changes": shifts}
    return concluded("prior_sensitivity", warnings, otherwise, tables, outcomes)
