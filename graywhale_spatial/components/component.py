"""What processes and kinds of data share: their kind, their checks, their description and their inputs."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Domain, Place, Span, marked
from graywhale_spatial.declarations.sources import SeriesTable, Table
from graywhale_spatial.declarations.trees import rebuilt
from graywhale_spatial.declarations.varying import ByYear

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis

Finding = str | tuple[str | Place, str]
"""A fault of a component: what is wrong and how to mend it, alone or after the key that it concerns."""


@dataclass(frozen=True)
class Input:
    """An array that compiled code reads as an attribute. Changing its numbers compiles nothing anew.

    Parameters
    ----------
    values : array, list, number or str
        A NumPy array is data. Anything else holds numbers or the names of parameters.
    dims : tuple of str
        Its axes. In a process, one by "year" reads as the current year's, and one by "group", "sex" or "age" is
        shaped like `Population.numbers`. An axis for the draw is added last, unless an input of the future ends with
        one named "replicate".
    positions : bool
        Marks whole numbers that index an axis. They get no axis for the draw.

    Examples
    --------
    >>> gw.Input([0.0, "young", 1.0], ("age",)).dims
    ('age',)
    """

    values: Any
    dims: tuple[str, ...] = ()
    positions: bool = False


class Component(kinds.Extensible):
    """A part of a hypothesis that owns its behaviour."""

    needs_ages: ClassVar[bool] = False
    """Whether it has no meaning in the aggregated form."""
    needs_rates: ClassVar[bool] = False
    """Whether it needs births and natural deaths, which the aggregated form has only if it is given a survival."""
    vectorised: ClassVar[bool] = False
    """Whether all of a hypothesis's components of this class are computed in one call, with their inputs stacked."""
    not_inputs: ClassVar[frozenset[str]] = frozenset({"kind", "title"})

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        if kinds.is_user_defined(cls) and "vectorised" not in vars(cls):
            cls.vectorised = False  # Its own methods may not treat rows apart, as its base's do.

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        """What is wrong with it, beyond what its fields' types check.

        Parameters
        ----------
        hypothesis : Hypothesis
            The hypothesis that it is part of.

        Yields
        ------
        str or (str, str)
            A message that gives the fix, alone or after the key that it concerns.
        """
        return ()

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        """One sentence for `graywhale check` and the report. By default, from its docstring and its settings."""
        settings = self.in_words("kind", "title")
        return f"{name}: {self._summary()}" + (f" ({settings})." if settings else ".")

    def age_breaks(self, hypothesis: "Hypothesis") -> Iterable[int]:
        """For a process or a regulation: the ages at which its rate changes. By default, the ends of its field `ages`.

        Ages between which nothing changes are computed together. An `Input` by age adds its own breaks, and so do the
        `ages` of a `Catch` or of `Population.only`.
        """
        ages = getattr(self, "ages", None)
        return ages.breaks if isinstance(ages, Span) else ()

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        """What `self` holds in compiled code.

        By default these are its fields. A number or a parameter's name becomes an array [draw]; a `ByYear` or a
        `SeriesTable` becomes an `Input` by year, with NaN in years that the table lacks; the rest stays as it is.

        Parameters
        ----------
        hypothesis : Hypothesis
            The hypothesis that it is part of.
        years : range
            The model's years; or, for a projection or a trial, the future ones.

        Returns
        -------
        dict
            By attribute: an `Input`, or a setting that is the same in every draw.
        """
        marks = {place: mark for place, mark, _ in marked(self)}

        def as_input(place: Place, part: Any) -> Any:
            if isinstance(part, Table):
                return None
            if (mark := marks.get(place)) is None or not isinstance(part, str | int | float):
                return part
            if isinstance(mark, Domain):
                return Input(part)
            return (
                Input(np.array(hypothesis._names(mark.kind).index(str(part))), positions=True)
                if self.vectorised
                else part
            )

        found = {}
        for name, field in type(self).model_fields.items():
            value = getattr(self, name)
            if isinstance(value, ByYear):
                found[name] = Input(value.during(years), ("year",))
            elif isinstance(value, SeriesTable) and name not in self.not_inputs:
                found[name] = Input(yearly_values(value, years), ("year",))
            elif name not in self.not_inputs and not isinstance(value, Table):
                found[name] = rebuilt(value, as_input, (field.alias or name,), within=Table)
        return found


def yearly_values(table: Table, years: Iterable[int]) -> np.ndarray:
    """A series in these years, with NaN in those that it lacks."""
    given = {row["year"]: row["value"] for row in table.read().rows}
    return np.array([given.get(year, np.nan) for year in years], float)
