"""A statistic of your own: how long a group stays well below its highest past number.

In a trial:

    "statistics": {"lean_years": {"kind": "years_below_peak", "share": 0.7}}
"""

from typing import ClassVar, Literal

import graywhale_spatial as gw


class YearsBelowPeak(gw.Statistic):
    """Future years in which the 1+ number is below a share of its highest past value."""

    kind: Literal["years_below_peak"] = "years_below_peak"
    by: ClassVar = "group"

    share: gw.Share = 0.7

    def value(self, replicates: gw.Replicates):
        peak = replicates.past["abundance"].max(0)  # [group, replicate]
        is_low = replicates["abundance"] < self.share * peak  # [year, group, replicate]
        return is_low.sum(0)
