import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag.regression.screening import _separation
from tests import oracles


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_curvature_on_the_host_is_the_hessian_of_the_loss(family, monkeypatch):
    """With weights, an offset, and more rows than one band holds."""
    X, y = oracles.data(family, n=2500)
    rng, on_host, pairs = np.random.default_rng(0), _separation._curvature, []

    def both_ways(working, columns, x, free):
        by_jax = _separation._hessian(columns, x)[np.ix_(free, free)]
        pairs.append((on_host(working, columns, x, free), by_jax))
        return by_jax

    monkeypatch.setattr(_separation, "_curvature", both_ways)
    rows = {"sample_weight": rng.integers(0, 3, len(y)), "offset": rng.normal(size=len(y)) / 4}
    ncag.fit_path(X, y, family=family, lambdas=[0.01], **rows)
    assert len(pairs) == 2
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_expected_curvature_of_a_negative_binomial_shows_a_separating_column():
    X, y = oracles.data("poisson")
    X[:, 7] = (y == 0) & (np.arange(100) < 40)
    with pytest.warns(ncag.SeparationWarning, match="separated, by column 7\\."):
        ncag.fit_path(X, y, family="negative_binomial", theta=2.0)
