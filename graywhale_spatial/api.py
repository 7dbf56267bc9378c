"""The convenience methods of the public classes, such as `Hypothesis.build`, `Model.fit` and `Fit.report`.

Each stands for a function of a higher layer than its class, so they are all written here, on top, and added to the
class's empty base in `runtime/bases.py`. They are for users: the package itself calls the functions.

This module is loaded with the package. Each method imports its function when it is called, so that nothing loads JAX or
Matplotlib before it is needed.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from graywhale_spatial.runtime import bases

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping, Sequence
    from os import PathLike

    from matplotlib.figure import Figure

    from graywhale_spatial.diagnostics.suite import Diagnosis
    from graywhale_spatial.engine.model import Model
    from graywhale_spatial.management.outcome import Outcome
    from graywhale_spatial.management.trial_files import TrialSource
    from graywhale_spatial.results.fit import Fit

Methods = TypeVar("Methods", bound=type)


def _added_to_base(methods: Methods) -> Methods:
    """Add the methods to the empty base class of the same name, and return that class."""
    base = getattr(bases, methods.__name__)
    for name, method in vars(methods).items():
        if callable(method):
            setattr(base, name, method)
    return base


@_added_to_base
class HypothesisMethods:
    def build(self: Any) -> Model:
        """Its model, ready to simulate or to fit.

        Examples
        --------
        >>> fit.hypothesis.build()
        <Model small (year: 11, group: 2, area: 2)>
        """
        from graywhale_spatial.engine.model import build

        return build(self)

    def _repr_html_(self: Any) -> str:
        from graywhale_spatial.reporting import notebook

        return notebook.of_hypothesis(self)


@_added_to_base
class ModelMethods:
    def fit(
        self: Any,
        *,
        method: str | None = None,
        seed: int = 1,
        starts: int | None = None,
        effective_samples: int | None = None,
        draws: int | None = None,
        proposal: str | None = None,
        chains: int | None = None,
        warmup: int | None = None,
    ) -> Fit:
        """Fit it. The arguments are those of `fit`."""
        from graywhale_spatial.results.fitting import fit

        return fit(
            self,
            method=method,
            seed=seed,
            starts=starts,
            effective_samples=effective_samples,
            draws=draws,
            proposal=proposal,
            chains=chains,
            warmup=warmup,
        )


@_added_to_base
class FitMethods:
    def diagnose(
        self: Any,
        *,
        only: Sequence[str] | None = None,
        quantities: Sequence[str] | None = None,
        peels: int = 5,
        replicates: int | None = None,
        seed: int = 1,
    ) -> Diagnosis:
        """Run the diagnostics that apply. The arguments are those of `diagnose`."""
        from graywhale_spatial.diagnostics.suite import diagnose

        return diagnose(self, only=only, quantities=quantities, peels=peels, replicates=replicates, seed=seed)

    def project(
        self: Any,
        catch: float | Mapping[str, Any] | None = None,
        *,
        trial: TrialSource | None = None,
        first_year: int | None = None,
        last_year: int | None = None,
        years: int | None = None,
        effort: Mapping[str, Any] | None = None,
        depletion_levels: Sequence[float] | None = None,
        replicates: int | None = None,
        seed: int = 1,
        uncertainty: bool = True,
    ) -> Outcome:
        """Run its draws on under fixed catches. The arguments are those of `project`."""
        from graywhale_spatial.management.projection import project

        return project(
            self,
            catch,
            trial=trial,
            first_year=first_year,
            last_year=last_year,
            years=years,
            effort=effort,
            depletion_levels=depletion_levels,
            replicates=replicates,
            seed=seed,
            uncertainty=uncertainty,
        )

    def evaluate(
        self: Any,
        trial: TrialSource,
        *,
        rule: Any = None,
        replicates: int | None = None,
        seed: int = 1,
        uncertainty: bool = True,
        label: str | None = None,
    ) -> Outcome:
        """Run a closed-loop trial on its draws. The arguments are those of `evaluate`."""
        from graywhale_spatial.management.evaluation import evaluate

        return evaluate(self, trial, rule=rule, replicates=replicates, seed=seed, uncertainty=uncertainty, label=label)

    def report(
        self: Any,
        path: str | PathLike[str],
        *,
        interval: int = 90,
        status_years: Iterable[int] | None = None,
        export: str | PathLike[str] | None = None,
    ) -> Path:
        """Write its report, as one HTML file. The arguments are those of `report`."""
        from graywhale_spatial.reporting.reports import report

        return report(self, path, interval=interval, status_years=status_years, export=export)

    def plot_map(self: Any) -> Figure:
        """The figure of `plot_map`."""
        from graywhale_spatial.reporting.maps import plot_map

        return plot_map(self)

    def plot_exploitation(
        self: Any, *, names: Iterable[str] | None = None, status_years: Iterable[int] | None = None
    ) -> Figure:
        """The figure of `plot_exploitation`."""
        from graywhale_spatial.reporting.exploitation import plot_exploitation

        return plot_exploitation(self, names=names, status_years=status_years)

    def plot_structure(self: Any) -> Figure:
        """The figure of `plot_structure`."""
        from graywhale_spatial.reporting.diagram import plot_structure

        return plot_structure(self)

    def plot_trajectories(
        self: Any, quantity: str = "abundance", *, names: Iterable[str] | None = None, interval: int | None = None
    ) -> Figure:
        """The figure of `plot_trajectories`."""
        from graywhale_spatial.reporting.trajectories import plot_trajectories

        return plot_trajectories(self, quantity, names=names, interval=interval)

    def plot_catches(self: Any) -> Figure:
        """The figure of `plot_catches`."""
        from graywhale_spatial.reporting.trajectories import plot_catches

        return plot_catches(self)

    def plot_bycatch(self: Any, *, interval: int | None = None) -> Figure:
        """The figure of `plot_bycatch`."""
        from graywhale_spatial.reporting.trajectories import plot_bycatch

        return plot_bycatch(self, interval=interval)

    def plot_immigration(self: Any, *, interval: int | None = None) -> Figure:
        """The figure of `plot_immigration`."""
        from graywhale_spatial.reporting.trajectories import plot_immigration

        return plot_immigration(self, interval=interval)

    def plot_series(self: Any, *, interval: int | None = None) -> Figure:
        """The figure of `plot_series`."""
        from graywhale_spatial.reporting.observed import plot_series

        return plot_series(self, interval=interval)

    def plot_mixing(self: Any, *, interval: int | None = None) -> Figure:
        """The figure of `plot_mixing`."""
        from graywhale_spatial.reporting.observed import plot_mixing

        return plot_mixing(self, interval=interval)

    def plot_rates(self: Any, *, interval: int | None = None) -> Figure:
        """The figure of `plot_rates`."""
        from graywhale_spatial.reporting.observed import plot_rates

        return plot_rates(self, interval=interval)

    def plot_residuals(self: Any) -> Figure:
        """The figure of `plot_residuals`."""
        from graywhale_spatial.reporting.observed import plot_residuals

        return plot_residuals(self)

    def plot_predictive_checks(self: Any) -> Figure:
        """The figure of `plot_predictive_checks`."""
        from graywhale_spatial.reporting.observed import plot_predictive_checks

        return plot_predictive_checks(self)

    def plot_priors(self: Any, *, names: Iterable[str] | None = None, derived: bool = False) -> Figure:
        """The figure of `plot_priors`."""
        from graywhale_spatial.reporting.estimation import plot_priors

        return plot_priors(self, names=names, derived=derived)

    def plot_pairs(self: Any, *, names: Iterable[str] | None = None) -> Figure:
        """The figure of `plot_pairs`."""
        from graywhale_spatial.reporting.estimation import plot_pairs

        return plot_pairs(self, names=names)

    def plot_chains(self: Any, *, names: Iterable[str] | None = None) -> Figure:
        """The figure of `plot_chains`."""
        from graywhale_spatial.reporting.estimation import plot_chains

        return plot_chains(self, names=names)

    def plot_minima(self: Any) -> Figure:
        """The figure of `plot_minima`."""
        from graywhale_spatial.reporting.estimation import plot_minima

        return plot_minima(self)

    def _repr_html_(self: Any) -> str:
        from graywhale_spatial.reporting import notebook

        return notebook.of_fit(self)


@_added_to_base
class OutcomeMethods:
    def _repr_html_(self: Any) -> str:
        from graywhale_spatial.reporting import notebook

        return notebook.of_outcome(self)


@_added_to_base
class DiagnosticMethods:
    def figure(self: Any) -> Figure:
        """The main figure, as a Matplotlib figure."""
        from graywhale_spatial.reporting.diagnostics.figures import main_figure

        return main_figure(self)

    def _repr_html_(self: Any) -> str:
        from graywhale_spatial.reporting import notebook

        return notebook.of_diagnostic(self)


@_added_to_base
class DiagnosisMethods:
    def write(self: Any, folder: str | PathLike[str], *, export: bool = False) -> Path:
        """Write index.html, each table as CSV and any bootstrap.nc, in place of an earlier result. Returns the page.

        With `export`, the page's figures and tables are also written as files, in a folder of that name.
        """
        from graywhale_spatial.reporting.diagnostics.pages import write_diagnosis

        return write_diagnosis(self, Path(folder), export=export)


@_added_to_base
class ReproductionMethods:
    def save(self: Any, folder: str | PathLike[str]) -> None:
        """Write `reproduction.csv` and `index.html`."""
        from graywhale_spatial.reporting.reproduction import write_reproduction

        write_reproduction(self, Path(folder))
