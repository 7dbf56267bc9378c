"""A kernel gives what XLA gives, one operation at a time."""

import math
from decimal import Decimal, localcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import special

from graywhale_spatial.backend import hints
from graywhale_spatial.backend.compilation import compilations, fallbacks
from graywhale_spatial.backend.kernels import graph
from graywhale_spatial.backend.kernels.kernel import Fixed, kernel_of

pytestmark = pytest.mark.skipif(hints.KERNELS not in hints.in_force(), reason="kernels do not work here")
RANDOM = np.random.default_rng(0)
DRAWS = RANDOM.uniform(0.05, 0.95, (12, 7))
ODD = np.array([0.0, 1.0, -1.0, 0.5, -2.5, 3.5, 1e-300, 1e300, -1e300, np.inf, -np.inf, np.nan])


def of_one_draw(function, draws, *fixed):
    return jax.tree.map(lambda each: jnp.asarray(each)[..., None], function(draws[:, 0], *fixed))


def kernel(function, rows=12, *fixed):
    return kernel_of(of_one_draw, function, rows, *map(Fixed.of, fixed))


def assert_as_xla(function, draws=DRAWS):
    made = kernel(function, len(draws))
    assert made, fallbacks()[-1]
    found = made(draws)
    with jax.enable_x64(True):
        wanted = jax.jit(jax.vmap(function, 1, -1))(draws)
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        assert one.dtype == other.dtype
        np.testing.assert_allclose(one, other, rtol=1e-11, atol=1e-14)


def with_gradient(function):
    def total(x):
        return sum((jnp.cos(jnp.arange(each.size)) * each.ravel()).sum() for each in jax.tree.leaves(function(x)))

    return lambda x: (function(x), jax.grad(total)(x))


def functions(x):
    x, y = x[:2], x[2:4]
    plain = [jnp.exp, jnp.log, jnp.log1p, jnp.expm1, jnp.exp2, jnp.sqrt, lax.rsqrt, jnp.cbrt, jnp.square, jnp.sin]
    plain += [jnp.cos, jnp.tan, jnp.arcsin, jnp.arccos, jnp.arctan, jnp.sinh, jnp.cosh, jnp.tanh, jnp.arcsinh]
    plain += [jnp.arctanh, special.erf, special.erfc, special.ndtr, special.ndtri, special.log_ndtr, jax.nn.sigmoid]
    others = [x**y, x**-3, x**5, jnp.arctan2(x, y), jnp.arccosh(1 + x), jnp.logaddexp(x, y), jnp.clip(x, 0.3, y)]
    return [*(each(x) for each in plain), *others, *(special.gammaln(scale * x) for scale in (1e-3, 1, 40, 1e6, -3))]


def rearranged(x):
    block = x.reshape(2, 3, 2)
    padded = lax.pad(block, x[0], [(1, 0, 1), (-1, 2, 0), (0, -1, 2)])
    products = jnp.einsum("abc,adc->bad", block, block**2), block[0] @ block[1].T
    running = jnp.cumsum(block, 1), lax.cumprod(block, 1, reverse=True), lax.cummax(block, 2), lax.cummin(block, 0)
    reduced = block.sum((0, 2)), block.prod(1), block.max(0), block.min((1, 2)), x[:0].sum()
    moved = block.transpose(2, 0, 1), block[::-1, ::2], jnp.tile(block, (1, 2, 1)), jnp.stack(jnp.split(x, 3)[::-1], 1)
    return padded, products, running, reduced, moved, jnp.tril(jnp.outer(x[:3], x[3:7]))


def looked_up(x):
    """Some places lie outside, and all differ from draw to draw."""
    block, at = x.reshape(4, 3), (8 * x[:5] - 2).astype(int)
    inside = jnp.clip(at, 0, 2)
    read = [block[at], block[inside, at], block[:, at], block.at[at].get(mode="fill", fill_value=7.0)]
    read += [jnp.take_along_axis(block, inside[:4, None], 1), lax.dynamic_slice(block, (at[0], at[1]), (2, 2))]
    written = [block.at[at].add(x[5:8]), block.at[inside, at].add(x[:5]), block.at[at[0], 1:].set(x[:2])]
    written += [block.at[at].add(x[:3], mode="clip"), lax.dynamic_update_slice(block, x[None, :2], (at[2], at[3]))]
    known = np.array([3, 0, 3, 9])
    return read, written, block[known], block.at[known].add(block), x[::-2][at], jnp.arange(9.0)[at] * x[0]


def looped(x):
    def year(state, given):
        inner = lax.scan(lambda total, each: (total * each + given, total), state[0], x[:3], reverse=True)
        return (state[1], jnp.sin(inner[0]), state[2]), (inner[1], x[0], 2.0, state[1])

    short = lax.scan(lambda total, each: (total * each, total), 1.0, x[:4], unroll=4, reverse=True)
    chosen = (
        lax.cond(x[0] > 0.5, jnp.sin, jnp.cos, x[1]),
        lax.switch((3 * x[2]).astype(int), [jnp.sin, jnp.exp, abs], x),
    )
    counted = lax.fori_loop(0, 5, lambda at, values: values.at[at + 1].add(values[at] ** 2), x)
    return lax.scan(year, (x[0], x[1], x[2]), x[3:]), short, chosen, counted, lax.scan(year, tuple(x[:3]), x[:0])


@pytest.mark.parametrize("function", [functions, rearranged, looked_up, looped])
def test_values_and_gradients(function):
    assert_as_xla(with_gradient(function))


def test_each_draw_leaves_a_loop_in_its_own_time():
    def halved(x):
        return lax.while_loop(lambda now: now[1] > 0.2, lambda now: (now[0] + 1, now[1] * x[1]), (0, x[0]))

    assert_as_xla(halved)
    assert len(set(kernel(halved)(DRAWS)[0])) > 2


def test_infinities_and_what_is_not_a_number():
    def function(pair):
        x, y = pair
        whole = x.astype(jnp.int32)
        extremes = jnp.maximum(x, y), jnp.minimum(x, y), jnp.maximum(0.25, x), pair.max(), pair.argmax(), pair.argmin()
        tests = x < y, x >= y, x == y, x != y, ~(x <= y), jnp.isfinite(x), jnp.isnan(x) | (y > 0), x.astype(bool)
        rounded = jnp.floor(x), jnp.ceil(x), jnp.round(x), jnp.sign(x), whole, whole // 2, whole % 3
        return extremes, tests, rounded, jnp.exp(x), jnp.log(x), jnp.sqrt(x), jnp.nan_to_num(x), abs(x), -x

    assert_as_xla(function, np.array(np.meshgrid(ODD, ODD)).reshape(2, -1))


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exp", np.r_[RANDOM.uniform(-708, 709.7, 1500), RANDOM.normal(0, 1, 1500), 1e-20, 709.78]),
        ("ln", np.r_[np.exp(RANDOM.uniform(-708, 709, 1500)), 1 + RANDOM.normal(0, 0.1, 1500), 1 + 1e-15, 2**0.5]),
    ],
)
def test_the_exponential_and_the_logarithm_are_within_two_units_in_the_last_place(name, values):
    found = kernel({"exp": jnp.exp, "ln": jnp.log}[name], 1)(values[None])[0]
    with localcontext(prec=40):
        exact = [getattr(Decimal(each), name)() for each in values]
        assert max(abs(Decimal(a) - b) / Decimal(math.ulp(a)) for a, b in zip(found, exact, strict=True)) < 2


def test_the_last_bits_of_a_float_can_be_cleared():
    def shortened(x):
        return lax.bitcast_convert_type(lax.bitcast_convert_type(x, jnp.int64) & -(2**40), jnp.float64)

    assert kernel(shortened)(DRAWS).tolist() == (DRAWS.view(np.int64) & -(2**40)).view(float).tolist()


def test_tiny_numbers_are_zero_only_while_a_kernel_runs():
    tiny = np.full((1, 1), 1e-300)
    assert kernel(lambda x: x * 1e-10, 1)(tiny).item() < 1e-308
    assert (tiny * 1e-10).item() == 1e-310


def test_only_integers_are_compiled_in():
    def function(x, fixed):
        return jnp.where(fixed["used"], x[fixed["places"]] * fixed["weights"], 0.0)

    def run(places, weights, used):
        fixed = {"places": np.array(places), "weights": np.array(weights), "used": np.array(used)}
        return kernel(function, 3, fixed)(np.array([[1.0], [2], [3]]))[:, 0].tolist(), len(compilations())

    found, count = run([2, 0], [1.0, 0.0], [True, True])
    assert found == [3, 0]
    assert run([2, 0], [5.0, 7.0], [False, True]) == ([0, 7], count)
    assert run([1, 1], [5.0, 7.0], [True, True]) == ([10, 14], count + 1)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (jnp.sort, "operation sort"),
        (lambda x: x.astype(jnp.float32).sum(), "unusual type"),
        (lambda x: x.astype(int) & 1, "operation and"),
        (lambda x: x.view(jnp.int64) + 1, "bits of a float"),
        (lambda x: jax.debug.print("{}", x) or x, "side effect"),
        (lambda x: jnp.outer(x, x).ravel()[:, None] * jnp.sin(x), "over 1,000 operations"),
    ],
)
def test_what_cannot_be_unrolled_is_left_to_xla(function, reason, monkeypatch):
    monkeypatch.setattr(graph, "MOST_OPERATIONS", 1000)
    assert kernel(function) is None and reason in fallbacks()[-1]
