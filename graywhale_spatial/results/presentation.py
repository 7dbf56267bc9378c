"""What the reader has chosen for the pages and figures being made. It never changes a fit."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any, NamedTuple

from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import extent

_ENDS = {90: ("q05", "q95"), 95: ("q025", "q975")}


class Presentation(NamedTuple):
    interval: int = 90  # in percent
    status_years: tuple[int, ...] = ()
    export: bool = False

    @property
    def ends(self) -> tuple[str, str]:
        """The statistics that bound an interval."""
        return _ENDS[self.interval]

    @property
    def end_names(self) -> tuple[str, str]:
        return f"{50 - self.interval / 2:g}%", f"{50 + self.interval / 2:g}%"

    def years_of(self, hypothesis: Hypothesis) -> list[int]:
        """The years in which to give its status: by default, its last."""
        if outside := [year for year in self.status_years if year not in hypothesis.year_range]:
            raise InputError(
                f"{hypothesis.name} has no status in {outside[0]}; give a year from {extent(hypothesis.year_range)}"
            )
        return list(self.status_years) or [hypothesis.years.to]


_DEFAULT = Presentation()
_chosen: ContextVar[Presentation] = ContextVar("presentation", default=_DEFAULT)
chosen = _chosen.get


def presentation_of(
    interval: int | None = None, status_years: int | Iterable[int] | None = None, export: bool | None = None
) -> Presentation:
    """The choices in force, with these changes checked and made. What is None stays as it is."""
    changes: dict[str, Any] = {} if export is None else {"export": export}
    if interval is not None:
        if interval not in list(_ENDS):
            raise InputError(f"a fit holds 90% and 95% intervals; give the interval as 90 or 95, not {interval!r}")
        changes["interval"] = int(interval)
    if status_years is not None:
        years: list[Any] = list(status_years) if isinstance(status_years, Iterable) else [status_years]
        if not all(isinstance(year, Integral) for year in years):
            raise InputError(f"give the years of status as whole numbers, such as [2019, 2030], not {status_years!r}")
        changes["status_years"] = tuple(dict.fromkeys(map(int, years)))
    return chosen()._replace(**changes)


@contextmanager
def presenting(
    interval: int | None = None, status_years: int | Iterable[int] | None = None, export: bool | None = None
) -> Iterator[None]:
    token = _chosen.set(presentation_of(interval, status_years, export))
    try:
        yield
    finally:
        _chosen.reset(token)
