import itertools

import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag.regression.screening import _solve
from tests import oracles


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_every_column_of_a_wide_design_is_certified(family):
    X, y = oracles.data(family, 100, 3000)
    fit = ncag.fit_path(X, y, family=family, penalty="scad", lambda_min_ratio=0.1)
    np.testing.assert_allclose(fit.kkt, oracles.assert_stationary(fit, X, y), atol=1e-10)
    assert fit.num_active[[0, 1]].tolist() == [0, 1]


@pytest.mark.slow
def test_the_working_set_grows_past_its_first_size():
    X, y = oracles.data(n=700, p=900)
    fit = ncag.fit_path(X, y, penalty="lasso", lambdas=0.001)
    oracles.assert_stationary(fit, X, y)
    assert fit.num_active[0] > 512


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
def test_collinear_spectra_converge(penalty):
    rng, wavelength = np.random.default_rng(0), np.linspace(0, 1, 100)
    peaks = np.exp(-(((wavelength - rng.random((12, 1))) / 0.2) ** 2))
    amounts = rng.lognormal(size=(100, 12))
    X, y = (
        amounts @ peaks + 1e-4 * rng.normal(size=(100, 100)),
        amounts[:, 0] + 0.05 * rng.normal(size=100),
    )
    oracles.assert_stationary(ncag.fit_path(X, y, penalty=penalty, lambda_min_ratio=1e-5), X, y)


def test_unstandardized_columns_of_wildly_different_scale_converge():
    X, y = oracles.data()
    X *= np.geomspace(1e-3, 1e3, 12)
    fit = ncag.fit_path(X, y, standardize=False, lambda_min_ratio=1e-8)
    oracles.assert_stationary(fit, X, y, standardize=False)


@pytest.mark.parametrize(
    ("family", "penalty"), [("gaussian", "mcp"), ("gaussian", "scad"), ("binomial", "mcp")]
)
def test_of_identical_columns_only_the_first_is_used(family, penalty):
    X, y = oracles.data(family, p=5)
    copies = np.hstack([X, -X[:, :3], np.float32(3 * X[:, :3] + 1), X[:, :1]])
    options = {"family": family, "penalty": penalty, "lambda_min_ratio": 0.02}
    fit = ncag.fit_path(copies, y, **options)
    oracles.assert_stationary(fit, copies, y)
    assert not fit.coef[:, 5:].any()
    np.testing.assert_allclose(fit.coef[:, :5], ncag.fit_path(X, y, **options).coef, atol=1e-3)


def test_a_copy_enters_when_the_first_is_at_its_bound():
    X, y = oracles.data()
    X[:, 11] = X[:, 0]
    options = {"upper": 0.6 * np.linalg.lstsq(X[:, :3] - X[:, :3].mean(0), y)[0][0]}
    fit = ncag.fit_path(X, y, penalty="lasso", **options)
    oracles.assert_stationary(fit, X, y, **options)
    assert fit.coef[-1, 11] > 0


def test_columns_that_the_data_treat_alike_end_at_a_minimum_and_not_a_saddle():
    shared, a, b = np.array(list(itertools.product([-1.0, 1], repeat=3))).T
    X = np.column_stack([shared + 0.2 * a, shared + 0.2 * b])
    fit = ncag.fit_path(X, shared, lambda_min_ratio=0.2)
    oracles.assert_stationary(fit, X, shared)
    assert fit.coef[1:, 0].all()
    assert not fit.coef[:, 1].any()


def test_a_tie_at_a_minimum_stays_and_does_not_discard_the_later_fits(monkeypatch):
    asked, batch = [], _solve.Batch
    monkeypatch.setattr(_solve, "Batch", lambda *fields: asked.append(batch(*fields)) or asked[-1])
    X = np.array(list(itertools.product([-1.0, 1], repeat=3)))
    fit = ncag.fit_path(X, X[:, 0] + X[:, 1], lambda_min_ratio=0.4, num_lambdas=30, rtol=1e-8)
    firm = 1.5 * (1 - fit.lambdas)
    np.testing.assert_allclose(fit.coef, np.outer(firm, [1, 1, 0]), atol=1e-7)
    assert sum(task.count for task in asked) <= 2 * 30 + 1


def test_constant_columns_get_zero_and_a_constant_y_the_null_model():
    X, y = oracles.data()
    X[:, 0], X[1:, 1] = 0.1, 1e9
    weight = np.r_[0, np.ones(99)]
    assert not ncag.fit_path(X, y, sample_weight=weight, lambdas=[0.1, 0]).coef[:, :2].any()
    for family in ("gaussian", "poisson"):
        fit = ncag.fit_path(X, np.full(100, 0.7), family=family)
        assert fit.converged.all()
        assert not fit.coef.any()
        np.testing.assert_allclose(fit.predict(X), 0.7)


def test_separable_classes_end_the_path_and_say_so():
    X, _ = oracles.data()
    y = 1.0 * (X[:, 0] > X[:, 0].mean())
    with pytest.warns(ncag.SeparationWarning, match="saturated"):
        fit = ncag.fit_path(X, y, family="binomial")
    assert fit.stop_reason.startswith("saturated")
    assert len(fit.lambdas) == len(fit.coef) < 100
    oracles.assert_stationary(fit, X, y)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-12])
def test_a_column_that_separates_some_rows_is_named(family, rtol):
    X, y = oracles.data(family)
    X[:, 7] = (y == 0) & (np.arange(100) < 40)
    with pytest.warns(ncag.SeparationWarning, match="separated, by column 7\\."):
        ncag.fit_path(X, y, family=family, rtol=rtol)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_column_that_orders_all_survival_times_is_reported(seed):
    X, _ = oracles.data(n=300, seed=seed)
    y = np.column_stack([np.argsort(np.argsort(-X[:, 0])), np.ones(300)])
    with pytest.warns(ncag.SeparationWarning):
        fit = ncag.fit_path(X, y, family="cox")
    assert np.isfinite(fit.coef).all()
    assert fit.converged.all()


def test_very_unbalanced_classes_and_huge_counts_converge():
    X, counts = oracles.data("poisson")
    rare = 1.0 * (np.arange(100) < 2)
    oracles.assert_stationary(
        ncag.fit_path(X, rare, family="binomial", penalty="lasso", lambda_min_ratio=0.1), X, rare
    )
    oracles.assert_stationary(ncag.fit_path(X, 1e12 * counts, family="poisson"), X, 1e12 * counts)


def test_a_fit_that_misses_the_tolerance_is_flagged_and_warned_of(monkeypatch):
    monkeypatch.setattr(_solve, "MAX_STEPS", 1)
    X, y = oracles.data()
    with pytest.warns(ncag.ConvergenceWarning, match="did not converge"):
        fit = ncag.fit_path(X, y, num_lambdas=10)
    np.testing.assert_array_equal(fit.converged, oracles.path_kkt(fit, X, y) < 0.9e-4 * fit.lambdas)
    assert fit.converged[fit.select("aic").index]


def test_max_active_ends_the_path_before_it_is_passed():
    X, y = oracles.data()
    whole, fit = ncag.fit_path(X, y), ncag.fit_path(X, y, max_active=4)
    assert len(fit.lambdas) == np.argmax(whole.num_active > 4)
    assert "max_active" in repr(fit)


def test_pure_ridge_and_no_penalty_have_their_closed_forms():
    X, y = oracles.data()
    Z = (X - X.mean(0)) / X.std(0)
    for lam in (0.5, 0):
        fit = ncag.fit_path(X, y, l1_ratio=0, lambdas=lam, rtol=1e-6)
        expected = np.linalg.solve(Z.T @ Z / 100 + lam * np.eye(12), Z.T @ y / 100)
        np.testing.assert_allclose(fit.coef[0] * X.std(0), expected, atol=1e-8)


def test_data_so_wide_that_the_first_columns_overfill_the_working_set():
    X = np.random.default_rng(0).standard_normal((30, 120_000), np.float32)
    y = 5.0 * X[:, 77] + X[:, 99_999]
    fit = ncag.fit_path(X, y, num_lambdas=10, lambda_min_ratio=0.1)
    assert fit.converged.all()
    assert np.flatnonzero(fit.coef[-1]).tolist() == [77, 99_999]


@pytest.mark.parametrize(
    ("family", "penalty"),
    [("gaussian", "mcp"), pytest.param("multinomial", "lasso", marks=pytest.mark.slow)],
)
def test_sparse_groups_are_stationary_and_drop_both_groups_and_entries(family, penalty):
    (X, y), groups = oracles.data(family, p=420), np.arange(420) % 105
    options = {"family": family, "penalty": penalty, "groups": groups, "within_groups": 0.4}
    fit = ncag.fit_path(X, y, num_lambdas=12, lambda_min_ratio=0.3, **options)
    Z, classes = (X - X.mean(0)) / X.std(0), fit.coef[0, 0].size
    labels = np.repeat(groups[:, None], classes, 1)
    for lam, coef, intercept in zip(fit.lambdas, fit.coef, fit.intercept, strict=True):
        gradient = Z.T @ oracles.loss_gradient(family, X @ coef + intercept, y, np.ones(100))
        b, g = coef.reshape(420, -1) * X.std(0)[:, None], gradient.reshape(420, -1)
        g = np.where(b == 0, g - g.clip(-0.4 * lam, 0.4 * lam), g + 0.4 * lam * np.sign(b))
        outer = 0.6 * lam * np.sqrt(4 * classes)
        assert oracles.residual(penalty, b, g, outer, groups=labels) < 2e-4 * lam
    assert fit.num_active[0] == 0 < fit.num_active[1]
    used = (b != 0).reshape(4, 105, -1).mean((0, 2))
    assert (used == 0).any()
    assert ((used > 0) & (used < 1)).any()


def test_a_tight_tolerance_is_met_where_the_penalty_is_flat():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(64, 2)), 1.0 * rng.integers(0, 2, 64)
        fit = ncag.fit_path(X, y, family="binomial", l1_ratio=0.99, rtol=1e-11)
        oracles.assert_stationary(fit, X, y, rtol=1e-11)


@pytest.mark.slow
def test_models_that_keep_misleading_do_not_use_up_the_steps(monkeypatch):
    """Huber's loss is nearly flat here, so under MCP many a model has its minimum far away."""
    monkeypatch.setattr(_solve, "MAX_STEPS", 12_000)
    for seed in range(4):
        X, y = oracles.data("huber", 120, 250, seed)
        fit = ncag.fit_path(X, y, family="huber")
        oracles.assert_stationary(fit, X, y, huber_delta=fit._training.settings.get("delta"))
