"""What every fitting method returns, before it is summarised: its draws, and its warnings in order of consequence."""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from graywhale_spatial.inference.profiles import Region

BEST_FITS = ("ml", "mode", "laplace")
"""The methods that give one set of values, and not a sample."""

LEVELS = ("failure", "serious", "caution", "note")
"""The numbers should not be used; the advice may be wrong; a result needs care; it changes little."""

_CODES = {
    "failure": """
        impossible
        unsettled
    """,
    "serious": """
        latest_misfit
        table_in_doubt
        catches_outside_years
        catches_twice
        data_twice
        catches_end_abruptly
        setting_out_of_range
        outliers
        misfit
        large_additional_cv
        serial_correlation
        bound_decides
        poor_laplace
        spread_at_mode
        stand_ins
        r_hat
        missed_mass
        heavy_weights
    """,
    "caution": """
        on_limit
        no_intervals
        undetermined
        on_bounds
        prior_edge
        small_group
        lone_best
        local_minima
        too_few_samples
        divergences
        rough_evidence
        failed_refits
        few_replicates
        given_draws
        several_capacities
        unmoved
        untaken_catch
    """,
    "note": """
        rejected_draws
    """,
}
USUAL_LEVELS = {code: level for level, codes in _CODES.items() for code in codes.split()}
"""Each code of a fit's warnings, the weightiest first. Codes are released: add to them, and never rename one."""


@dataclass(frozen=True)
class Notice:
    """A warning in plain words: the problem, its consequence and the next step.

    Its `level` is one of `LEVELS`: "failure" if it `fails`, which sinks the verdict; else as given; else as is usual
    for its `code`, or "caution".
    """

    code: str
    text: str
    fails: bool = False
    level: str = ""

    def __post_init__(self) -> None:
        level = "failure" if self.fails else self.level or USUAL_LEVELS.get(self.code, "caution")
        object.__setattr__(self, "level", level)
        object.__setattr__(self, "fails", level == "failure")

    @property
    def is_serious(self) -> bool:
        """Whether it may change the advice: it is serious, or a failure."""
        return self.level in LEVELS[:2]

    @property
    def problem(self) -> str:
        """Its first sentence."""
        return re.split(r"(?<=\.) (?=[A-Z])", self.text, maxsplit=1)[0]

    def to_dict(self) -> dict[str, str]:
        """As JSON output gives it."""
        return {"code": self.code, "level": self.level, "text": self.text}


def in_order(notices: Iterable[Notice]) -> list[Notice]:
    """The weightiest first: by level, and then by code."""
    places = {code: place for place, code in enumerate(USUAL_LEVELS)}
    return sorted(notices, key=lambda each: (LEVELS.index(each.level), places.get(each.code, len(places))))


def notices_to_json(notices: Iterable[Notice]) -> str:
    """As a saved fit holds them."""
    return json.dumps([asdict(each) for each in in_order(notices)])


def notices_from_json(saved: str) -> list[Notice]:
    """Those that were saved without a level get the usual one of their code."""
    return in_order(
        Notice(each["code"], each["text"], each.get("fails", False), each.get("level", ""))
        for each in json.loads(saved)
    )


@dataclass(frozen=True)
class Estimate:
    """`draws` is [row, draw]: a posterior sample with its chains end to end, or the one best fit.

    `copies` [draw] says how many draws each is worth no more than: its copies after resampling, or a chain's draws
    for each effective one. `covariance` [row, row] is a best fit's, in the coordinates of a `Box` with the scores;
    a parameter that is held has a row of zeros. `region` holds the ends of its profiles.
    `groups` are saved as they are.
    """

    draws: np.ndarray
    notices: list[Notice]
    statistics: dict[str, float]
    chains: int = 1
    copies: np.ndarray | None = None
    covariance: np.ndarray | None = None
    region: "Region | None" = None
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
