"""What a fit can do. Each method is the public function of its name, which is imported only when it is called."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import graywhale_spatial as gw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from graywhale_spatial.diagnostics.suite import Diagnosis
    from graywhale_spatial.management.trial_files import TrialSource


class Actions:
    def diagnose(
        self: Any,
        *,
        only: Sequence[str] | None = None,
        quantities: Sequence[str] | None = None,
        peels: int = 5,
        replicates: int | None = None,
        seed: int = 1,
    ) -> "Diagnosis":
        """Run the diagnostics that apply. The arguments are those of `diagnose`."""
        return gw.diagnose(self, only=only, quantities=quantities, peels=peels, replicates=replicates, seed=seed)

    def project(
        self: Any,
        catch: float | Mapping[str, Any] | None = None,
        *,
        trial: "TrialSource | None" = None,
        first_year: int | None = None,
        last_year: int | None = None,
        years: int | None = None,
        effort: Mapping[str, Any] | None = None,
        depletion_levels: Sequence[float] | None = None,
        replicates: int | None = None,
        seed: int = 1,
        uncertainty: bool = False,
    ) -> "gw.Outcome":
        """Run its draws on under fixed catches. The arguments are those of `project`."""
        return gw.project(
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
        trial: "TrialSource",
        *,
        rule: Any = None,
        replicates: int | None = None,
        seed: int = 1,
        uncertainty: bool = False,
        label: str | None = None,
    ) -> "gw.Outcome":
        """Run a closed-loop trial on its draws. The arguments are those of `evaluate`."""
        return gw.evaluate(
            self, trial, rule=rule, replicates=replicates, seed=seed, uncertainty=uncertainty, label=label
        )

    def report(
        self: Any,
        path: str | PathLike[str],
        *,
        interval: int = 90,
        status_years: Iterable[int] | None = None,
        export: str | PathLike[str] | None = None,
    ) -> Path:
        """Write its report, as one HTML file. The arguments are those of `report`."""
        return gw.report(self, path, interval=interval, status_years=status_years, export=export)

    def plot_map(self: Any) -> "Figure":
        """As `plot_map`."""
        return gw.plot_map(self)

    def plot_exploitation(
        self: Any, *, names: Iterable[str] | None = None, status_years: Iterable[int] | None = None
    ) -> "Figure":
        """As `plot_exploitation`."""
        return gw.plot_exploitation(self, names=names, status_years=status_years)

    def plot_structure(self: Any) -> "Figure":
        """As `plot_structure`."""
        return gw.plot_structure(self)

    def plot_trajectories(
        self: Any, quantity: str = "abundance", *, names: Iterable[str] | None = None, interval: int | None = None
    ) -> "Figure":
        """As `plot_trajectories`."""
        return gw.plot_trajectories(self, quantity, names=names, interval=interval)

    def plot_catches(self: Any) -> "Figure":
        """As `plot_catches`."""
        return gw.plot_catches(self)

    def plot_bycatch(self: Any, *, interval: int | None = None) -> "Figure":
        """As `plot_bycatch`."""
        return gw.plot_bycatch(self, interval=interval)

    def plot_immigration(self: Any, *, interval: int | None = None) -> "Figure":
        """As `plot_immigration`."""
        return gw.plot_immigration(self, interval=interval)

    def plot_series(self: Any, *, interval: int | None = None) -> "Figure":
        """As `plot_series`."""
        return gw.plot_series(self, interval=interval)

    def plot_mixing(self: Any, *, interval: int | None = None) -> "Figure":
        """As `plot_mixing`."""
        return gw.plot_mixing(self, interval=interval)

    def plot_rates(self: Any, *, interval: int | None = None) -> "Figure":
        """As `plot_rates`."""
        return gw.plot_rates(self, interval=interval)

    def plot_residuals(self: Any) -> "Figure":
        """As `plot_residuals`."""
        return gw.plot_residuals(self)

    def plot_predictive_checks(self: Any) -> "Figure":
        """As `plot_predictive_checks`."""
        return gw.plot_predictive_checks(self)

    def plot_priors(self: Any, *, names: Iterable[str] | None = None, derived: bool = False) -> "Figure":
        """As `plot_priors`."""
        return gw.plot_priors(self, names=names, derived=derived)

    def plot_pairs(self: Any, *, names: Iterable[str] | None = None) -> "Figure":
        """As `plot_pairs`."""
        return gw.plot_pairs(self, names=names)

    def plot_chains(self: Any, *, names: Iterable[str] | None = None) -> "Figure":
        """As `plot_chains`."""
        return gw.plot_chains(self, names=names)

    def plot_minima(self: Any) -> "Figure":
        """As `plot_minima`."""
        return gw.plot_minima(self)
