import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import nonconvex_ag as ncag
from nonconvex_ag.core import losses
from nonconvex_ag.core.losses._gram import weighted_gram


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("columns", "classes", "rows", "rough"),
    [(5, 2, 30, False), (131, 1, 17_001, False), (89, 3, 2_000, True)],
    ids=["one block", "two uneven blocks, in overlapping bands", "four blocks, in float32"],
)
def test_the_weighted_inner_products_match_numpy(columns, classes, rows, rough):
    rng = np.random.default_rng(0)
    values, factors = rng.normal(size=(columns, rows)), rng.random((classes, rows))
    weighted = (values[:, None] * factors[None]).reshape(-1, rows)
    found = weighted_gram(jnp.asarray(values), jnp.asarray(factors), rough)
    atol = rows * (1e-6 if rough else 1e-14)
    np.testing.assert_allclose(found, weighted @ weighted.T, rtol=0, atol=atol)


@pytest.mark.parametrize("margin", [0, 20])
def test_the_multinomial_hessian_keeps_its_digits_where_a_class_is_all_but_certain(margin):
    """In float32. In a row, it sums over pairs of classes, with no difference to lose digits."""
    rng = np.random.default_rng(0)
    columns, y = rng.normal(size=(4, 50)), rng.integers(0, 3, 50)
    eta = rng.normal(size=(50, 3)) + margin * np.eye(3)[y]
    chance, apart = softmax(eta, 1), np.eye(3)[:, None] - np.eye(3)[None]
    by_row = np.einsum("na,nb,abk,abl->nkl", chance, chance, apart, apart) / 2
    expected = np.einsum("in,jn,nkl->ikjl", columns, columns, by_row).reshape(12, 12) / 50
    loss = ncag.Multinomial(None, y)
    found = losses.hessian(loss, jnp.asarray(columns), jnp.asarray(eta), rough=True)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * expected.max())
