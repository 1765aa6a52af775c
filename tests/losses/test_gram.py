import jax.numpy as jnp
import numpy as np
import pytest

from nonconvex_ag.losses._gram import weighted_gram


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
