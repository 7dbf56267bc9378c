"""A process of your own: an Allee effect.

In a hypothesis:

    "processes": {"scarce_mates": {"kind": "allee", "threshold": 150}}
"""

from typing import ClassVar, Literal

import graywhale_spatial as gw


class Allee(gw.Process):
    """Births fall when mates are scarce, in proportion to N/(N + threshold).

    The rate is 1 at carrying capacity, so that K is still where an unhunted group settles.
    """

    kind: Literal["allee"] = "allee"
    stage: ClassVar = gw.Stage.BIRTHS

    threshold: gw.Positive  # a number, or a parameter's name
    groups: list[gw.GroupName] | None = None  # default: all

    def rate(self, population: gw.Population):
        now, at_capacity = (each / (each + self.threshold) for each in (population.abundance, population.capacity))
        return population.only(now / at_capacity, self.groups)
