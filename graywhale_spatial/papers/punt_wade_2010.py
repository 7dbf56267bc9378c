"""Punt & Wade (2010): the 2009 assessment of the eastern stock, and its twelve sensitivity runs."""

from collections.abc import Iterator, Sequence
from functools import cache

from graywhale_spatial.papers.reproduction import Analysis, Tolerance
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.fitting import fit

TITLE = "Punt & Wade (2010): population status of the eastern North Pacific stock of gray whales in 2009"
NOTES = (
    "Each analysis is the scenario of that name of enp-2009, fitted by adaptive SIR. All but the logistic one add the "
    "scenario as-published: calf survival above 0.368, and (first-year depletion)^z above 0.0001. The paper states "
    "neither bound. We inferred them from its table, and they look like limits of the original root finders. Without "
    "them the median MSYL is about 0.70, not 0.67, and calf survival has a longer lower tail.",
    "Only medians have tolerances. They are the distances within which an earlier, independent implementation "
    "matched six of these runs, so they guard against regressions more than they validate.",
    "split-series misses. With its scale free, as the paper describes, the early series comes out 1.3 to 2.0 times the "
    "abundance, and the stock is still far below K. The published medians match those of our baseline, where the "
    "scale is 1, so the original run seems to have held it near 1.",
    "calves misses: our calf counts pull toward a larger K than the paper's do. The result is very sensitive to the "
    "year that a count is set against. Setting each against the year before gives a median K of 22,800, and the year "
    "after 38,200; the published 24,194 lies between the first and ours. Counting calves after the event, or leaving "
    "out 2009, makes the miss worse. Our copy of the paper has lost the equation, so the cause is not settled.",
    "The published ln Bayes factor of 3.00 for the mortality event is not reproduced. Ours is the ratio of marginal "
    "likelihoods, each the mean likelihood over the prior. The paper does not say how it computed its own.",
)
EFFECTIVE_SAMPLES = 10_000

_STATISTICS = {"mean": "estimate", "median": "q50", "q05": "q05", "q95": "q95"}
_PARAMETERS = {
    "capacity": "K",
    "msyr": "MSYR",
    "msyl": "MSYL",
    "survival": "survival",
    "event_survival": "event_survival",
}
_DERIVED = {
    "depletion_2009": "depletion",
    "msyl_ratio_2009": "msyl_ratio",
    "lambda_max": "lambda_max",
    "calf_survival": "calf_survival",
    "growth_rate": "resilience",
}
_TOLERANCES = {
    "capacity": Tolerance(0.05, relative=True),
    "msyr": Tolerance(0.005),
    "msyl": Tolerance(0.025),
    "depletion_2009": Tolerance(0.04),
    "msyl_ratio_2009": Tolerance(0.06),
    "lambda_max": Tolerance(0.004),
    "survival": Tolerance(0.005),
    "calf_survival": Tolerance(0.08),
    "event_survival": Tolerance(0.02),
}


def analyse(names: Sequence[str], seed: int) -> Iterator[Analysis]:
    @cache
    def fitted(name: str) -> Fit:
        scenarios = {"baseline": "as-published", "logistic": "logistic"}.get(name, f"{name}+as-published")
        return fit(f"enp-2009:{scenarios}", seed=seed, effective_samples=EFFECTIVE_SAMPLES)

    for name in names:
        result = fitted(name)
        figures = _figures(result)
        if name == "baseline":
            evidence = (each.statistics["log_evidence"] for each in (result, fitted("no-event")))
            figures["log_bayes_factor_event", "point"] = next(evidence) - next(evidence)
        tolerances = {(quantity, "median"): tolerance for quantity, tolerance in _TOLERANCES.items()}
        remark = f"{result.name}: {result.statistics['effective_samples']:,.0f} effective samples; {result.verdict}."
        yield Analysis(name, figures, tolerances, remark)


def _figures(result: Fit) -> dict[tuple[str, str], float]:
    parameters, now = result.parameters, result.trajectories.sel(year=2009, group="eastern")
    columns = {quantity: parameters.loc[name] for quantity, name in _PARAMETERS.items() if name in parameters.index}
    columns |= {quantity: now[name].to_series() for quantity, name in _DERIVED.items() if name in now}
    figures = {
        (quantity, statistic): float(column[ours])
        for quantity, column in columns.items()
        for statistic, ours in _STATISTICS.items()
    }
    return figures | {("p_above_msyl", "point"): float(now["above_msyl"].sel(statistic="estimate"))}
