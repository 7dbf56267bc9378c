"""The built-in processes."""

from graywhale_spatial.components.processes.dispersal import Dispersal
from graywhale_spatial.components.processes.environment import Covariate, Environment
from graywhale_spatial.components.processes.events import Event, YearList
from graywhale_spatial.components.processes.removals import Bycatch, Fleet, HighCatches, Multiplier, Selective
from graywhale_spatial.components.processes.trends import CapacityChange, MortalityChange

__all__ = [
    "Bycatch",
    "CapacityChange",
    "Covariate",
    "Dispersal",
    "Environment",
    "Event",
    "Fleet",
    "HighCatches",
    "MortalityChange",
    "Multiplier",
    "Selective",
    "YearList",
]
