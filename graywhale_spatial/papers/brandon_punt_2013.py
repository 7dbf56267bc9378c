"""Brandon & Punt (2013): twelve trials of the strike limit algorithm under environmental forcing."""

from collections.abc import Iterator, Sequence

from graywhale_spatial.management.evaluation import evaluate
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.papers.analysis import Analysis, Tolerance
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.fitting import fit

TITLE = "Brandon & Punt (2013): testing the Gray Whale Strike Limit Algorithm under environmental variability"
INDEPENDENCE = (
    "Only N9 is independent, and under the base need it is 1 for any rule that allows the need. The link of the "
    "deviations was chosen because it gives the paper's depletions, and the tolerances of D1 and D10 were set with an "
    "earlier implementation's results in view. They are wider than most differences between the trials."
)
NOTES = (
    "enp-environment is conditioned by NUTS, and each analysis is the shipped trial of that name, run on 1,601 of its "
    "draws. The strike limit algorithm is our own implementation, not the IWC's program.",
    "The priors, the ice index and the ice forecast stand in for those of the paper, which does not print them. Its "
    "counts of dead whales cannot be shipped and are left out. H1 to H3 depend on the forecast, so their tolerance is "
    "twice as wide. Their noise is in units of the deviation, as the paper's equation 4 implies and its equation 6 "
    "does not.",
    "The baseline of each trial is H0 with the same need; that of H0-HN is H0-BN.",
    "Our N9 is the IWC's: the mean over blocks of catch over need, each capped at 1. It leaves out the catch of 2098, "
    "which does not act on the final state. The paper's formula is a mean over years, to 2098.",
    "D8 has no tolerance. The published D1 over D8 is about 1.016 in all twelve trials, so the paper seems to have "
    "used one run without catch for all of them. We run each replicate of each trial without catch.",
)

_STATISTICS = {"q05": "q05", "median": "q50", "q95": "q95"}
_ICE_TRIALS = ("H1", "H2", "H3")


def analyse(names: Sequence[str], seed: int) -> Iterator[Analysis]:
    conditioned = fit("enp-environment", seed=seed)
    for name in names:
        yield analysis_of(conditioned, evaluate(conditioned, name, seed=seed))


def analysis_of(conditioned: Fit, outcome: Outcome) -> Analysis:
    name = outcome.trial.name
    summary = outcome.summary().set_index("quantity")
    values = {
        (quantity, statistic): summary.loc[quantity, column]
        for quantity in ("D1", "D8", "D10", "N9")
        for statistic, column in _STATISTICS.items()
    }
    depletion = Tolerance(0.08 if name.startswith(_ICE_TRIALS) else 0.04)
    tolerances = {("D1", "median"): depletion, ("D10", "median"): depletion}
    tolerances |= {("N9", statistic): Tolerance(0.03) for statistic in _STATISTICS}
    counts = f"{outcome.replicates.sizes['replicate']:,} replicates, {len(outcome.failures)} failed"
    remark = f"{outcome.trial.title}: {counts}; the fit: {conditioned.verdict}."
    baseline = "H0-BN" if name.startswith("H0") else f"H0-{name.partition('-')[2]}"
    return Analysis(name, values, tolerances, remark, baseline, independent=["N9"])
