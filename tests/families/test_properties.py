"""Seeded properties over families, penalties and options.

Each family takes one penalty and one structure for each test, since those are what compile.
"""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nonconvex_ag as ncag
from tests import oracles

pytestmark = pytest.mark.slow
P = 12
CASES = [
    ("gaussian", "mcp", ()),
    ("gaussian", "scad", ("groups",)),
    ("gaussian", "logsum", ("bounds", "ridge")),
    ("binomial", "mcp", ()),
    ("binomial", "lasso", ("groups", "bounds")),
    ("poisson", "scad", ("bounds",)),
    ("huber", "mcp", ("ridge",)),
    ("multinomial", "mcp", ("groups", "ridge")),
    ("multinomial", "scad", ("bounds",)),
    ("cox", "mcp", ("groups",)),
    ("cox", "logsum", ("bounds",)),
]


def draw_options(seed, family, structure):
    rng = np.random.default_rng(seed)
    maybe = {
        "sample_weight": rng.uniform(0.2, 2, 100) * (rng.random(100) < 0.9),
        "offset": rng.normal(0, 0.3, (100, 3) if family == "multinomial" else 100),
        "penalty_factor": rng.choice([0, 0.5, 1, 1, 2], P),
        "fit_intercept": False,
        "standardize": False,
    }
    options = {key: value for key, value in maybe.items() if rng.random() < 0.4}
    if "groups" in structure:
        options["groups"] = rng.choice(list("abcdef"), P)
    if "ridge" in structure:
        options["l1_ratio"] = rng.choice([0.1, 0.6])
    if "bounds" in structure:
        options["lower"] = rng.choice([-np.inf, -0.1, 0, 0.02], P)
        options["upper"] = rng.choice([np.inf, 0.1], P)
    return options | ({"huber_delta": 1.0} if family == "huber" else {})


@pytest.mark.parametrize(("family", "penalty", "structure"), CASES)
@settings(max_examples=8)
@given(seed=st.integers(0, 10_000))
def test_the_kkt_conditions_hold_and_are_reported(family, penalty, structure, seed):
    (X, y), options = oracles.data(family, seed=seed), draw_options(seed, family, structure)
    grid = {"num_lambdas": 5, "lambda_min_ratio": 0.05}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncag.SeparationWarning)
        fit = ncag.fit_path(X, y, family=family, penalty=penalty, **grid, **options)
    kkt = oracles.assert_stationary(fit, X, y, **options)
    assert np.all(kkt <= fit.kkt + 1e-9)
    coef = fit.coef.reshape(len(kkt), P, -1).swapaxes(1, 2)
    assert np.all((options.get("lower", -np.inf) <= coef) & (coef <= options.get("upper", np.inf)))


def unique_fit(X, y, family, **options):
    """With a lasso and a ridge term, the minimizer is unique."""
    grid = {"num_lambdas": 4, "lambda_min_ratio": 0.05, "rtol": 1e-9}
    return ncag.fit_path(X, y, family=family, penalty="lasso", l1_ratio=0.8, **grid, **options)


@pytest.mark.parametrize("family", oracles.FAMILIES)
@settings(max_examples=4)
@given(seed=st.integers(0, 10_000))
def test_order_and_units_do_not_matter_and_a_weight_repeats_its_row(family, seed):
    rng, (X, y) = np.random.default_rng(seed), oracles.data(family, seed=seed)
    weight = rng.permutation(np.repeat([0, 1, 2, 3], [30, 50, 10, 10]))
    fit = unique_fit(X, y, family, sample_weight=weight)

    rows, columns = rng.permutation(np.repeat(np.arange(100), weight)), rng.permutation(P)
    units = 10.0 ** rng.integers(-20, 20, P)
    other = unique_fit(X[rows][:, columns] * units, y[rows], family)
    np.testing.assert_allclose(other.lambdas, fit.lambdas)
    np.testing.assert_allclose(other.deviance, fit.deviance, rtol=1e-6)
    np.testing.assert_allclose(other.intercept, fit.intercept, atol=1e-6)
    np.testing.assert_allclose(
        other.coef.swapaxes(1, -1) * units, fit.coef[:, columns].swapaxes(1, -1), atol=1e-6
    )


@pytest.mark.parametrize("family", ["gaussian", "huber"])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_units_of_y_do_not_matter(family, unit):
    X, y = oracles.data(family)
    fit, other = (
        ncag.fit_path(X, v, family=family, rtol=1e-9, num_lambdas=20) for v in (y, (y + 1e4) * unit)
    )
    np.testing.assert_allclose(other.coef / unit, fit.coef, atol=1e-6)
