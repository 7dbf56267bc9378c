"""Whether an importance sample can be trusted."""

from graywhale_spatial.inference.estimate import FitWarning, failure_if
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir.weights import WeightAccumulator

HEAVY = 0.02  # one draw's share of all the weight
_FEW_SAMPLES = 100
_ENOUGH_SAMPLES = 400
_SOUND_PACE = 0.02  # effective samples for each draw
_MOSTLY_IMPOSSIBLE = 0.05
_UNEVEN = 10.0  # the largest weight over a typical one. Below this, the shape of the tail does not matter.


def rejections(likelihood: Likelihood, accumulator: WeightAccumulator) -> str:
    shares = zip(accumulator.statuses[1:] / accumulator.drawn, likelihood.model.reasons[1:], strict=True)
    return "; ".join(f"in {share:.1%}, {reason}" for share, reason in sorted(shares, reverse=True) if share > 0)


def warnings(
    likelihood: Likelihood,
    statistics: dict[str, float],
    wanted: int | None,
    accumulator: WeightAccumulator,
    from_prior: WeightAccumulator,
) -> list[FitWarning]:
    effective, largest, k = (statistics[name] for name in ("effective_samples", "largest_weight", "pareto_k"))
    found = []
    if wanted and effective < wanted:
        text = _out_of_reach(
            likelihood, int(statistics["draws"]), wanted, accumulator, is_learnt=accumulator is not from_prior
        )
        found.append(FitWarning("too_few_samples", text, level="failure"))
    elif min(effective, statistics["distinct_draws"]) < _ENOUGH_SAMPLES:
        text = (
            f"There are only {effective:,.0f} effective samples, in {statistics['distinct_draws']:,} distinct draws. "
            f"The Monte Carlo error of a mean is {effective**-0.5:.0%} of its posterior SD, and interval ends are "
            "rougher still. Ask for more."
        )
        found.append(FitWarning("too_few_samples", text, level=failure_if(effective < _FEW_SAMPLES)))
    if (k > 0.7 and largest * effective > _UNEVEN) or largest > HEAVY:
        text = (
            f"The weights have a heavy tail: the largest holds {largest:.2%} of their sum, and Pareto k is {k:.2f}. "
            "Part of the posterior may be thinly sampled, and the Monte Carlo errors too small. "
            "Ask for more effective samples, and compare two seeds."
        )
        found.append(
            FitWarning("heavy_weights", text, level=failure_if(largest > 0.05 or (k > 0.7 and largest > HEAVY)))
        )
    if from_prior.statuses[0] < 0.5 * from_prior.drawn:
        text = (
            f"The model rejects {1 - from_prior.statuses[0] / from_prior.drawn:.0%} of the prior's draws "
            f"({rejections(likelihood, from_prior)}). The prior in force differs from the declared one; "
            "compare the two in the report."
        )
        found.append(FitWarning("rejected_draws", text))
    return found


def _out_of_reach(
    likelihood: Likelihood, made: int, wanted: int, accumulator: WeightAccumulator, *, is_learnt: bool
) -> str:
    """How far a run fell short, why, and what to do."""
    needed = float(f"{made * wanted / accumulator.effective:.2g}")
    text = (
        f"{made:,} draws gave {accumulator.effective:,.0f} of the {wanted:,} effective samples asked for, and the run "
        f"stopped there. At that pace it needs about {needed:,.0f} draws"
    )
    allow = "Allow more draws, with `draws` as well as `effective_samples`"
    if accumulator.effective > _SOUND_PACE * made:
        return f"{text}. {allow}."
    if accumulator.statuses[0] < _MOSTLY_IMPOSSIBLE * accumulator.drawn:
        text += f", since nearly all are impossible ({rejections(likelihood, accumulator)})"
    elif is_learnt:
        text += ", since no proposal was found that follows the posterior, which may be thin, curved or in pieces"
    else:
        text += ", since the data fit only a very small part of the prior"
    if not is_learnt:
        return f"{text}. {allow}, or use the proposal 'adaptive'."
    nuts = "" if likelihood.has_jumps or likelihood.space.whole.any() else ", or use the method 'nuts'"
    return f"{text}. {allow}; or narrow the widest priors, or fix parameters that the data cannot tell apart{nuts}."
