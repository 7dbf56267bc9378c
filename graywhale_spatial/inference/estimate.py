"""What every fitting method returns, before it is summarised: a best fit or a posterior, with its warnings."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from graywhale_spatial.inference.best_fit.delta_method import JointCovariance
    from graywhale_spatial.inference.profiles.region import Region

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
        no_kernel
    """,
}
USUAL_LEVELS = {code: level for level, codes in _CODES.items() for code in codes.split()}
"""Each code of a fit's warnings, the weightiest first. Codes are released: add to them, and never rename one."""


@dataclass(frozen=True)
class FitWarning:
    """A warning in plain words: the problem, its consequence and the next step.

    Its `level` is one of `LEVELS`: by default, the usual one of its `code`, or "caution". A failure sinks the verdict.
    """

    code: str
    text: str
    level: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", self.level or USUAL_LEVELS.get(self.code, "caution"))

    @property
    def is_serious(self) -> bool:
        """Whether it may change the advice: it is serious, or a failure."""
        return self.level in LEVELS[:2]

    @property
    def problem(self) -> str:
        """Its first sentence."""
        return re.split(r"(?<=\.) (?=[A-Z])", self.text, maxsplit=1)[0]

    def to_dict(self) -> dict[str, str]:
        """The warning as JSON output gives it."""
        return {"code": self.code, "level": self.level, "text": self.text}


def failure_if(is_failure: bool) -> str:
    """A warning's level: a failure, or else the usual one of its code."""
    return "failure" if is_failure else ""


def in_order(warnings: Iterable[FitWarning]) -> list[FitWarning]:
    """The warnings, the weightiest first: by level, and then by code."""
    places = {code: place for place, code in enumerate(USUAL_LEVELS)}
    return sorted(warnings, key=lambda each: (LEVELS.index(each.level), places.get(each.code, len(places))))


def warnings_to_json(warnings: Iterable[FitWarning]) -> str:
    """The warnings as a saved fit holds them."""
    return json.dumps([each.to_dict() for each in in_order(warnings)])


def warnings_from_json(saved: str) -> list[FitWarning]:
    """The warnings of a saved fit."""
    return [FitWarning(**each) for each in json.loads(saved)]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A method's result. `draws` is [parameter, draw], with any chains end to end. `groups` are saved as they are."""

    draws: np.ndarray
    warnings: list[FitWarning]
    statistics: dict[str, float]
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
    chains: int = 1


@dataclass(frozen=True, kw_only=True)
class BestFit(Estimate):
    """One draw, with what its intervals are made from. A likelihood with jumps leaves neither.

    `region` holds the ends of the profiles.
    """

    covariance: "JointCovariance | None"
    region: "Region | None"


@dataclass(frozen=True, kw_only=True)
class Posterior(Estimate):
    """Equally weighted draws of a posterior, or of what stands in its place.

    `copies` [draw] is how many draws count as one independent draw: a draw's copies after resampling, or a chain's
    draws for each effective sample.
    """

    copies: np.ndarray
