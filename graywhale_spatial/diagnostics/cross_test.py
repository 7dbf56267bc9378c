"""The cross-test: could data like ours tell these hypotheses apart at all?"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from graywhale_spatial.diagnostics import criteria
from graywhale_spatial.diagnostics.comparison import named
from graywhale_spatial.diagnostics.refitting import Change, Refit, outcome, refitter_of
from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, concluded
from graywhale_spatial.results import pointwise, shared_data
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import FitError, require_count
from graywhale_spatial.runtime.words import some

REPLICATES = 20
_RECOGNISED = 0.7


def cross_test(fits: Iterable[Fit], *, replicates: int = REPLICATES, seed: int = 1) -> Diagnostic:
    """Simulate the shared observations under each fit in turn, refit every hypothesis, and see which one wins.

    The winner has the lowest AIC, or for Bayesian fits the highest evidence. It is flagged if some hypothesis wins
    less than 70% of the time when it is true.

    Parameters
    ----------
    fits : iterable of Fit
        Two or more that share some observations: all best fits, or all by SIR or NUTS.
    replicates : int, default 20
        How many sets of data to simulate under each.
    seed : int, default 1
        The seed of the simulated data.

    Returns
    -------
    Diagnostic
        Its `table` has, for each `truth` and each hypothesis `fitted`, the share of replicates in which that one is
        `chosen`.

    Examples
    --------
    >>> other = gw.fit(gw.load(fit.hypothesis, changes={"start": 0.9}, name="nearly-full"))
    >>> table = gw.cross_test([fit, other], replicates=5).table
    >>> table["fitted"].tolist()
    ['small', 'nearly-full', 'small', 'nearly-full']
    """
    given = named(fits)
    require_count("replicates", replicates, 1, limits.REPLICATES)
    if criteria.basis_of(given.values(), "evidence") not in (criteria.AIC, criteria.EVIDENCE):
        raise NotApplicableError("choosing a winner needs best fits that AIC can rank, or samples with their evidence")
    rows = shared_data.shared_rows(list(given.values()))
    if not rows.size:
        raise NotApplicableError("these fits share no observation")
    simulated = [
        refitter_of(fit).simulated(seed, f"cross-test {index}", number)[1][own]
        for index, (fit, own) in enumerate(zip(given.values(), rows, strict=True))
        for number in range(replicates)
    ]
    refits = [_refits(fit, own, simulated) for fit, own in zip(given.values(), rows, strict=True)]
    criterion = np.array(
        [
            [2 * each.objective + 2 * _parameters(fit, own) if isinstance(each, Refit) else np.nan for each in found]
            for fit, own, found in zip(given.values(), rows, refits, strict=True)
        ]
    ).T.reshape(len(given), replicates, len(given))
    table = pd.DataFrame(
        [row for truth, each in zip(given, criterion, strict=True) for row in _contest(truth, list(given), each)],
        columns=["truth", "fitted", "replicates", "chosen", "median_delta"],
    )
    own = table[table["truth"] == table["fitted"]]
    confused_with = table[table["truth"] != table["fitted"]].sort_values("chosen").groupby("truth")["fitted"].last()
    confused = [
        f"when {row.truth} is true it is chosen {row.chosen:.0%} of the time "
        f"(it is most confused with {confused_with[row.truth]})"
        for row in own[own["chosen"] < _RECOGNISED].itertuples()
    ]
    return concluded(
        "cross_test",
        [f"Data like these cannot reliably tell the hypotheses apart: {some(confused)}."] if confused else [],
        f"Data like these can tell the hypotheses apart: each is chosen in at least {own['chosen'].min():.0%} of the "
        "cases where it is true.",
        {"cross_test": table},
        [outcome(each) for found in refits for each in found],
        remarks=[f"This is from {replicates} simulations under each, of the {rows.shape[1]} shared observations."],
    )


def _refits(fit: Fit, rows: np.ndarray, simulated: list[np.ndarray]) -> list[Refit | str]:
    """The refits, whose objectives are of densities that can be compared."""
    observed = np.tile(fit.residuals["observed"].to_numpy(), (len(simulated), 1))
    observed[:, rows] = simulated
    used = shared_data.mask_of(fit, rows)
    changes = [Change({"observed": each, "used": used}, number) for number, each in enumerate(observed)]
    refitter = refitter_of(fit)
    refits = refitter.refits(changes, "cross-test")
    for number, (change, refit) in enumerate(zip(changes, refits, strict=True)):
        if isinstance(refit, Refit):
            gains = pointwise.log_jacobians(
                refitter.likelihood.with_observations(**change.data), refit.misfit["on_logs"]
            )
            refits[number] = replace(refit, objective=refit.objective - gains.sum())
    return refits


def _parameters(fit: Fit, rows: np.ndarray) -> float:
    """What AIC counts, with the scale of each relative series that is used. Evidence needs no such count."""
    observations = refitter_of(fit).likelihood.observations
    used = shared_data.mask_of(fit, rows)
    unused = observations.scales(observations.counted) - observations.scales(used)
    return criteria.charged(fit) - unused if fit._is_best else 0


def _contest(truth: str, names: list[str], criterion: np.ndarray) -> list[tuple]:
    """The table's rows for one truth, from the criterion [replicate, fitted].

    A replicate counts only if all its refits succeeded. Ties share the win.
    """
    whole = criterion[np.isfinite(criterion).all(1)]
    if not len(whole):
        raise FitError(
            f"a refit failed in each of the {len(criterion)} simulations under {truth}; diagnose each fit alone"
        )
    wins = whole < whole.min(1, keepdims=True) + 0.02
    shares = (wins / wins.sum(1, keepdims=True)).mean(0)
    deltas = np.median(whole - whole[:, [names.index(truth)]], 0)
    return [(truth, name, len(whole), *each) for name, *each in zip(names, shares, deltas, strict=True)]
