"""A kernel gives what XLA gives, one operation at a time."""

import math
from decimal import Decimal, localcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import random_programs
from jax import lax
from jax.scipy import special

from graywhale_spatial.backend.compilation import compilations
from graywhale_spatial.backend.kernels import arithmetic, arrays, building, graph, unrolling
from graywhale_spatial.backend.kernels.building import kernel_of
from graywhale_spatial.backend.kernels.kernel import Fixed, Kernel

pytestmark = pytest.mark.core

RANDOM = np.random.default_rng(0)
DRAWS = RANDOM.uniform(0.05, 0.95, (12, 7))
ODD = np.array([0.0, 1.0, -1.0, 0.5, -2.5, 3.5, 1e-300, 1e300, -1e300, np.inf, -np.inf, np.nan])


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    """These tests compare with XLA themselves, more strictly than the check of a new kernel does."""
    monkeypatch.setattr(building, "_agrees_with_xla", lambda *_: True)


def of_one_draw(function, draws, *fixed):
    return jax.tree.map(lambda each: jnp.asarray(each)[..., None], function(draws[:, 0], *fixed))


def kernel(function, rows=12, *fixed):
    return kernel_of(of_one_draw, function, rows, *map(Fixed.of, fixed))


def assert_as_xla(function, draws=DRAWS):
    made = kernel(function, len(draws))
    assert isinstance(made, Kernel), made
    found = made(draws)
    with jax.enable_x64(True):
        each = map(jax.jit(function), draws.T)
        wanted = jax.tree.map(lambda *columns: np.stack(columns, -1), *each)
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
    smoothed = jnp.convolve(x, x[:3], "same"), jax.vmap(jnp.correlate, (0, None))(x.reshape(2, 6), x[:2])
    strided = lax.conv_general_dilated(block, block[::-1] ** 2, [2], [(2, 3)], [2], [3])
    return smoothed, strided, padded, products, running, reduced, moved, jnp.tril(jnp.outer(x[:3], x[3:7]))


def looked_up(x):
    """Some places lie outside, and all differ from draw to draw."""
    block, at = x.reshape(4, 3), (8 * x[:5] - 2).astype(int)
    inside = jnp.clip(at, 0, 2)
    patch = jnp.sort(x[None, :2])  # XLA 0.10 would overwrite a mere slice of the block while copying it in.
    read = [block[at], block[inside, at], block[:, at], block.at[at].get(mode="fill", fill_value=7.0)]
    read += [jnp.take_along_axis(block, inside[:4, None], 1), lax.dynamic_slice(block, (at[0], at[1]), (2, 2))]
    written = [block.at[at].add(x[5:8]), block.at[inside, at].add(x[:5]), block.at[at[0], 1:].set(x[:2])]
    written += [block.at[at].add(x[:3], mode="clip"), lax.dynamic_update_slice(block, patch, (at[2], at[3]))]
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


def overwritten(x):
    """Each carried number is read after the next value of another is known: swapped, shifted, or as an index."""

    def turn(state, _):
        one, other, ages, place = state
        older = jnp.append(one * ages[-1], ages[:-1] * other)
        return (other, one + x[place] * ages[0], older, (place + 2) % 5), one * ages

    return lax.scan(turn, (x[0], x[1], x[2:8], 0), length=6)[1]


def ordered(x):
    knots = jnp.cumsum(x[:4])
    curves = jnp.interp(3 * x[4:8], knots, x[8:]), jnp.interp(x[0], np.array([0.2, 0.5, 0.6]), x[1:4], left=0.0)
    ranked = jnp.median(x), jnp.quantile(x.reshape(3, 4), 0.3, 0), jnp.sort(x[:7]), x[jnp.argsort(-jnp.round(3 * x))]
    return curves, ranked, x[jnp.digitize(x[:3], knots)], x[jnp.lexsort(jnp.round(2 * x.reshape(2, 6)))]


def solved(x):
    matrix, side = x[:9].reshape(3, 3), x[6:].reshape(3, 2)
    factor = jnp.linalg.cholesky(matrix @ matrix.T + jnp.eye(3))
    triangular = [lax.linalg.triangular_solve(matrix, side, left_side=True, lower=True, transpose_a=True)]
    triangular += [lax.linalg.triangular_solve(matrix, side.T, lower=lower, unit_diagonal=lower) for lower in (0, 1)]
    return factor, triangular, jnp.linalg.solve(matrix, side), jnp.linalg.inv(x[:8].reshape(2, 2, 2) + 2 * np.eye(2))


@pytest.mark.parametrize("function", [functions, rearranged, looked_up, looped, overwritten, ordered, solved])
def test_values_and_gradients(function):
    assert_as_xla(with_gradient(function))


def test_each_draw_leaves_a_loop_in_its_own_time():
    def halved(x):
        return lax.while_loop(lambda now: now[1] > 0.2, lambda now: (now[0] + 1, now[1] * x[1]), (0, x[0]))

    assert_as_xla(halved)
    assert len(set(kernel(halved)(DRAWS)[0])) > 2


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(each, marks=pytest.mark.slow) for each in range(4, 100))])
def test_random_programs(seed):
    assert_as_xla(random_programs.program(seed), random_programs.draws(seed))


def test_a_function_is_applied_at_a_place():
    def root(x):
        return x.at[0].apply(jnp.sqrt), x.at[(4 * x[1:4]).astype(int)].apply(jnp.sqrt)

    assert_as_xla(root)
    assert kernel(root)(DRAWS)[0][0].tolist() == np.sqrt(DRAWS[0]).tolist()


def test_a_product_of_truth_values_says_whether_any_holds():
    others = ~np.eye(12, dtype=bool)
    found = kernel(lambda x: 1.0 * jnp.tensordot(others, x > 0.8, 1))(DRAWS)
    assert found.tolist() == (1.0 * (others @ (DRAWS > 0.8))).tolist()


def test_zero_times_what_is_not_finite_is_not_a_number():
    def function(x):
        return 0 * x, 0 / x, np.eye(2) @ jnp.append(x, 1.0), jax.grad(lambda y: (0 * jnp.sqrt(y)).sum())(x)

    assert_as_xla(function, ODD[None])
    assert np.isnan(kernel(function, 1)(ODD[None])[0][0]).tolist() == (~np.isfinite(ODD)).tolist()


def test_the_sign_of_zero_is_kept_by_floats_and_not_by_integers():
    assert_as_xla(lambda x: (x / 0.0, x / -0.0, 1 / (-x).astype(int), 1 / jnp.where(x > 0.5, 0.0, -0.0)))


def test_a_loop_under_vmap_ends_for_each_item_in_its_own_time():
    def doubled(first):
        return lax.while_loop(lambda now: now[1][0] < 1, lambda now: (now[0] + 1, 2 * now[1]), (0, first))

    assert_as_xla(lambda x: jax.vmap(doubled)(x.reshape(4, 3)))
    assert_as_xla(lambda x: jax.jvp(lambda y: jax.vmap(jax.vmap(doubled))(y.reshape(2, 3, 2))[1], (x,), (x,)))


def halved_to_zero(x):
    """It never ends for a negative number."""
    return lax.while_loop(lambda now: now != 0, lambda now: jnp.floor(now / 2), x)


def test_no_draw_waits_for_a_loop_that_it_does_not_enter():
    def function(x):
        in_branch = lax.cond(x[0] > 0, lambda: halved_to_zero(x[0]), lambda: x[0])
        in_body = lax.while_loop(lambda now: now > 0, lambda now: now - 2 + halved_to_zero(now), x[0])
        return in_branch, in_body

    assert_as_xla(function, np.array([[5.0, -3, 1, -1, -2]]))


def test_a_branch_that_no_draw_takes_is_not_run():
    def endless(x):
        return lax.fori_loop(0, 10**14, lambda _, now: jnp.sin(now), x)

    assert kernel(lambda x: lax.cond(x[0] > 1, endless, jnp.negative, x))(DRAWS).tolist() == (-DRAWS).tolist()


def test_integers_wrap_round_and_divide_by_zero_as_in_xla():
    def function(pair):
        one, other = pair.astype(jnp.int32)
        narrowed = pair.astype(int).astype(jnp.int32)
        return one + other, -one, one * 1000, lax.div(one, other), lax.rem(one, other), narrowed, pair.astype(int)

    assert_as_xla(function, np.array(np.meshgrid(ODD, [*ODD, 2e9, 5e9])).reshape(2, -1))


def test_a_matrix_that_is_not_positive_definite_has_no_factor():
    assert_as_xla(lambda x: jnp.linalg.cholesky(x[:4].reshape(2, 2)))


@pytest.mark.parametrize("count", range(1, 14))
def test_the_sorting_network_sorts_every_list_of_zeros_and_ones_and_so_every_list(count):
    lists = np.indices([2] * count).reshape(count, -1)
    for pair in map(list, arrays._sorting_network(count)):
        lists[pair] = np.sort(lists[pair], 0)
    assert (np.diff(lists, axis=0) >= 0).all()


def test_infinities_and_what_is_not_a_number():
    def function(pair):
        x, y = pair
        whole = x.astype(jnp.int32)
        extremes = jnp.maximum(x, y), jnp.minimum(x, y), jnp.maximum(0.25, x), pair.max(), pair.argmax(), pair.argmin()
        tests = x < y, x >= y, x == y, x != y, ~(x <= y), jnp.isfinite(x), jnp.isnan(x) | (y > 0), x.astype(bool)
        rounded = jnp.floor(x), jnp.ceil(x), jnp.round(x), jnp.sign(x), whole, whole // 2, whole % 3
        rounded += lax.round(x), special.digamma(jnp.clip(x - 2, -4, 4))
        return extremes, tests, rounded, jnp.exp(x), jnp.log(x), jnp.sqrt(x), jnp.nan_to_num(x), abs(x), -x

    assert_as_xla(function, np.array(np.meshgrid(ODD, ODD)).reshape(2, -1))


def test_the_extremes_of_a_long_row_with_ties_and_what_is_not_a_number():
    random = np.random.default_rng(1)
    rows = np.hstack([random.choice(numbers, (60, 20)) for numbers in (ODD, ODD[:-1], ODD[:6], np.arange(99.0))])
    rows[:55, :5] = np.nan_to_num(rows[:55, :5])
    assert_as_xla(lambda row: (row.argmax(), row.argmin(), row.reshape(30, 2).argmin(0)), rows)
    seldom = kernel_of(of_one_draw, lambda row: (row.max(), row.min()), len(rows), is_seldom_called=True)
    np.testing.assert_array_equal(seldom(rows), (rows.max(0), rows.min(0)))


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
        (lambda x: jnp.linalg.eigvalsh(jnp.outer(x, x)), "operation eigh"),
        (lambda x: x.astype(int) * x[::-1].astype(int), "integers may be too large"),
        (lambda x: x.astype(int) == 2**53 + 1, "integers may be too large"),
        (lambda x: lax.fori_loop(0, 70, lambda _, now: now + now, x.astype(int)), "may grow too large"),
        (lambda x: lax.dot(x, x, precision=lax.DotAlgorithmPreset.F32_F32_F32), "by the algorithm"),
        (lambda x: lax.exp(x, accuracy=lax.Tolerance(ulps=1)), "exp has the parameter accuracy"),
        (lambda x: x.astype(jnp.float32).sum(), "the type float32"),
        (lambda x: x.astype(int) & 1, "operation and"),
        (lambda x: x.view(jnp.int64) + 1, "bits of a float"),
        (lambda x: jax.debug.print("{}", x) or x, "side effect"),
        (lambda x: jnp.outer(x, x).ravel()[:, None] * jnp.sin(x), "over 1,000 operations"),
    ],
)
def test_what_cannot_be_unrolled_is_left_to_xla(function, reason, monkeypatch):
    monkeypatch.setattr(graph, "MOST_OPERATIONS", 1000)
    assert reason in kernel(function).reason


def test_a_kernel_of_a_users_code_that_differs_from_jax_is_not_used(monkeypatch):
    monkeypatch.undo()
    assert isinstance(kernel(lambda x: (jnp.log(x), x > 0)), Kernel)
    monkeypatch.setitem(arithmetic.RULES, "log", lambda apply, x: apply("log", apply("fabs", x)))
    monkeypatch.setitem(arithmetic.RULES, "sin", lambda apply, x: apply("mul", apply("sin", x), 1.00001))
    for function in (lambda x: jnp.log(x), lambda x: jnp.sin(x)):
        assert kernel(function).reason == "its kernel did not give the same numbers as JAX"


def test_xla_is_chosen_where_a_kernel_would_cost_more_than_it_saves(monkeypatch):
    def wide(x):
        return jnp.sin(jnp.outer(x, jnp.outer(x, x).ravel())).sum()

    def dense(x):
        return lax.scan(lambda now, _: (jnp.tanh(RANDOM.random((12, 12)) @ now), None), x, length=5)[0]

    monkeypatch.setattr(building, "_SMALL_KERNEL", 100)
    assert isinstance(kernel(wide), Kernel)
    assert kernel_of(of_one_draw, wide, 12, is_seldom_called=True).is_by_choice
    assert kernel(dense).is_by_choice


def test_a_fault_of_the_compiler_leaves_the_function_to_xla(monkeypatch):
    monkeypatch.setitem(unrolling._RULES, "rev", lambda context, array, *, dimensions: array[99])
    assert "failed with IndexError" in kernel(lambda x: x[::-1]).reason
