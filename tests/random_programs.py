"""Seeded random JAX programs of one draw, with which to fuzz the kernel compiler.

A program is a list of steps. Each reads earlier arrays, of floats, integers or truths, and adds one. Floats are small
multiples of 1/4 at first, or infinite or NaN, and smooth functions are rounded. So every sum is exact, and a kernel
cannot take another branch than XLA only because it rounds otherwise.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

SHAPE = (2, 3)
ROWS = 12
MODES = ("fill", "clip")


def draws(seed, count=13, *, finite=False):
    random = np.random.default_rng([seed, 1])
    values = random.integers(-14, 15, (ROWS, count)) / 4
    odd = random.choice([np.inf, -np.inf, np.nan, 0.0], values.shape)
    return values if finite else np.where(random.random(values.shape) < 0.06, odd, values)


def tame(x):
    """Few enough digits that products stay exact."""
    return jnp.where(jnp.isfinite(x), jnp.round(16 * jnp.clip(x, -64, 64)) / 16, x)


def smooth(function):
    """The shift keeps exact values, such as 1/32, off the points at which rounding turns."""
    return lambda a: tame(function(a.real()) + 1 / 101)


def whole(x, dtype=jnp.int64):
    return jnp.clip(x, -9, 9).astype(dtype)


def scattered(how):
    return lambda a: getattr(a.real().at[:, a.whole()[0]], how)(a.real(), mode=a.one_of(*MODES))


def while_loop(a):
    limit, step, first = a.whole()[0, 0], a.function(), a.real()
    return lax.while_loop(lambda now: now[0] < limit % 5, lambda now: (now[0] + 1, step(now[1])), (0, first))[1]


def batched_while_loop(a):
    def one(limit, first):
        return lax.while_loop(lambda now: now[0] < limit % 4, lambda now: (now[0] + 1, now[1] * 0.5 - 1), (0, first))[1]

    if a.one_of(True, False):
        return jax.vmap(jax.vmap(one))(a.whole(), a.real())
    return jax.vmap(one)(a.whole()[:, 0], a.real())


def scan(a):
    step = a.function()

    def turn(now, given):
        return step(now + given), now[0, 1] + given

    options = {"reverse": a.one_of(True, False), "unroll": a.one_of(1, 1, 3)}
    last, stack = lax.scan(turn, a.real(), a.real()[0], **options)
    return a.one_of(last, jnp.stack([stack, last[1]]))


def derivative(a):
    """Of a loop, forward or in reverse."""

    def function(x):
        return lax.scan(lambda now, each: (jnp.where(now > each, now * each, now[::-1] - each), None), x, given)[0]

    given, at, along = (jnp.nan_to_num(a.real(), posinf=2, neginf=-2) for _ in range(3))
    return jax.jvp(function, (at,), (along,))[1] if a.one_of(True, False) else jax.vjp(function, at)[1](along)[0]


STEPS = [
    lambda a: a.one_of(jnp.add, jnp.subtract, jnp.multiply, jnp.maximum, jnp.minimum)(a.real(), a.real()),
    lambda a: a.real() * a.constant(),
    lambda a: tame(a.constant() / jnp.abs(a.real()) + 1 / 101),
    lambda a: a.one_of(jnp.abs, jnp.negative, jnp.floor, jnp.ceil, jnp.sign, jnp.square, lax.round)(a.real()),
    *map(smooth, (jnp.exp, jnp.log, jnp.sqrt, jnp.tanh, jnp.log1p, jax.nn.sigmoid)),
    lambda a: jnp.where(a.truth(), a.real(), a.one_of(a.real(), a.constant())),
    lambda a: a.one_of(jnp.less, jnp.less_equal, jnp.equal, jnp.not_equal, jnp.greater)(a.real(), a.real()),
    lambda a: a.one_of(jnp.logical_and, jnp.logical_or, jnp.logical_xor, jnp.add, jnp.maximum)(a.truth(), ~a.truth()),
    lambda a: a.truth() @ a.truth().T @ a.truth(),
    lambda a: a.one_of(jnp.any, jnp.all, jnp.sum)(a.truth(), a.axis(), keepdims=True),
    lambda a: a.one_of(a.truth().at[:, a.whole()[0]].max, a.truth().at[:, a.whole()[0]].min)(a.truth()),
    lambda a: whole(a.real(), a.one_of(jnp.int64, jnp.int32, jnp.int8)),
    lambda a: a.one_of(jnp.add, jnp.subtract, jnp.floor_divide, jnp.remainder, jnp.minimum)(a.whole(), a.whole()),
    lambda a: a.one_of(lax.div, lax.rem)(a.whole().astype(int), a.whole().astype(int)),
    lambda a: (a.whole().astype(a.one_of(jnp.int8, jnp.uint8, jnp.int16)) * 100 - 77).astype(int),
    lambda a: a.whole().astype(jnp.int32) + (2**31 - 3) > 0,
    lambda a: a.one_of(a.whole(), a.real()).astype(a.one_of(float, bool)),
    lambda a: a.one_of(jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin)(a.real(), a.axis(), keepdims=True),
    lambda a: a.one_of(lax.cumsum, lax.cummax, lax.cummin)(a.real(), a.axis(), reverse=a.one_of(True, False)),
    lambda a: a.real() @ a.one_of(a.real().T @ a.constant(), np.eye(3)),
    lambda a: a.one_of(jnp.sort, jnp.argsort, jnp.flip)(a.real(), axis=a.axis()),
    lambda a: jnp.median(a.real(), a.axis(), keepdims=True),
    lambda a: jnp.searchsorted(jnp.sort(a.real()[0]), a.real(), side=a.one_of("left", "right")),
    lambda a: jnp.interp(a.real(), np.array([-2.0, 0, 1]), a.real()[1]),
    lambda a: jnp.roll(a.real().T.reshape(SHAPE), a.whole()[0, 0]),
    lambda a: lax.pad(a.real()[:, :2], a.real()[0, 0], [(1, -1, 0), (0, 0, 1)]),
    lambda a: a.real().at[a.whole(), a.whole()].get(mode=a.one_of(*MODES)),
    lambda a: jnp.take_along_axis(a.real(), a.whole(), a.axis()),
    lambda a: lax.dynamic_update_slice(a.real(), a.real()[:1, 1:], tuple(a.whole()[0, :2])),
    lambda a: a.real().at[a.whole()[0, 0]].set(a.real()[0], mode=a.one_of(*MODES)),
    lambda a: a.real().at[:, a.whole()[0]].apply(a.one_of(jnp.square, jnp.negative)),
    *map(scattered, ("add", "subtract", "multiply", "min", "max")),
    lambda a: lax.cond(a.truth()[0, 0], a.function(), a.function(), a.real()),
    lambda a: lax.switch(a.whole()[0, 0], [a.function() for _ in range(3)], a.real()),
    while_loop,
    batched_while_loop,
    scan,
    derivative,
]


class Arrays:
    """The arrays so far, from which steps choose at random."""

    def __init__(self, random, known, depth):
        self.random, self.known, self.depth = random, list(known), depth

    def one_of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def _of_kind(self, kind):
        return self.one_of(*[each for each in self.known if each.dtype.kind == kind][-4:])

    def real(self):
        return self._of_kind("f")

    def whole(self):
        return self._of_kind("i")

    def truth(self):
        return self._of_kind("b")

    def axis(self):
        return self.one_of(0, 1)

    def constant(self):
        return self.random.choice([0.0, 0.0, 1.0, -1.0, 2.5], SHAPE)

    def function(self):
        """A shorter program from floats to floats, which may read these arrays too."""
        seed, known = self.random.integers(2**32), list(self.known)

        def function(x):
            inner = Arrays(np.random.default_rng(seed), [*known, x], self.depth + 1)
            made = inner.extend(3 if self.depth < 2 else 0)
            return tame(sum((each.astype(float) for each in made), x))

        return function

    def extend(self, steps):
        for _ in range(steps):
            made = jnp.broadcast_to(self.one_of(*STEPS)(self), SHAPE)
            self.known.append(tame(made) if made.dtype.kind == "f" else made)
        return self.known[len(self.known) - steps :]


def program(seed, steps=16):
    """A function from one draw [row] to a list of arrays."""

    def function(draw):
        one, other = draw.reshape(2, *SHAPE)
        return Arrays(np.random.default_rng(seed), [one, other, whole(other), one < other], 0).extend(steps)

    return function
