"""The IWC's 2012 trials of the Makah hunt, as its Scientific Committee reported them in 2013."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from graywhale_spatial.management.evaluation import evaluate
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.papers.analysis import Analysis, Tolerance
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.fitting import fit

TITLE = "IWC (2013): the 2012 trials of the Makah hunt"
INDEPENDENCE = (
    "The model was described from the behaviour of the IWC's program, and the tolerances were set with an earlier "
    "implementation's results for GB01A and GB01C in view. So those two trials are not independent. No choice here "
    "was made with the values of any other trial in view."
)
NOTES = (
    "Each analysis is the trial makah-hunt on a SIR fit of makah-2012, each with the scenarios that its name gives. "
    "Depletions are of the PCFG, and landings are the Makah's. The strike limit algorithm is our own implementation.",
    "The published values rest on 100 replicates, and ours on 1,000. They are from J. Cetacean Res. Manage. 14 "
    "(Suppl.), p. 167, as transcribed by J. Brandon.",
    "The IWC's program offsets the PCFG's immigrants by lowering its survival, and ours by a return flow. The "
    "covariances of both series of estimates are stand-ins, and 11 past catches of the PCFG are put in the north.",
    "The baseline of each trial is GB01A in the same variant; that of GB01A-may is GB01A-winter.",
)

_EFFECTIVE_SAMPLES = 500
_OF_THE_FUTURE = ("06", "10", "11", "12")
_OURS = {
    "final_depletion": ("D1", "pcfg"),
    "rescaled_depletion": ("rescaled_depletion", "pcfg"),
    "landed": ("mean_landed", "makah"),
}


def declared(name: str) -> tuple[str, str]:
    """The hypothesis and the trial of a name such as GB01A-winter."""
    family = name[1]
    number = name[2:4]
    letter = name[4]
    variant = name[6:]
    past = [f"family-{family}", f"number-{'01' if number in _OF_THE_FUTURE else number}", f"letter-{letter}"]
    if past == ["family-B", "number-01", "letter-C"]:
        past.append("wide-capacity")
    future = [f"number-{number}"] if number in _OF_THE_FUTURE else []
    if variant == "may":
        future.append("may")
    trial = f"makah-hunt:{'+'.join(future)}" if future else "makah-hunt"
    return f"makah-2012:{'+'.join(past)}", trial


def analyse(names: Sequence[str], seed: int) -> Iterator[Analysis]:
    conditioned = lru_cache(1)(lambda each: fit(each, seed=seed, effective_samples=_EFFECTIVE_SAMPLES))
    for name in sorted(names, key=declared):
        hypothesis, trial = declared(name)
        yield analysis_of(name, conditioned(hypothesis), evaluate(conditioned(hypothesis), trial, seed=seed))


def analysis_of(name: str, conditioned: Fit, outcome: Outcome) -> Analysis:
    summary = outcome.summary().set_index(["quantity", "group"])
    values = {}
    tolerances = {}
    for quantity, row in _OURS.items():
        for statistic, column, size in (("q05", "q05", 0.04), ("median", "q50", 0.025)):
            values[quantity, statistic] = summary.loc[row, column]
            tolerances[quantity, statistic] = Tolerance(0.15 if quantity == "landed" else size)
    counts = f"{outcome.replicates.sizes['replicate']:,} replicates, {len(outcome.failures)} failed"
    remark = f"{outcome.trial.name} on {conditioned.name}: {counts}; the fit: {conditioned.verdict}."
    baseline = "GB01A-winter" if name.startswith("GB01A") else f"GB01A{name[5:]}"
    independent = () if name[:5] in ("GB01A", "GB01C") else tuple(_OURS)
    return Analysis(name, values, tolerances, remark, baseline, independent)
