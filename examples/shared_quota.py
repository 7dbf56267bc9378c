"""A rule of your own: one quota from several surveys, shared among several fleets.

In a trial:

    "rules": {"quota": {"kind": "shared_quota", "surveys": ["north", "south"], "rate": 0.02}},
    "fleets": {"boats": {"rule": "quota", "need": 30}, "shore": {"rule": "quota", "need": 10}}
"""

from typing import ClassVar, Literal

import graywhale_spatial as gw


class SharedQuota(gw.Rule):
    """A share of the surveys' summed N_min, split among the fleets in proportion to their needs.

    The quota is cut if over half of the last five years' catch was female.
    """

    kind: Literal["shared_quota"] = "shared_quota"
    joint: ClassVar = True  # one call sets the limits of all the fleets that follow it
    requires_need: ClassVar = True

    surveys: list[gw.SurveyName]
    rate: gw.Share = 0.02

    def limit(self, known: gw.Knowledge) -> dict[str, float]:
        surveys = [known.surveys[name] for name in self.surveys]
        quota = self.rate * sum(survey.minimum() for survey in surveys if len(survey.years))

        females = sum(known.fleets[fleet].females[-5:].sum() for fleet in known.needs)
        males = sum(known.fleets[fleet].males[-5:].sum() for fleet in known.needs)
        if females > males:
            quota *= 0.5 * (females + males) / females

        share_of_need = quota / known.need if quota < known.need else 1.0
        return {fleet: share_of_need * need.mean() for fleet, need in known.needs.items()}
