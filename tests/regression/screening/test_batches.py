"""However the lambdas are shared out among calls and threads, the path is the same."""

import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag.host import kernel
from nonconvex_ag.regression import _assemble
from nonconvex_ag.regression.screening import _solve, _working_set
from tests import oracles


@pytest.fixture
def splits(monkeypatch):
    """Pretend to have two cores. The list gains an entry each time both are used."""
    seen, in_two_threads = [], _solve._in_two_threads
    monkeypatch.setattr(_assemble, "cores", lambda: 2)
    monkeypatch.setattr(_solve, "_in_two_threads", lambda *a: seen.append(1) or in_two_threads(*a))
    return seen


def on_one_core(X, y, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_assemble, "cores", lambda: 1)
        return ncag.fit_path(X, y, **options)


@pytest.mark.parametrize("p", [12, pytest.param(500, marks=pytest.mark.slow)])
def test_two_threads_give_the_lasso_path_of_one(splits, p):
    X, y = oracles.data("binomial", p=p)
    options = {"family": "binomial", "penalty": "lasso", "rtol": 1e-7, "lambda_min_ratio": 0.1}
    alone = on_one_core(X, y, **options)
    assert not splits
    fit = ncag.fit_path(X, y, **options)
    assert splits
    oracles.assert_stationary(fit, X, y, rtol=1e-7)
    np.testing.assert_allclose(fit.coef, alone.coef, atol=1e-5)


def test_a_concave_path_stays_in_one_thread_as_each_fit_follows_the_last(splits):
    X, y = oracles.data("binomial")
    oracles.assert_stationary(ncag.fit_path(X, y, family="binomial"), X, y)
    assert not splits


@pytest.mark.parametrize("most", [2, 10])
def test_max_active_ends_the_path_at_the_same_fit_in_either_thread(splits, most):
    X, y = oracles.data("binomial")
    options = {"family": "binomial", "penalty": "lasso", "lambda_min_ratio": 0.05}
    expected = np.argmax(on_one_core(X, y, **options).num_active > most)
    fit = ncag.fit_path(X, y, max_active=most, **options)
    assert splits
    assert (expected < 60) == (most == 2)
    assert len(fit.lambdas) == expected
    assert fit.stop_reason.startswith("max_active")


@pytest.mark.parametrize("ratio", [1e-4, 1e-9])
def test_separable_classes_end_the_path_at_the_same_fit(splits, ratio):
    X, _ = oracles.data()
    options = {"family": "binomial", "penalty": "lasso", "lambda_min_ratio": ratio}
    with pytest.warns(ncag.SeparationWarning):
        fit, alone = (each(X, X[:, 0] > 1, **options) for each in (ncag.fit_path, on_one_core))
    assert splits
    assert len(fit.lambdas) == len(alone.lambdas) < 100


def test_a_cold_start_that_fails_is_solved_again_from_the_fit_before(splits, monkeypatch):
    X, y = oracles.data("binomial")
    solve = kernel(_solve.solve_lambdas)

    def short_of_steps_when_cold(*args):
        batch = args[-1]
        cold = not batch.x[1:].any() and 0 < batch.lambdas[0] < 0.05
        return solve(*args[:-1], batch._replace(max_steps=np.int32(1)) if cold else batch)

    monkeypatch.setattr(_solve, "kernel", lambda *_, **__: short_of_steps_when_cold)
    oracles.assert_stationary(ncag.fit_path(X, y, family="binomial", penalty="lasso"), X, y)
    assert len(splits) == 2


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_short_batches_of_long_data_still_find_duplicate_columns(monkeypatch, family):
    X, y = oracles.data(family)
    X[:, 7] = -2 * X[:, 0]
    whole = ncag.fit_path(X, y, family=family, gamma=30, rtol=1e-7)
    monkeypatch.setattr(_working_set, "_SCRATCH", 1)
    fit = ncag.fit_path(X, y, family=family, gamma=30, rtol=1e-7)
    assert fit.coef[:, 0].any()
    assert not fit.coef[:, 7].any()
    np.testing.assert_allclose(fit.coef, whole.coef, atol=1e-5)


@pytest.mark.parametrize("columns", [100, 300, 5000])
def test_a_batch_on_long_data_holds_far_fewer_vectors_than_x_has_columns(columns):
    assert _working_set.batch_size(10**6, columns) <= columns / 8
