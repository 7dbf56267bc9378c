"""What a regulation is: the response of a group's births or survival to crowding."""

from typing import Any, ClassVar, Literal

from graywhale_spatial.components.component import Component


class Regulation(Component):
    """A form of density dependence. Subclass it, and declare it as a life history's `density.form`.

    A subclass has a `kind`, fields for its settings, and `response` or `mortality` or both. They run in compiled code,
    on arrays [group, 1, 1, draw]. The first year, the carrying capacity, MSY and λ_max all follow from them.

    Attributes
    ----------
    productivity : {"pella_tomlinson", "exponential"} or None
        The recipes by which the life history's `productivity` gives it `self.resilience` and `self.compensation`. By
        default there are none: its own fields say how productive it is.

    Examples
    --------
    >>> from typing import Literal
    >>> class Hyperbolic(gw.Regulation):
    ...     kind: Literal["hyperbolic"] = "hyperbolic"
    ...     steepness: gw.Positive
    ...     def response(self, crowding):
    ...         return (1 + self.steepness) / (1 + self.steepness * crowding)
    >>> gw.Density(form={"kind": "hyperbolic", "steepness": 3}).regulation.response(0)
    4.0
    """

    productivity: ClassVar[Literal["pella_tomlinson", "exponential"] | None] = None

    def crowding(self, density: Any) -> Any:
        """The crowding at a density N/K, which is averaged over a group's regulating areas. By default, the density."""
        return density

    def response(self, crowding: Any) -> Any:
        """The birth rate, over that at which births replace deaths under the declared survival. By default, 1.

        In the aggregated form it is next year's number over this year's, without removals.
        """
        return 1.0

    def mortality(self, crowding: Any, age: Any) -> Any:
        """Natural mortality M = −ln S, over the declared one. By default, 1.

        `age` holds the first age of each band. If the result changes at some age, give the class a field `ages`, or
        return that age from `age_breaks`.
        """
        return 1.0

    @property
    def responds(self) -> bool:
        """Whether it defines `response` or `mortality`."""
        return self.moves_mortality or type(self).response is not Regulation.response

    @property
    def moves_mortality(self) -> bool:
        """Whether it defines `mortality`."""
        return type(self).mortality is not Regulation.mortality
