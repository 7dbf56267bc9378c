"""What a process can return in place of a plain rate: a catch, a flow between groups, or a shift in exposure."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from graywhale_spatial.declarations.base import Span


@dataclass(frozen=True, eq=False)
class Catch:
    """Animals that a process wants to remove, at `Stage.REMOVALS`: a number of them, or a rate.

    They are shared among groups, sexes and ages in proportion to selectivity × exposure × numbers. All of a year's
    removals are taken at once, under one limit, and what cannot be taken is penalised and reported.

    Parameters
    ----------
    numbers : number or array, optional
        The animals wanted: one value for each draw, or an `Input` by sex for a number of each sex.
    rate : number or array, optional
        In place of `numbers`: the share of the selected and exposed animals that is wanted.
    area : str, optional
        Where they are taken. Default: from whole groups, wherever they are.
    groups : list of str, optional
        The only groups that it takes. Default: all.
    sex : {"female", "male"}, optional
        The only sex that it takes. Default: both.
    ages : Span, optional
        The ages that it takes, all equally. Default: 1 and up, unless there is a `selectivity`.
    selectivity : array, optional
        Shaped like `Population.numbers`, as an `Input` by age is.

    Examples
    --------
    >>> young_in_the_bay = gw.Catch(12, area="bay", ages=gw.Span(to=5))
    >>> one_in_a_hundred = gw.Catch(rate=0.01, area="bay")
    """

    numbers: Any = None
    _: KW_ONLY
    rate: Any = None
    area: str | None = None
    groups: str | list[str] | None = None
    sex: Literal["female", "male"] | None = None
    ages: Span | None = None
    selectivity: Any = None


@dataclass(frozen=True, eq=False)
class Flow:
    """Animals aged 1 and up that move for good from one group to another of its stock, at `Stage.DISPERSAL`.

    They move in proportion to the donor's sexes and ages. If the flows out of a group ask for more than it holds, all
    are scaled down, and the rest is reported as `unmoved`.

    Parameters
    ----------
    from_, to : str
        The donor and the receiver.
    rate : number or array, default 0
        The share of the donor's survivors that moves. Of an array by group, the donor's value is used.
    numbers : number or array, optional
        Further animals that move.

    Examples
    --------
    >>> drift = gw.Flow("a", "b", rate=0.01)
    """

    from_: str
    to: str
    _: KW_ONLY
    rate: Any = 0.0
    numbers: Any = None


@dataclass(frozen=True, eq=False)
class Shift:
    """A change in exposure for one year, at `Stage.EXPOSURE`. Surveys, removals and regulation all meet it.

    Parameters
    ----------
    log_factor : number or array
        The exposures are multiplied by its exponential. It may differ by group.
    areas : list of str
        The areas in which exposure changes.
    groups : list of str, optional
        The groups whose exposure changes. Default: all.
    logit : bool, default False
        Multiplies the odds instead, so that an exposure stays below 1.

    Examples
    --------
    >>> more_inshore = gw.Shift(0.2, areas=["bay"])
    """

    log_factor: Any
    _: KW_ONLY
    areas: list[str]
    groups: list[str] | None = None
    logit: bool = False


def on_logit(share: Any, odds_ratio: Any) -> Any:
    """The share whose odds are so many times this one's."""
    return share * odds_ratio / (1 + share * (odds_ratio - 1))
