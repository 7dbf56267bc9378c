"""The built-in processes."""

from graywhale_spatial.components.process import Process
from graywhale_spatial.components.processes.covariates import Covariate
from graywhale_spatial.components.processes.dispersal import Dispersal
from graywhale_spatial.components.processes.environment import Environment
from graywhale_spatial.components.processes.events import Event, YearList
from graywhale_spatial.components.processes.removals import Bycatch, Fleet, HighCatches, Multiplier, Selective
from graywhale_spatial.components.processes.trends import CapacityChange, MortalityChange

__all__ = [
    "SECTION_CLASSES",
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

SECTION_CLASSES: dict[str, type[Process]] = {
    "environment": Environment,
    "events": Event,
    "fleets": Fleet,
    "bycatch": Bycatch,
    "dispersal": Dispersal,
}
"""The class of a process that is declared in each of these sections without a `kind`."""
PROCESS_SECTIONS = (*SECTION_CLASSES, "processes")
"""Where processes are declared. Within a stage of the year, they act in this order."""
