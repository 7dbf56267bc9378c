"""The built-in forms of density dependence."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from graywhale_spatial.components.regulation import Regulation
from graywhale_spatial.declarations.base import Domain, Span, Value
from graywhale_spatial.runtime.namespaces import TINY, namespaces

_LARGEST_EXPONENT = 60.0


class PellaTomlinson(Regulation):
    """Births respond as max(0, 1 + A·(1 − c)), where the crowding is c = (N/K)^z.

    The life history's `productivity` gives the resilience A and the degree of compensation z.

    Examples
    --------
    >>> gw.Density().regulation
    PellaTomlinson(kind='pella_tomlinson')
    """

    productivity: ClassVar = "pella_tomlinson"

    kind: Literal["pella_tomlinson"] = "pella_tomlinson"

    def crowding(self: Any, density: Any) -> Any:
        xp = namespaces(density)[0]
        exponent = self.compensation * xp.log(xp.where(density < TINY, TINY, density))
        return xp.where(density > 0, _capped_exp(exponent), 0.0)

    def response(self: Any, crowding: Any) -> Any:
        linear = 1 + self.resilience * (1 - crowding)
        return namespaces(linear)[0].where(linear < 0, 0.0, linear)


class Ricker(Regulation):
    """Births respond as exp(κ·(1 − N/K)). The life history's `productivity` gives the strength κ.

    Examples
    --------
    >>> gw.Density(form="exponential").regulation
    Ricker(kind='exponential')
    """

    productivity: ClassVar = "exponential"

    kind: Literal["exponential"] = "exponential"

    def response(self: Any, crowding: Any) -> Any:
        return _capped_exp(self.resilience * (1 - crowding))


class Unregulated(Regulation):
    """Nothing responds to crowding: births just replace deaths at any abundance, unless a process changes them.

    Examples
    --------
    >>> gw.Density(form="none").regulation.response(0.2)
    1.0
    """

    kind: Literal["none"] = "none"


class LinearMortality(Regulation):
    """Natural mortality responds as M = M_K·(1 − share·(1 − crowding)).

    A `Density` with a `mortality` has one of these beside its form.

    Examples
    --------
    >>> survival_only = gw.Density(form=gw.LinearMortality(share=0.5, ages=gw.Span(to=2)))
    """

    needs_rates: ClassVar = True

    kind: Literal["linear_mortality"] = "linear_mortality"
    share: Annotated[Value, Domain(0, 1, open_high=True)] = Field(description="Mortality is this much lower when rare.")
    ages: Span | None = Field(None, description="The ages whose mortality responds. Default: all.")

    def mortality(self: Any, crowding: Any, age: Any) -> Any:
        youngest, oldest = (self.ages or Span()).ends(range(10**6))
        responds = (age >= youngest) & (age <= oldest)
        return namespaces(crowding)[0].where(responds, 1 - self.share * (1 - crowding), 1.0)


def _capped_exp(exponent: Any) -> Any:
    xp = namespaces(exponent)[0]
    return xp.exp(xp.where(exponent <= _LARGEST_EXPONENT, exponent, _LARGEST_EXPONENT))
