"""Checks that an importance sample has not missed part of its posterior, which its own weights cannot show.

The particles of the learning are a second sample of the posterior, in two halves that began independently. They got
there by Metropolis steps, and so reach places that the proposal hardly draws.
"""

import numpy as np

from graywhale_spatial.inference.estimate import FitWarning, failure_if
from graywhale_spatial.inference.sir.learning import Learnt
from graywhale_spatial.inference.sir.weights import WeightAccumulator

UNREACHED = 0.03  # of a half's particles
_FAR_UNREACHED = 0.1
_APART = 0.2  # the greatest gap between the halves' distribution functions
_FAR_APART = 0.5
_LOST = 0.05


class MissedMass:
    def __init__(self, learnt: Learnt) -> None:
        from scipy.stats import ks_2samp  # It is slow to load.

        self._learnt = learnt
        self._halves = [half for pair in learnt.pairs for half in pair]
        self._log_weights = [half.log_weights(learnt.proposal) for half in self._halves]
        self._gaps = np.max(
            [ks_2samp(first.z, second.z, axis=1, method="asymp").statistic for first, second in learnt.pairs], 0
        )

    def unreached(self, accumulator: WeightAccumulator) -> float:
        """The share of either half that would outweigh every draw so far. It estimates the mass where none has been."""
        largest = accumulator.log_sum + np.log(accumulator.largest_share)
        return max(float(np.mean(each > largest)) for each in self._log_weights)

    def statistics(self, accumulator: WeightAccumulator) -> dict[str, float]:
        return {"unreached_mass": self.unreached(accumulator), "halves_gap": float(self._gaps.max())}

    def warnings(self, accumulator: WeightAccumulator, names: list[str]) -> list[FitWarning]:
        """A warning, if any sign shows that mass was missed. `names` are the parameters'."""
        signs = []
        learnt = self._learnt
        if (unreached := self.unreached(accumulator)) > UNREACHED:
            signs.append(f"The learning found about {unreached:.0%} of it where no final draw went.")
        if (gap := self._gaps.max()) > _APART:
            signs.append(
                f"Two independent halves of the learning disagree on {names[self._gaps.argmax()]}, by {gap:.0%} of "
                "its distribution, so both may have lost some."
            )
        if learnt.lost > _LOST:
            signs.append(f"Its ridge could not be followed through {learnt.lost:.0%} of the prior.")
        if learnt.unmapped > UNREACHED:
            signs.append(f"About {learnt.unmapped:.0%} of it lies on ridges too narrow for the map of the capacity.")
        if is_unfinished := any(half.inverse_temperature < 1 for half in self._halves):
            signs.append("The learning ended before its particles had reached it.")
        if not signs:
            return []
        text = (
            f"Part of the posterior may be missing. {' '.join(signs)} Intervals may then be too narrow, and the "
            "evidence too low. Compare two seeds, and narrow any prior that is far wider than its posterior."
        )
        fails = max(unreached, learnt.unmapped) > _FAR_UNREACHED or gap > _FAR_APART or is_unfinished
        return [FitWarning("missed_mass", text, level=failure_if(fails))]
