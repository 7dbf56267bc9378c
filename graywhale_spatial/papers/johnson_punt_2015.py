"""Johnson & Punt (2015): the single-stock trials T1 of the catch limit algorithm."""

from collections.abc import Iterator, Sequence

from graywhale_spatial.management.evaluation import evaluate
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.papers.analysis import Analysis, Tolerance

TITLE = "Johnson & Punt (2015): the catch limit algorithm in the single-stock trials"
INDEPENDENCE = (
    "Nothing here was fitted to the table, so every comparison is independent. But the usual tuning was itself chosen "
    "to give T1-D1 its median final depletion."
)
NOTES = (
    "The values are those of Table 5a, with density dependence in births. Each analysis is the shipped hypothesis of "
    "that name in the shipped trial T1. In one-plus, MSYR, MSYL and crowding refer to animals aged 1+; otherwise, to "
    "mature ones. norway is Norway's proposal: the probability 0.5, and the slope 4.7157.",
    "The paper has 400 replicates and we have 2,000, with other random numbers. The tolerances allow for the paper's "
    "Monte Carlo error: 0.012 on a median depletion, 0.025 on a 5% point and 0.03 on the median total catch.",
    "Catches and numbers are over the mature animals at K. The IWC's program keeps recruited animals apart from the "
    "others, where we have a selectivity. That moves a final depletion by 0.0002 at most.",
)

REPLICATES = 2000
_STATISTICS = {
    "total_catch": ("catch_over_K", {"median": "q50", "q05": "q05", "q95": "q95", "mean": "estimate"}),
    "final": ("final", {"median": "q50", "q05": "q05", "q95": "q95"}),
    "lowest": ("lowest", {"q05": "q05", "q10": "q10", "q25": "q25"}),
    "AAV": ("AAV", {"point": "estimate"}),
}
_TOLERANCES = {
    ("final", "median"): Tolerance(0.012),
    ("final", "q05"): Tolerance(0.025),
    ("lowest", "q05"): Tolerance(0.025),
    ("total_catch", "median"): Tolerance(0.03),
}


def analyse(names: Sequence[str], seed: int) -> Iterator[Analysis]:
    for name in names:
        hypothesis = name.removesuffix("-norway").replace("-one-plus", ":one-plus")
        rule = "cla-norway" if name.endswith("-norway") else "cla"
        yield analysis_of(name, evaluate(hypothesis, "T1", rule=rule, replicates=REPLICATES, seed=seed))


def analysis_of(name: str, outcome: Outcome) -> Analysis:
    summary = outcome.summary([0.1, 0.25]).set_index("quantity")
    values = {
        (quantity, statistic): summary.loc[ours, column]
        for quantity, (ours, columns) in _STATISTICS.items()
        for statistic, column in columns.items()
    }
    remark = f"{outcome.replicates.sizes['replicate']:,} replicates, {len(outcome.failures)} failed."
    baseline = name.removesuffix("-norway")
    return Analysis(name, values, _TOLERANCES, remark, baseline, independent=list(_STATISTICS))
