"""A regulation of your own. Load it with `--plugin beverton_holt.py`, or `import beverton_holt`."""

from typing import Literal

import graywhale_spatial as gw


class BevertonHolt(gw.Regulation):
    """Births per female, over those at capacity, are (1 + a)/(1 + a·N/K)."""

    kind: Literal["beverton_holt"] = "beverton_holt"

    steepness: gw.Positive  # a: a number, or a parameter's name

    def response(self, crowding):
        return (1 + self.steepness) / (1 + self.steepness * crowding)
