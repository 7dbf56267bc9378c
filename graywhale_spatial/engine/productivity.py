"""Productivity: from whatever was declared to the resilience A, the compensation z and calf survival.

Let ρ(F) = f(F)/f(0), and let e(F) and d(F) be the harvested and the crowding animals per calf. Steady crowding is
D^z = 1 − (ρ − 1)/A and yield is proportional to F·D·e/d. Its slope is zero at F = MSYR when

    z·D^z / (1 − D^z) = Q,    Q = F·ρ′/(ρ − 1) / (1 + F·(ln e/d)′).

In the aggregated form Q = 1, and A is the growth rate r.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine.equilibrium import HIGHEST_RATE, PerCalf, Schedule, from_age, per_calf
from graywhale_spatial.engine.structure import GroupOptions
from graywhale_spatial.numerics import roots

_LEAST_MSYR = 1e-7
_LEAST_CALF_SURVIVAL = 1e-12


class Solved(NamedTuple):
    """Each is [group, draw]. The last two are above zero where there is no valid solution."""

    resilience: Array  # A, κ or r
    compensation: Array
    calf_survival: Array
    unsolvable: Array
    calves_outlive_adults: Array


def solve(options: GroupOptions, given: dict[str, Array], life: Schedule) -> Solved:
    """For age-structured groups with the same options. `given` holds the recipe's numbers and the inertia's φ."""
    fine = jnp.full(life.survival[:, 0].shape, -1.0)
    calf_survival, excess = life.survival[:, 0], fine
    if "max_birth_rate" in options.recipe[1:]:
        wanted = _calf_survival(options, given, life)
        calf_survival = jnp.clip(wanted, _LEAST_CALF_SURVIVAL, 1.0)
        excess = wanted / life.survival[:, 1] - 1
        life = life.with_calf_survival(calf_survival) if options.rest_year else life
    resilience, compensation, unsolvable = _curve(options, given, life)
    if options.match_pella_tomlinson:
        resilience, compensation = jnp.log1p(resilience), -fine
    return Solved(resilience, compensation, calf_survival, jnp.broadcast_to(unsolvable, fine.shape), excess)


def solve_logistic(options: GroupOptions, given: dict[str, Array], life: Schedule) -> Solved:
    """The same for aggregated groups. There z follows from MSYL alone."""
    one = jnp.ones_like(life.survival[:, 0])
    compensation, unsolvable = given.get("compensation", one), -one
    if "msyl" in given:
        compensation, _, unsolvable = _shape(one, given["msyl"])
    if "msyr" in given:
        growth_rate = _rise(given["msyr"], _usable(given["msyr"])) * (1 + 1 / compensation)
    elif "lambda_max" in given:
        growth_rate = given["lambda_max"] - 1
    else:
        growth_rate = next(given[name] for name in ("growth_rate", "strength", "resilience") if name in given)
    return Solved(growth_rate, compensation, one, unsolvable, -one)


def _curve(options: GroupOptions, given: dict[str, Array], life: Schedule) -> tuple[Array, Array, Array]:
    """The resilience, the compensation, and a number that is above zero where they do not exist."""
    unsolvable = jnp.array(-1.0)
    if "strength" in given:
        return given["strength"], jnp.ones_like(given["strength"]), unsolvable
    if "msyr" in given:
        return _from_yield(options, given, life)
    if "resilience" in given:
        resilience = given["resilience"]
    else:
        highest = _growing(life, given["lambda_max"]).birth_rate if "lambda_max" in given else given["max_birth_rate"]
        resilience = highest / per_calf(life).birth_rate - 1
        resilience, unsolvable = jnp.maximum(resilience, 0.0), -resilience
    if "compensation" in given:
        return resilience, given["compensation"], unsolvable
    compensation, missed = _from_level(options, resilience, given["msyl"], life)
    return resilience, compensation, jnp.maximum(unsolvable, missed)


def _growing(life: Schedule, factor: Array) -> PerCalf:
    """Growing by λ a year has the age structure of a harvest 1 − 1/λ of all ages, calves included."""
    return per_calf(life, 1 - 1 / factor, 1.0)


def _from_level(options: GroupOptions, resilience: Array, msyl: Array, life: Schedule) -> tuple[Array, Array]:
    """The z that puts the greatest yield at MSYL, and a number that is above zero if there is none."""

    def at(log_rate: Array) -> tuple[Array, Array]:
        """The z that makes this rate the MSYR, and the log of the depletion there."""
        rise, q, crowding_per_level = _yield_terms(options, jnp.exp(log_rate), life)
        crowding, q = jnp.clip(1 - rise / jnp.maximum(resilience, 1e-9), 1e-12, 1 - 1e-12), jnp.maximum(q, 1e-9)
        compensation = q * (1 - crowding) / crowding
        return compensation, jnp.log(crowding) / compensation - jnp.log(crowding_per_level)

    ends = (math.log(_LEAST_MSYR), math.log(HIGHEST_RATE))
    root, residual = roots.solve(lambda x: at(x)[1] - jnp.log(msyl), jnp.full(msyl.shape, -3.5), *ends, tolerance=1e-12)
    return at(root)[0], jnp.where(jnp.abs(residual) > 1e-7, jnp.abs(residual), -1.0)


def _from_yield(options: GroupOptions, given: dict[str, Array], life: Schedule) -> tuple[Array, Array, Array]:
    rise, q, crowding_per_level = _yield_terms(options, _usable(given["msyr"]), life)
    rise = _rise(given["msyr"], rise)
    unsolvable, q = -q, jnp.maximum(q, 1e-9)
    if "compensation" in given:
        return rise * (1 + q / given["compensation"]), given["compensation"], unsolvable
    compensation, room, missed = _shape(q, given["msyl"] * crowding_per_level)
    return rise / room, compensation, jnp.maximum(unsolvable, missed)


def _usable(msyr: Array) -> Array:
    return jnp.clip(msyr, _LEAST_MSYR, HIGHEST_RATE)


def _rise(msyr: Array, rise: Array) -> Array:
    """An MSYR of exactly 0 is no regulation at all, though the curve's shape is worked out just above it."""
    return jnp.where(msyr > 0, rise, 0.0)


def _shape(q: Array, depletion: Array) -> tuple[Array, Array, Array]:
    """The z for which z·D^z / (1 − D^z) = Q; 1 − D^z; and a number that is above zero if there is none."""
    log_depletion = jnp.log(depletion)
    goal = -q * log_depletion
    exponent = _exponent(jnp.clip(goal, 1e-9, 1 - 1e-6))
    compensation = exponent / jnp.maximum(-log_depletion, 1e-9)
    return compensation, -jnp.expm1(-exponent), jnp.maximum(goal - 1, log_depletion)


def _yield_terms(options: GroupOptions, msyr: Array, life: Schedule) -> tuple[Array, Array, Array]:
    """ρ − 1, Q, and the depletion of the crowding component over that of the harvested one, all at MSYR."""
    exposed = life.maturity if options.mature_yield else from_age(1, life.survival.shape[1])

    def harvested_over_crowding(steady: PerCalf) -> Array:
        components = (steady.one_plus, steady.mature_females)
        return components[options.mature_yield] / components[options.mature_density]

    def terms(rate: Array) -> tuple[Array, Array]:
        steady = per_calf(life, rate, exposed)
        return steady.birth_rate, harvested_over_crowding(steady)

    (birth_rate, share), (birth_slope, share_slope) = jax.jvp(terms, (msyr,), (jnp.ones_like(msyr),))
    unhunted = per_calf(life)
    rise = jnp.maximum(birth_rate / unhunted.birth_rate - 1, 1e-30)
    bend = 1 + msyr * share_slope / share
    q = msyr * birth_slope / unhunted.birth_rate / rise / jnp.maximum(bend, 1e-9)
    return rise, jnp.where(bend > 0, q, bend), harvested_over_crowding(unhunted) / share


def _exponent(goal: Array) -> Array:
    """The u = −z·ln D for which u / (e^u − 1) = goal."""

    def residual(u: Array) -> Array:
        return jnp.log(goal * jnp.expm1(u) / u)

    return roots.solve(residual, -1.7 * jnp.log(goal), 1e-7, 40.0, slope=0.7)[0]


def _calf_survival(options: GroupOptions, given: dict[str, Array], life: Schedule) -> Array:
    """The S0 at which the birth rate at capacity is what f_max implies. It may exceed 1."""
    all_survive = life.with_calf_survival(jnp.ones_like(given["max_birth_rate"]))
    if "lambda_max" in given:
        growing = _growing(all_survive, given["lambda_max"])
        return (1 / given["max_birth_rate"] + growing.resting) / growing.mature_females
    surviving = per_calf(all_survive)

    def implied(trial: Schedule) -> Array:
        resilience = _curve(options, given, trial)[0]
        inherited = 1 + given["inertia_strength"]
        resilience = jnp.log1p(resilience) if options.match_pella_tomlinson else resilience
        exponential = "strength" in given or options.match_pella_tomlinson
        rise = jnp.exp(jnp.minimum(resilience * inherited, 60.0)) if exponential else 1 + resilience
        return (rise / given["max_birth_rate"] + surviving.resting) / surviving.mature_females

    if not options.rest_year or "strength" in given:
        return implied(life)

    def residual(calf_survival: Array) -> Array:
        """With a rest year, ρ and so A depend on S0 too."""
        return 1 - implied(life.with_calf_survival(calf_survival)) / calf_survival

    root, last_residual = roots.solve(residual, life.survival[:, 1], _LEAST_CALF_SURVIVAL, 1.0)
    return jnp.where(last_residual < -1e-6, implied(life.with_calf_survival(jnp.ones_like(root))), root)
