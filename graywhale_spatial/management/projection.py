"""Projections: a fit's draws run on under catches that are fixed in advance."""

from collections.abc import Mapping, Sequence
from typing import Any

from graywhale_spatial.hypothesis.loading import Source
from graywhale_spatial.management.defaults import carrying_on, recent_catches
from graywhale_spatial.management.hunts import Hunt
from graywhale_spatial.management.operating import active_fleets, first_future_year, recorded_catches
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.management.running import run
from graywhale_spatial.management.trial_files import TrialSource, load_trial
from graywhale_spatial.management.unfitted import as_fit
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.errors import InputError


def project(
    fit: Fit | Source,
    catch: float | Mapping[str, Any] | None = None,
    *,
    trial: TrialSource | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    years: int | None = None,
    effort: Mapping[str, Any] | None = None,
    depletion_levels: Sequence[float] | None = None,
    replicates: int | None = None,
    seed: int = 1,
    uncertainty: bool = True,
) -> Outcome:
    """Run every draw of a fit through its past and on, under fixed catches, with the sexes even.

    Parameters
    ----------
    fit : Fit, or anything that `load` takes
        Its hypothesis and draws are run on. A hypothesis that has no data needs no fit.
    catch : float or mapping, optional
        Each fleet's animals a year, or a `Hunt` for a new fleet or uneven sexes. A bare number is for the one fleet
        that still hunts. Every fleet with a catch in the last ten years must be named; the others stay closed. If no
        catch is given at all, each keeps its mean of those ten years, and a warning says so.
    trial : str, path, dict or Trial, optional
        Declares the same things, and also future events and environments. The other arguments change it.
    first_year : int, optional
        Default: the year after the model's last, or that last year if no catch table reaches it.
    last_year, years : int, optional
        The year of the final abundance, or the length of the run. Default: 100 years.
    effort : mapping, optional
        Bycatch effort by area. Default: as in the model's last year.
    depletion_levels : sequence of float, optional
        The chance of being below each of these shares of K is reported. Default: 0.2 and 0.6.
    replicates : int, optional
        Spread over the fit's draws. Default: as declared, or one for each draw.
    seed : int, default 1
        The same seed gives the same answer.
    uncertainty : bool, default True
        For a best fit: sample its parameters' posterior, and run those draws in its place. This takes from
        seconds to minutes, once for each fit and seed. Without it, a best fit gives no probabilities.

    Returns
    -------
    Outcome

    Examples
    --------
    >>> gw.project(fit, {"boats": 5}, years=10, replicates=100)
    <Outcome small, projection: 2010-2019, 100 run, 0 failed>
    """
    fit = as_fit(fit, seed)
    if years is not None and last_year is not None:
        raise InputError("give last_year or years, not both")
    options: dict[str, Any] = {"first_year": first_year, "last_year": last_year, "years": years, "effort": effort}
    options |= {"depletion_levels": depletion_levels, "replicates": replicates}
    given = {name: value for name, value in options.items() if value is not None}
    declared = load_trial({"name": "projection"} if trial is None else trial, changes=given)
    if catch is None and not declared.fleets:
        catch = recent_catches(fit, declared.first_year)
        declared = load_trial(declared, changes={"stand_ins": carrying_on(catch, "catch")})
    if catch is not None:
        by_fleet = catch if isinstance(catch, Mapping) else {_only_fleet(fit, declared.first_year): catch}
        hunts = {name: each if _is_hunt(each) else {"catch": each} for name, each in by_fleet.items()}
        declared = load_trial(declared, changes={"fleets": hunts})
    if not declared.is_projection:
        raise InputError(f"{declared.name} sets catches by a rule; run it with evaluate, or give each fleet a catch")
    return run(fit, declared, seed, with_no_catch=False, uncertainty=uncertainty)


def _is_hunt(given: Any) -> bool:
    """As against a catch, which may be numbers by year."""
    return isinstance(given, Hunt) or (isinstance(given, Mapping) and not all(str(key).isdecimal() for key in given))


def _only_fleet(fit: Fit, first_year: int | None) -> str:
    hypothesis = fit.hypothesis
    fleets = active_fleets(hypothesis, first_future_year(hypothesis, first_year)) or list(recorded_catches(hypothesis))
    if len(fleets) != 1:
        choice = f"name the catch of each of: {', '.join(fleets)}" if fleets else "declare a new fleet with an 'area'"
        raise InputError(f"{fit.name} has {len(fleets)} fleets that could take this catch; {choice}")
    return fleets[0]
