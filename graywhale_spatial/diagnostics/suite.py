"""Every diagnostic that applies to a fit, in one call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from graywhale_spatial.diagnostics import profiles, simulation
from graywhale_spatial.diagnostics.identifiability import identifiability
from graywhale_spatial.diagnostics.influence import influence
from graywhale_spatial.diagnostics.priors import prior_sensitivity
from graywhale_spatial.diagnostics.refitting import refitter_of
from graywhale_spatial.diagnostics.residuals import residual_tests
from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, require_fitted
from graywhale_spatial.diagnostics.retrospective import PEELS, retrospective
from graywhale_spatial.inference.best_fit.conditional_mode import AtConditionalMode
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.identity import identity
from graywhale_spatial.runtime import blas, limits
from graywhale_spatial.runtime.bases import DiagnosisMethods
from graywhale_spatial.runtime.checkpoints import checkpointed
from graywhale_spatial.runtime.errors import FitError, InputError, require_count, suggest
from graywhale_spatial.runtime.randomness import stream

_SLOW_HESSIAN = 1e6


@dataclass(frozen=True, eq=False)
class Diagnosis(DiagnosisMethods):
    """The diagnostics of one fit: `results` by name, and the reasons for those that were `skipped` or that `failed`."""

    fit: Fit
    results: dict[str, Diagnostic]
    skipped: dict[str, str]
    failed: dict[str, str]


@blas.one_thread()
def diagnose(
    fit: Fit,
    *,
    only: Sequence[str] | None = None,
    quantities: Sequence[str] | None = None,
    peels: int = PEELS,
    replicates: int | None = None,
    seed: int = 1,
) -> Diagnosis:
    """Run every diagnostic that applies to a fit.

    Those that would take hours run only if they are named: what refits by NUTS or a large Laplace
    approximation, and what needs profiles of a likelihood with jumps.

    Parameters
    ----------
    fit : Fit
        A fit to data.
    only : sequence of str, optional
        Run only these: "residual_tests", "identifiability", "profile", "retrospective", "influence", "bootstrap",
        "self_test" or "prior_sensitivity".
    quantities : sequence of str, optional
        What to profile, as for `profile`.
    peels : int, default 5
        The years of data that the retrospective removes.
    replicates : int, optional
        The simulated data sets that the bootstrap and the self-test share; 0 skips both.
    seed : int, default 1
        The same seed gives the same answer.

    Returns
    -------
    Diagnosis
        `results` holds each `Diagnostic` by name. `skipped` and `failed` give the reasons for the others, and
        `write(folder)` writes a page with its tables.

    Examples
    --------
    >>> diagnosis = gw.diagnose(fit, only=["residual_tests"])
    >>> list(diagnosis.results), diagnosis.skipped["bootstrap"]
    (['residual_tests'], 'it was not asked for')
    """
    require_fitted(fit)
    runs: dict[str, Callable[[], Diagnostic]] = {
        "residual_tests": lambda: residual_tests(fit),
        "identifiability": lambda: identifiability(fit),
        "profile": lambda: profiles.profile(fit, quantities),
        "retrospective": lambda: retrospective(fit, peels=peels),
        "influence": lambda: influence(fit),
        "bootstrap": lambda: simulation.bootstrap(fit, replicates=replicates, seed=seed),
        "self_test": lambda: simulation.self_test(fit, replicates=replicates, seed=seed),
        "prior_sensitivity": lambda: prior_sensitivity(fit),
    }
    wanted = [only] if isinstance(only, str) else list(only or runs)
    _check(fit, wanted, list(runs), quantities, peels, replicates, seed)
    skipped = {name: "it was not asked for" for name in runs if name not in wanted}
    skipped = ({} if only else _costly(fit, quantities, replicates)) | skipped
    if replicates == 0:
        skipped = dict.fromkeys(("bootstrap", "self_test"), "no replicates were asked for") | skipped
    diagnosis = Diagnosis(fit, {}, skipped, {})
    digest = partial(identity, fit, only=wanted, quantities=quantities, peels=peels, replicates=replicates, seed=seed)
    with checkpointed(f"The diagnosis of {fit.name}", digest, "diagnostics"):
        for name, run in runs.items():
            if name in skipped:
                continue
            try:
                diagnosis.results[name] = run()
            except NotApplicableError as error:
                diagnosis.skipped[name] = str(error)
            except FitError as error:
                diagnosis.failed[name] = str(error)
    return diagnosis


def _costly(fit: Fit, quantities: Sequence[str] | None, replicates: int | None) -> dict[str, str]:
    """The diagnostics that are left out by default, and why. Naming `quantities` or `replicates` asks for their own."""
    likelihood = refitter_of(fit).likelihood
    profile = [] if quantities else ["profile"]
    reasons: dict[str, str] = {}
    if likelihood.has_jumps:
        names = [*profile, "identifiability"] if fit._is_best else profile
        reasons |= dict.fromkeys(names, "the likelihood has jumps, so each point of a profile is a whole new search")
    if likelihood.integrates_deviations and _work_of_a_hessian(fit) > _SLOW_HESSIAN:
        names = [*profile, "identifiability", "retrospective", "influence"]
        if not replicates:
            names += ["bootstrap", "self_test"]
        reasons |= dict.fromkeys(names, "each of its refits under the Laplace approximation may take minutes")
    if fit._method.has_chains:
        names = ["retrospective", "influence"]
        if not replicates:
            names.append("self_test")
        reasons |= dict.fromkeys(names, "each of its refits may be a whole new run of NUTS")
    return {name: f"{reason}; ask for it with --only {name}" for name, reason in reasons.items()}


def _work_of_a_hessian(fit: Fit) -> int:
    """The work of one Hessian: the directions that it takes, times the numbers that one run steps through."""
    likelihood = refitter_of(fit).likelihood
    model = likelihood.model
    cells = np.prod(model.structure.sizes(("group", "sex", "age"))) * len(model.space.years)
    return int(AtConditionalMode(likelihood).effects_hessian(likelihood.near).width * cells)


def _check(
    fit: Fit,
    wanted: list[str],
    known: list[str],
    quantities: Sequence[str] | None,
    peels: int,
    replicates: int | None,
    seed: int,
) -> None:
    """Refuse bad options before any long work."""
    for name in wanted:
        if name not in known:
            raise InputError(f"no diagnostic '{name}'; {suggest(name, known)}")
    require_count("peels", peels, 1, limits.YEARS)
    require_count("replicates (if not 0)", replicates or 2, 2, limits.REPLICATES)
    stream(seed)
    for quantity in [quantities] if isinstance(quantities, str) else quantities or ():
        profiles.target_of(fit, quantity)
