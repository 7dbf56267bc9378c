"""Punt & Wade (2010): the 2009 assessment of the eastern stock, and its twelve sensitivity runs."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from graywhale_spatial.papers.analysis import Analysis, Key, Reading, Tolerance
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.fitting import fit

TITLE = "Punt & Wade (2010): population status of the eastern North Pacific stock of gray whales in 2009"
INDEPENDENCE = (
    "Only the logistic analysis is independent. All the others add two bounds that were inferred from the paper's "
    "table. The tolerances are the distances within which an earlier implementation matched six of its runs. The three "
    "further readings were each found by trying eight to ten against the table: they explain a miss, and "
    "validate nothing."
)
NOTES = (
    "Each analysis is the scenario of that name of enp-2009, fitted by adaptive SIR. All but the logistic one add the "
    "scenario as-published: calf survival above 0.368, and (first-year depletion)^z above 0.0001. The paper states "
    "neither bound. We inferred them from its table, and they look like limits of the original root finders. Without "
    "them the median MSYL is about 0.70, not 0.67, and calf survival has a longer lower tail.",
    "Only the table's medians have tolerances. The deaths, and the depletions of 1998 to 2000, are from the paper's "
    "text, which does not say whether they are means or medians. Ours are medians. Deaths are all natural deaths, with "
    "those in the event, and the two years' quantiles are added, as the paper's are.",
    "Our depletion falls a year later than the text's. We count a year's abundance before its event, and the paper "
    "seems to count it after.",
    "split-series misses as the paper describes it. With its scale free, the early series comes out 1.3 to 2.0 times "
    "the abundance, and the stock is still far below K.",
    "calves misses as the paper describes it: our calf counts pull toward a larger K than the paper's do.",
    "The published ln Bayes factor of 3.00 for the mortality event is not reproduced. Ours is the log of the ratio of "
    "marginal likelihoods, each the mean likelihood over the prior. The paper does not say how it computed its own.",
)
EFFECTIVE_SAMPLES = 10_000

_STATISTICS = {"mean": "estimate", "median": "q50", "point": "q50", "q05": "q05", "q95": "q95"}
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
_READINGS = {
    "calves": ("calves+event-at-end", "The event acts at the end of the year, which delays the rebound of births."),
    "split-series": ("split-before-1988", "1987/88 belongs to the absolute series: the second observer began with it."),
}
_BAYES_FACTOR = ("log_bayes_factor_event", "point")


def analyse(names: Sequence[str], seed: int) -> Iterator[Analysis]:
    @cache
    def fitted(name: str) -> Fit:
        scenarios = {"baseline": "as-published", "logistic": "logistic"}.get(name, f"{name}+as-published")
        return fit(f"enp-2009:{scenarios}", seed=seed, effective_samples=EFFECTIVE_SAMPLES)

    for name in names:
        result = fitted(name)
        reading = None
        values = _values(result)
        if name in _READINGS:
            scenarios, words = _READINGS[name]
            reading = Reading(words, _values(fitted(scenarios)))
        if name == "baseline":
            values[_BAYES_FACTOR] = result.statistics["log_evidence"] - fitted("no-event").statistics["log_evidence"]
            words = "The paper may have printed the Bayes factor itself, and called it its log."
            reading = Reading(words, {_BAYES_FACTOR: float(np.exp(values[_BAYES_FACTOR]))})
        tolerances = {(quantity, "median"): tolerance for quantity, tolerance in _TOLERANCES.items()}
        remark = f"{result.name}: {result.statistics['effective_samples']:,.0f} effective samples; {result.verdict}."
        independent = [*_PARAMETERS, *_DERIVED] if name == "logistic" else []
        yield Analysis(name, values, tolerances, remark, "baseline", independent, reading)


def _values(result: Fit) -> dict[Key, float]:
    parameters = result.parameters
    eastern = result.trajectories.sel(group="eastern")
    now = eastern.sel(year=2009)
    columns = {quantity: parameters.loc[name] for quantity, name in _PARAMETERS.items() if name in parameters.index}
    columns |= {quantity: now[name].to_series() for quantity, name in _DERIVED.items() if name in now}
    columns |= {f"depletion_{year}": eastern["depletion"].sel(year=year).to_series() for year in (1998, 1999, 2000)}
    if "natural_deaths" in eastern:
        columns |= {f"deaths_{year}": eastern["natural_deaths"].sel(year=year).to_series() for year in (1999, 2000)}
        columns["deaths_1999_2000"] = columns["deaths_1999"] + columns["deaths_2000"]
    values = {
        (quantity, statistic): float(column[ours])
        for quantity, column in columns.items()
        for statistic, ours in _STATISTICS.items()
    }
    if "event_survival" in result.draws:
        dying = 1 - result.draws["event_survival"] * result.draws["survival"]
        values["share_dying_in_event_year", "point"] = float(dying.median())
    return values | {("p_above_msyl", "point"): float(now["above_msyl"].sel(statistic="estimate"))}
