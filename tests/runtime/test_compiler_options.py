"""Compiler options buy speed only: a missing or refused one changes no number, and never ends the process."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import random_programs
from jax import lax
from jax.scipy import special
from snapshots import RELEASED

import graywhale_spatial as gw
from graywhale_spatial.backend import compilation, compiler_options, routines
from graywhale_spatial.backend.compilation import compiled, fallbacks
from graywhale_spatial.backend.routines import as_one_routine
from graywhale_spatial.backend.traces import Traces
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective
from graywhale_spatial.management.strike_limit import StrikeLimitBatch

VECTOR = np.linspace(0.1, 0.9, 8)


@pytest.fixture
def afresh(monkeypatch):
    """Nothing is compiled or traced yet, and the options in force are put back afterwards."""
    monkeypatch.setattr(compilation, "_entries", OrderedDict())
    monkeypatch.setattr(compilation, "_traces", None)
    monkeypatch.setattr(compilation, "_fallbacks", [])
    monkeypatch.setattr(compiler_options, "_in_force", compiler_options.in_force())


def test_kernels_and_routines_work_here():
    """Without them every number would still be right, and every fit several times slower."""
    needed = {compiler_options.KERNELS, compiler_options.FOREIGN_CALL, compiler_options.ROUTINES}
    assert needed <= set(compiler_options.in_force())


def assert_as_under_plain_jit(function):
    found = compiled(as_one_routine, function, VECTOR)(VECTOR)
    with jax.enable_x64(True):
        np.testing.assert_allclose(found, jax.jit(function)(VECTOR), rtol=1e-12)


@pytest.mark.parametrize(
    "function", [lambda a, b: jnp.where(False, b, 2 * a), lambda a, b: jnp.concatenate([2 * a, b[:0]])]
)
def test_a_routine_may_have_an_argument_that_the_compiler_finds_unread(function):
    assert compiled(as_one_routine, function, VECTOR, VECTOR)(VECTOR, VECTOR + 1).tolist() == (2 * VECTOR).tolist()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.sort(-x),
        lambda x: jnp.linalg.cholesky(jnp.outer(x, x) + jnp.eye(len(x)))[-1],
        lambda x: jax.pure_callback(np.negative, x, x),
        lambda x: jax.lax.fori_loop(0, 2, lambda _, y: routines.barrier(jnp.sort(-y)), x),
        jax.grad(lambda x: jax.checkpoint(lambda y: jnp.sin(jnp.sin(y)))(x).sum()),
    ],
)
def test_what_a_routine_cannot_hold_is_compiled_plainly(function, afresh):
    assert_as_under_plain_jit(function)
    assert [each.startswith("a routine cannot hold") for each in fallbacks()] == [True]


def special_functions(x):
    whole, plain = (9 * x).astype(int), (special.erfinv, special.i0e, special.digamma, lax.cumlogsumexp, jnp.arctanh)
    two = special.gammainc(x, x), special.gammaincc(x, x), special.betainc(x, x, x), special.polygamma(1, x)
    bits = (whole << 2) ^ (whole >> 1), jnp.copysign(x, -x)
    return jnp.stack([*(each(x) for each in plain), *two, *bits, jnp.interp(x, x, x**2), x @ jnp.outer(x, x)])


@pytest.mark.parametrize("seed", [None, *(pytest.param(each, marks=pytest.mark.slow) for each in range(40))])
def test_a_routine_gives_what_plain_code_gives(seed, afresh):
    def random_program(x):
        draw = jnp.tile(jnp.round(20 * x - 9) / 4, 2)[: random_programs.ROWS]
        return jnp.stack(random_programs.program(seed, steps=6)(draw), dtype=float)

    assert_as_under_plain_jit(special_functions if seed is None else random_program)
    assert seed is not None or not fallbacks()


@pytest.mark.optimised
def test_the_strike_limit_runs_as_kernels_and_is_the_same_without_them(afresh):
    years = np.arange(1970, 2000, 5)
    estimates = np.linspace(14e3, 20e3, 6)[:, None] * [1.0, 0.6, 0.3]

    def limits():
        return StrikeLimitBatch(3).limits(np.full(70, 100.0), years, estimates, np.full(6, 0.1), year=2000, need=3000)

    found = limits()
    assert (found < 3000).all() and not fallbacks() and set(compilation.compilations()[-4:]) == {"kernel"}
    with compiler_options.withheld((compiler_options.KERNELS,)):
        assert limits() == pytest.approx(found, abs=1e-4)


def test_a_program_that_the_compiler_refuses_is_compiled_without_options(afresh, monkeypatch):
    monkeypatch.setitem(compiler_options.XLA_FLAGS, "xla_no_such_option", True)
    monkeypatch.setattr(compiler_options, "ALL", (*compiler_options.ALL, "xla_no_such_option"))
    compiler_options.use((*compiler_options.in_force(), "xla_no_such_option"))
    assert_as_under_plain_jit(jnp.exp)
    assert "xla_no_such_option" in fallbacks()[-1]


def likelihoods_and_a_gradient():
    model = gw.build(gw.open_fit(RELEASED / "ml.nc").hypothesis)
    draws = model.space.from_z(np.random.default_rng(0).standard_normal((model.space.size, 70)))
    objective = Objective(likelihood := Likelihood(model))
    return np.concatenate([likelihood.log_likelihood(draws)[0], objective.at_values(model.space.start)[1]])


@pytest.mark.xdist_group("released")
@pytest.mark.slow
def test_a_model_takes_every_option_and_its_traces_are_kept(afresh, monkeypatch, tmp_path):
    """Losing either would change no number, and only make fits slower."""
    monkeypatch.setattr(compilation, "_traces", Traces(tmp_path))
    assert np.isfinite(likelihoods_and_a_gradient()).all() and not fallbacks()
    assert len(list(tmp_path.iterdir())) == len(compilation._entries) >= 2


@pytest.mark.slow
def test_a_model_has_the_same_likelihood_without_options(afresh):
    with_options = likelihoods_and_a_gradient()
    compilation._entries.clear()
    compiler_options.use(())
    np.testing.assert_allclose(likelihoods_and_a_gradient(), with_options, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.core
@pytest.mark.parametrize("name", gw.shipped_names())
def test_every_shipped_hypothesis_is_compiled_to_kernels(name, afresh):
    likelihood = Likelihood(gw.build(name))
    likelihood.log_likelihood(likelihood.space.start[:, None])
    likelihood.evaluate(likelihood.space.start[:, None])
    if not likelihood.has_jumps:
        gw.log_likelihood(likelihood.model, gradient=True)
    assert not fallbacks()


def test_a_listed_version_is_not_probed_and_the_probe_agrees_with_the_list(monkeypatch):
    if jax.__version__ not in compiler_options.REFUSED:
        pytest.skip("this JAX is not listed")
    probed = compiler_options.probe()
    if (
        compiler_options.llvmlite.__version__ in compiler_options.LLVMLITE
        and compiler_options.platform.machine() == "x86_64"
    ):
        monkeypatch.delattr(compiler_options, "_try_in_a_process")
    assert compiler_options._find() == probed


def test_a_option_that_ends_the_probes_process_is_passed_over(monkeypatch):
    def try_in_a_process(taken, left):
        reached = left[: left.index(compiler_options.BARRIERS)] if compiler_options.BARRIERS in left else left
        return [option != compiler_options.ROUTINES for option in reached]

    monkeypatch.setattr(compiler_options, "_try_in_a_process", try_in_a_process)
    assert set(compiler_options.ALL) - set(compiler_options.probe()) == {
        compiler_options.BARRIERS,
        compiler_options.ROUTINES,
    }


def test_without_a_process_to_probe_in_no_option_is_given(monkeypatch, tmp_path):
    monkeypatch.setattr(compiler_options.sys, "executable", str(tmp_path / "missing"))
    assert compiler_options.probe() == ()


def test_another_version_is_probed_once_and_again_if_the_record_is_cut_short(monkeypatch, tmp_path):
    answers = [compiler_options.ALL[:3], compiler_options.ALL[:2]]
    monkeypatch.setattr(compiler_options, "REFUSED", {})
    monkeypatch.setattr(compiler_options, "_folder", tmp_path)
    monkeypatch.setattr(compiler_options, "probe", lambda *_: answers.pop())
    assert compiler_options._find() == compiler_options._find() == compiler_options.ALL[:2]
    (record,) = tmp_path.iterdir()
    record.write_bytes(record.read_bytes()[:-10])
    assert compiler_options._find() == compiler_options._find() == compiler_options.ALL[:3]
