"""Every diagnostic that applies to a fit, in one call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from graywhale_spatial.diagnostics import profiles, simulation
from graywhale_spatial.diagnostics.identifiability import identifiability
from graywhale_spatial.diagnostics.influence import influence
from graywhale_spatial.diagnostics.priors import prior_sensitivity
from graywhale_spatial.diagnostics.residuals import residual_tests
from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, require_fitted
from graywhale_spatial.diagnostics.retrospective import PEELS, retrospective
from graywhale_spatial.inference.estimate import require_count
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import FitError, InputError, suggest
from graywhale_spatial.runtime.randomness import stream


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """`results` by the diagnostic's name; and the reasons for those that were `skipped`, or that `failed` outright."""

    fit: Fit
    results: dict[str, Diagnostic]
    skipped: dict[str, str]
    failed: dict[str, str]

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write index.html, each table as CSV, and any bootstrap.nc. Returns the page's path."""
        from graywhale_spatial.reporting.diagnostics.pages import write_diagnosis

        return write_diagnosis(self, Path(folder))


def diagnose(
    fit: Fit,
    *,
    only: Sequence[str] | None = None,
    quantities: Sequence[str] | None = None,
    peels: int = PEELS,
    replicates: int | None = None,
    seed: int = 1,
) -> Diagnosis:
    """Run the diagnostics, or `only` those named. `quantities` are the ones to profile.

    The bootstrap and the self-test share their `replicates`; 0 skips both, and is the default for NUTS.
    """
    require_fitted(fit)
    replicates = 0 if replicates is None and fit.method == "nuts" else replicates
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
    diagnosis = Diagnosis(fit, {}, {}, {})
    for name, run in runs.items():
        try:
            if name not in wanted:
                raise NotApplicableError("it was not asked for")
            if replicates == 0 and (name == "self_test" or (name == "bootstrap" and fit.method == "ml")):
                raise NotApplicableError("each replicate is a whole new fit; ask for some replicates to run it")
            diagnosis.results[name] = run()
        except NotApplicableError as error:
            diagnosis.skipped[name] = str(error)
        except FitError as error:
            diagnosis.failed[name] = str(error)
    return diagnosis


def _check(
    fit: Fit,
    wanted: list[str],
    known: list[str],
    quantities: Sequence[str] | None,
    peels: int,
    replicates: int | None,
    seed: int,
) -> None:
    """Bad options are refused before any long work."""
    for name in wanted:
        if name not in known:
            raise InputError(f"no diagnostic '{name}'; {suggest(name, known)}")
    require_count("peels", peels, 1, limits.YEARS)
    require_count("replicates (if not 0)", replicates or 2, 2, limits.REPLICATES)
    stream(seed)
    for quantity in [quantities] if isinstance(quantities, str) else quantities or ():
        profiles.target_of(fit, quantity)
