"""One root finder for a whole array of independent equations, with exact derivatives of the roots."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.numerics.arrays import stored
from graywhale_spatial.numerics.implicit import root as implicit_root

Number = Array | float
Equation = Callable[[Array], Array]
"""Element i of the result depends on element i of the argument alone."""

TOLERANCE = 1e-9
_MOST_STEPS = 100
_TRUSTED_STEPS = 12
_CLOSED = 1e-13
_NARROWEST_ROOT = 1e-9


class _Search(NamedTuple):
    """A loop carries these stacked, as one array. `below` and `above` are infinite until that sign has been seen."""

    x: Array
    last_x: Array
    residual: Array
    below: Array
    above: Array
    step: Array
    done: Array


def _advance(
    now: _Search, y: Array, ends: tuple[Number, Number], slope: Number, tolerance: Number, width: float
) -> _Search:
    """One step, given the residual at `now.x`."""
    below, above = jnp.where(y < 0, now.x, now.below), jnp.where(y < 0, now.above, now.x)
    lowest, highest = jnp.maximum(below, ends[0]), jnp.minimum(above, ends[1])
    secant = stored(now.x - y * jnp.where(now.step == 0, 1 / slope, (now.x - now.last_x) / (y - now.residual)))
    hit = (y == 0) | ((jnp.abs(y) <= tolerance) & ((secant - now.x) ** 2 <= tolerance))
    done = hit | (highest - lowest <= width) | (now.step >= _MOST_STEPS - 1)
    trusted = ~done & ((now.step <= _TRUSTED_STEPS) | (jnp.floor(now.step / 2) == now.step / 2))
    fallback = jnp.where(done, now.x, jnp.clip((below + above) / 2, *ends))
    x = jnp.where((lowest < secant) & (secant < highest) & (hit | trusted), secant, fallback)
    return _Search(x, now.x, y, below, above, now.step + 1, done)


def _until_done(advance: Callable[[Array], Array], start: Array) -> Array:
    """The last row says that an element is done. It then stays put, so no result depends on the rest of the batch."""

    def trial(rows: Array) -> Array:
        return jnp.where(rows[-1] > 0, rows, advance(rows))

    return jax.lax.while_loop(lambda rows: (rows[-1] == 0).any(), trial, start)


def search(
    residual: Equation,
    guess: Array,
    low: Number,
    high: Number,
    *,
    slope: Number = 1.0,
    tolerance: float = TOLERANCE,
) -> tuple[Array, Array]:
    """Where a rising `residual` crosses zero in [low, high], and its last value: near zero only if there is a root.

    Secant steps, the first with the given slope, fall back on bisection. An element ends when its bracket closes, or
    when its residual is within `tolerance` and its next step short. It still takes that step, which costs nothing and
    gains about half as many digits again. Not differentiable: see `solve`.
    """

    def advance(rows: Array) -> Array:
        now = _Search(*rows)
        return jnp.stack(_advance(now, stored(residual(now.x)), (low, high), slope, tolerance, _CLOSED))

    zero = jnp.zeros(guess.shape)
    start = _Search(jnp.clip(guess, low, high), zero, zero, zero - jnp.inf, zero + jnp.inf, zero, zero)
    end = _Search(*_until_done(advance, jnp.stack(start)))
    return end.x, end.residual


class _Scan(NamedTuple):
    point: Array  # the next point of the grid
    residual: Array  # at the point before it
    sign: Array  # 1 while a rising change of sign is refined, -1 for a falling one, and 0 while scanning
    slope: Array
    root: Array
    found: Array
    done: Array


def scan(
    residual: Equation,
    low: Array,
    high: Array,
    steps: Number,
    within: Array,
    *,
    wanted: float,
    tolerance: float,
) -> tuple[Array, Array]:
    """Go up [low, high] in equal steps and refine each change of sign, until `wanted` of them land `within` of zero.

    Returns the lowest root (or `high`) and the number found. A change of sign may also be a jump, which does not
    land. Each element scans or refines on its own, so that none waits.
    """

    def advance(rows: Array) -> Array:
        refined, now = _Search(*rows[: len(_Search._fields)]), _Scan(*rows[len(_Search._fields) :])
        refining, gap = now.sign != 0, (high - low) / steps
        x = low + now.point * gap
        y = stored(residual(stored(jnp.where(refining, refined.x, x))))

        further = _advance(
            refined, now.sign * y, (low, high), now.slope, jnp.minimum(tolerance, within), _NARROWEST_ROOT
        )
        landed = refining & further.done & (jnp.abs(y) <= within)
        root = jnp.where(landed & (now.found == 0), further.x, now.root)
        after_refining = (*further, *now._replace(sign=now.sign * ~further.done, root=root, found=now.found + landed))

        slope = stored(jnp.abs(y - now.residual) / gap)
        bracket = _Search(x - jnp.abs(y) / slope, x, y, x - gap, x, zero, zero)
        sign = (now.point > 0) * (1.0 * (now.residual < 0) - (y < 0))
        after_scanning = (*bracket, *now._replace(point=now.point + 1, residual=y, sign=sign, slope=slope))

        items = [jnp.where(refining, *pair) for pair in zip(after_refining, after_scanning, strict=True)]
        after = _Scan(*items[len(_Search._fields) :])
        return jnp.stack([*items[:-1], (after.found >= wanted) | ((after.point > steps) & (after.sign == 0))])

    zero = jnp.zeros(within.shape)
    start = (*[zero] * len(_Search._fields), *_Scan(zero, zero, zero, zero, zero + high, zero, zero + (high <= low)))
    end = _Scan(*_until_done(advance, jnp.stack(start))[len(_Search._fields) :])
    return end.root, end.found


def implicit(
    residual: Equation, guess: Array, find: Callable[[Equation, Array], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """The root that `find` returns with its last residual, differentiable through the implicit function theorem."""

    def divide(linear: Equation, change: Array) -> Array:
        slope = linear(jnp.ones_like(change))
        usable = jnp.abs(slope) > 1e-12
        return change * jnp.where(usable, 1 / jnp.where(usable, slope, 1.0), 0.0)

    return implicit_root(residual, guess, find, divide)


def solve(
    residual: Equation, guess: Array, low: Number, high: Number, *, slope: float = 1.0, tolerance: float = TOLERANCE
) -> tuple[Array, Array]:
    """`search`, differentiable where there is a root."""
    return implicit(
        residual, guess, lambda equation, x: search(equation, x, low, high, slope=slope, tolerance=tolerance)
    )
