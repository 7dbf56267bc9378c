"""A rule of one's own, to set beside the catch limit algorithm. See docs/rmp.md."""

from typing import Literal

import graywhale_spatial as gw


class RecentMean(gw.Rule):
    """A share of the mean of the last three estimates."""

    kind: Literal["recent_mean"] = "recent_mean"
    share: gw.Share = 0.005

    def limit(self, known: gw.Knowledge) -> float:
        return self.share * known.estimates[-3:].mean()
