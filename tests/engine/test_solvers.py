"""The array tools and root finders that exist for speed, against plain arithmetic."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from graywhale_spatial.engine import ages
from graywhale_spatial.engine.model import build
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.numerics import arrays, roots


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("bands", [(0, 1, 3), (0, 1, 4, 5, 9), tuple(range(10))])
def test_bands_sum_and_repeat_their_ages(bands):
    older = np.random.default_rng(0).random((2, 2, bands[-1] - 1, 3))
    sums = np.add.reduceat(older, np.array(bands[1:-1]) - 1, 2)
    found = ages.band_sums(jnp.asarray(older), bands)
    np.testing.assert_allclose(found, np.concatenate([0 * sums[:, :, :1], sums], 2), rtol=1e-14)
    np.testing.assert_allclose(ages.by_age(found, bands), np.repeat(sums, np.diff(bands[1:]), 2), rtol=1e-14)


def test_products_over_younger_ages():
    factors, change = np.random.default_rng(0).uniform(0.5, 1, (2, 2, 12, 3))
    expected = np.cumprod(factors, 1) / factors
    products, slopes = jax.jvp(arrays.products_before, (factors,), (change,))
    np.testing.assert_allclose(products, expected, rtol=1e-13)
    np.testing.assert_allclose(slopes, expected * (np.cumsum(change / factors, 1) - change / factors), atol=1e-13)


def test_a_scan_counts_roots_but_not_jumps():
    """A sine whose roots are at shift + kπ, and which jumps from its trough at 0.5."""
    shift = np.array([1.0, 2.0, 3.0])

    def miss(x):
        return jnp.where(x < 0.5, 1.0, jnp.sin(x - shift))

    def scan(**options):
        return roots.scan(miss, 0.0, 8.0, 40, jnp.full(3, 1e-3), tolerance=1e-9, **options)

    lowest, count = scan(wanted=np.inf)
    np.testing.assert_allclose(lowest, shift, rtol=1e-10)
    assert count.tolist() == [3, 2, 2]
    assert scan(wanted=1)[1].tolist() == [1, 1, 1]


def test_a_draw_weighs_the_same_in_any_company():
    """Among many draws, the slow ones are set aside and solved again. Among few, they are waited for."""
    likelihood = Likelihood(build("enp-2009:logistic"))
    draws = likelihood.space.from_z(np.random.default_rng(0).standard_normal((likelihood.space.size, 2000)))
    together, status = likelihood.log_likelihood(draws)
    apart = [likelihood.log_likelihood(draws[:, first : first + 100]) for first in range(0, 2000, 100)]
    np.testing.assert_array_equal(together, np.concatenate([each[0] for each in apart]))
    np.testing.assert_array_equal(status, np.concatenate([each[1] for each in apart]))
    exact = likelihood.evaluate(draws, [])
    np.testing.assert_array_equal(status, exact.status)
    likely = together > together.max() - 30
    np.testing.assert_allclose(together[likely], exact.terms.total(integrated=False)[likely], atol=2e-3)
