"""Whale population models with several stocks that mix in space.

The names below are the public interface. Each is imported when first used, so that light commands start fast.
"""

from importlib import import_module
from typing import Any

_PUBLIC = {
    "runtime.cluster": ("workers",),
    "runtime.errors": ("FitError", "InputError"),
    "runtime.progress": ("showing_progress",),
    "tables": ("read_table",),
    "hypothesis.base": ("AreaName", "Count", "GroupName", "NonNegative", "Number", "Positive", "Share", "Span", "Year"),
    "hypothesis.biology": ("Density", "Inertia", "InheritedMaturity", "LifeHistory", "Maturity", "Productivity"),
    "hypothesis.declaration": ("Hypothesis", "Years"),
    "hypothesis.derived": ("Derived", "Reporting", "StrikeBlock"),
    "hypothesis.faults": ("HypothesisError",),
    "hypothesis.loading": ("load", "shipped_names"),
    "hypothesis.observations.abundance": ("Abundance", "SharedCovariance", "VarianceByDensity"),
    "hypothesis.observations.bycatch": ("BycatchEstimates",),
    "hypothesis.observations.calves": ("Calves",),
    "hypothesis.observations.deaths": ("Strandings",),
    "hypothesis.observations.environment": ("EnvironmentalIndex",),
    "hypothesis.observations.mixing": ("MixingProportions",),
    "hypothesis.observations.rates": ("Immigration", "RateOfIncrease"),
    "hypothesis.observation": ("Observation", "Plot"),
    "hypothesis.process": ("Process", "Stage"),
    "hypothesis.component": ("Input",),
    "hypothesis.varying": ("BySex", "ByYear"),
    "distributions.distribution": ("Distribution",),
    "distributions.normal": ("LogNormal", "Normal"),
    "distributions.counts": ("Binomial", "NegativeBinomial", "Poisson"),
    "dynamics.view": ("History", "Population"),
    "dynamics.exposure": ("Animals",),
    "observations.prediction": ("Rows",),
    "diagnostics.classes": ("check_classes",),
    "hypothesis.parameters": ("Parameter",),
    "hypothesis.populations": ("Area", "CapacitySearch", "Group", "Start", "Stock"),
    "hypothesis.processes": (
        "Bycatch",
        "CapacityChange",
        "Dispersal",
        "MortalityChange",
        "Environment",
        "Event",
        "Fleet",
        "HighCatches",
        "Multiplier",
    ),
    "hypothesis.schema": ("json_schema",),
    "hypothesis.sources": ("SeriesTable", "Table"),
    "model.model": ("Model", "build"),
    "inference.evaluation": ("log_likelihood",),
    "results.fit": ("Fit", "open_fit"),
    "results.fitting": ("fit",),
    "reporting": ("report",),
    "reporting.diagram": ("plot_structure",),
    "reporting.observed": ("plot_mixing", "plot_predictive_checks", "plot_rates", "plot_residuals", "plot_series"),
    "reporting.trajectories": ("plot_bycatch", "plot_catches", "plot_immigration", "plot_trajectories"),
    "reporting.estimation": ("plot_chains", "plot_minima", "plot_pairs", "plot_priors"),
    "diagnostics.result": ("Diagnostic",),
    "diagnostics.suite": ("diagnose",),
    "diagnostics.residuals": ("residual_tests",),
    "diagnostics.identifiability": ("identifiability",),
    "diagnostics.profiles": ("profile",),
    "diagnostics.retrospective": ("retrospective",),
    "diagnostics.influence": ("influence",),
    "diagnostics.simulation": ("bootstrap", "self_test"),
    "diagnostics.priors": ("prior_sensitivity",),
    "diagnostics.comparison": ("bayes_factor", "compare"),
    "diagnostics.cross_test": ("cross_test",),
    "diagnostics.scenario_grid": ("grid",),
    "papers.reproduction": ("reproduce",),
    "management.strike_limit": ("strike_limit",),
    "management.trial": ("FutureEnvironment", "FutureEvent", "Hunt", "Survey", "Trial"),
    "management.trial_files": ("load_trial",),
    "management.outcome": ("Outcome",),
    "management.projection": ("project",),
    "management.evaluation": ("evaluate",),
    "management.rules": ("Knowledge",),
    "reporting.trials": ("report_outcomes",),
    "management.advice": ("strike_limit_of",),
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("graywhale-spatial")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
