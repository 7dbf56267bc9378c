"""The dynamics of the two forms of a model."""

from graywhale_spatial.engine.forms.age_structured import AgeStructuredDynamics
from graywhale_spatial.engine.forms.aggregated import AggregatedDynamics, BirthAndDeathDynamics
from graywhale_spatial.engine.forms.base import Dynamics
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.hypothesis.forms import AgeStructured, Aggregated, BirthsAndDeaths

_DYNAMICS: dict[type, type[Dynamics]] = {
    AgeStructured: AgeStructuredDynamics,
    Aggregated: AggregatedDynamics,
    BirthsAndDeaths: BirthAndDeathDynamics,
}


def dynamics_of(structure: Structure) -> Dynamics:
    return _DYNAMICS[type(structure.form)](structure)
