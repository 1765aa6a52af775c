import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LassoCV
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import PredefinedSplit

import nonconvex_ag as ncag
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore:The best lambda is the grid")  # these are short
FOLDS = np.arange(100) % 3
WEIGHT = np.random.default_rng(0).uniform(0.5, 2, 100)
OPTIONS = {"penalty": "lasso", "l1_ratio": 0.8, "rtol": 1e-9, "lambdas": [0.2, 0.1, 0.03, 0.01]}


def concordance(y, eta, weight):
    time, event = y.T
    later = (time > time[:, None]) | ((time == time[:, None]) & (event == 0))
    pairs = later * np.outer(event * weight, weight)
    return np.sum(pairs * (1 + np.sign(eta[:, None] - eta)) / 2) / pairs.sum()


def poisson_deviance(y, eta, weight):
    terms = y * np.log(np.maximum(y, 1)) - y * eta - y + np.exp(eta)
    return 2 * np.average(terms, weights=weight)


SCORES = {
    ("gaussian", "deviance"): lambda y, eta, w: np.average((y - eta) ** 2, weights=w),
    ("poisson", "deviance"): poisson_deviance,
    ("binomial", "deviance"): lambda y, eta, w: (
        2 * log_loss(y, 1 / (1 + np.exp(-eta)), sample_weight=w)
    ),
    ("binomial", "auc"): lambda y, eta, w: roc_auc_score(y, eta, sample_weight=w),
    ("multinomial", "misclassification"): lambda y, eta, w: np.average(
        eta.argmax(1) != y, weights=w
    ),
    ("cox", "concordance"): concordance,
}


@pytest.mark.parametrize(("family", "metric"), SCORES)
def test_scores_match_separate_fits_to_each_fold(family, metric):
    X, y = oracles.data(family)
    cv = ncag.cv_path(
        X, y, folds=FOLDS, metric=metric, family=family, sample_weight=WEIGHT, **OPTIONS
    )
    scores = []
    for test in (np.equal(FOLDS, k) for k in range(3)):
        fit = ncag.fit_path(
            X[~test], y[~test], family=family, sample_weight=WEIGHT[~test], **OPTIONS
        )
        scores.append(
            [
                SCORES[family, metric](y[test], eta, WEIGHT[test])
                for eta in fit.predict(X[test], kind="link")
            ]
        )
    sizes = np.bincount(FOLDS, WEIGHT)
    mean = np.average(scores, 0, sizes)
    se = np.sqrt(np.average((scores - mean) ** 2, 0, sizes) / 2)
    np.testing.assert_allclose([cv.mean, cv.se], [mean, se], atol=1e-6)
    loss = -mean if metric in ("auc", "concordance") else mean
    assert cv.lambda_min == cv.lambdas[loss.argmin()] == cv.select().lam
    assert cv.lambda_1se == cv.lambdas[loss <= loss.min() + se[loss.argmin()]].max()


def test_held_out_rows_keep_their_offset():
    X, y = oracles.data("gaussian")
    offset = np.linspace(-3, 3, len(y))
    cv = ncag.cv_path(X, y + offset, offset=offset, folds=FOLDS, **OPTIONS)
    np.testing.assert_allclose(cv.mean, ncag.cv_path(X, y, folds=FOLDS, **OPTIONS).mean)


def test_cox_deviance_is_verweij_and_van_houwelingens():
    X, y = oracles.data("cox")
    cv, total = ncag.cv_path(X, y, folds=FOLDS, family="cox", **OPTIONS), 0
    for train in (np.not_equal(FOLDS, k) for k in range(3)):
        etas = ncag.fit_path(X[train], y[train], family="cox", **OPTIONS).predict(X, kind="link")
        for sign, weight in [(1, np.ones(100)), (-1, 1.0 * train)]:
            total += (
                sign
                * weight.sum()
                * np.array([oracles.cox_loss(e, y, weight, "efron") for e in etas])
            )
    np.testing.assert_allclose(np.diff(cv.mean), np.diff(2 * total / 100), atol=1e-6)


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_folds_are_stratified_and_seeded(family):
    X, y = oracles.data(family)
    first, again, other = (
        ncag.cv_path(X, y, family=family, seed=s, **OPTIONS).folds for s in (0, 0, 1)
    )
    assert np.ptp(np.bincount(first)) == 0
    assert np.ptp(np.bincount(first, y.reshape(100, -1)[:, -1])) <= 1
    assert (first == again).all()
    assert (first != other).any()


def test_folds_may_be_labels_pairs_or_a_splitter_and_share_compiled_code(compilations):
    X, y = oracles.data()
    expected, splitter = ncag.cv_path(X, y, folds=FOLDS).mean, PredefinedSplit(FOLDS)
    compilations.clear()
    for folds in (np.array(list("abc"))[FOLDS], splitter, splitter.split(), FOLDS.tolist()):
        np.testing.assert_array_equal(ncag.cv_path(X, y, folds=folds).mean, expected)
    assert "7 folds" in repr(ncag.cv_path(X, y, folds=7))
    assert not compilations


def test_a_column_that_is_constant_within_a_fold_is_harmless():
    X, y = oracles.data()
    X[:, 11] = np.arange(100) == 17
    assert np.isfinite(ncag.cv_path(X, y).mean).all()


def test_a_fold_that_saturates_shortens_the_path_and_says_so():
    X, y = oracles.data("binomial", 40)
    with pytest.warns(ncag.SeparationWarning):
        cv = ncag.cv_path(X, y, family="binomial", folds=3)
    assert len(cv.mean) == len(cv.path.coef) < 100
    assert "saturated" in cv.path.stop_reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds is 1"),
        ({"folds": 101}, "only 100 rows"),
        ({"folds": np.zeros(100)}, "2 or more folds"),
        ({"metric": "auc"}, "is for binomial"),
        (
            {"family": "multinomial", "y": ["a", "b"] * 49 + ["a", "rare"]},
            "fold . held out.*'rare'",
        ),
        ({"family": "binomial", "y": np.arange(100) < 4, "metric": "auc", **OPTIONS}, "undefined"),
    ],
)
def test_folds_that_cannot_work_are_explained(options, message):
    X, y = oracles.data()
    with pytest.raises(ValueError, match=message):
        ncag.cv_path(**{"X": X, "y": y} | options)


def test_progress_is_silent_unless_watched_or_asked_for(capsys):
    ncag.cv_path(*oracles.data(), folds=2)
    assert capsys.readouterr().err == ""
    ncag.cv_path(*oracles.data(), folds=2, progress=True)
    assert "300/300" in capsys.readouterr().err


def test_rows_that_are_listed_twice_count_twice():
    (X, y), rng = oracles.data(), np.random.default_rng(0)
    splits = [(rng.integers(0, 70, 70), rng.integers(70, 100, 30)) for _ in range(3)]
    cv = ncag.cv_path(X, y, folds=splits, lambdas=[0.3, 0.01], penalty="lasso", standardize=False)
    expected = LassoCV(cv=splits, alphas=cv.lambdas, tol=1e-12).fit(X, y).mse_path_.mean(1)
    np.testing.assert_allclose(cv.mean, expected, rtol=1e-4)


def test_folds_may_be_lists_of_test_rows():
    X, y = oracles.data()
    tests, expected = (
        [np.flatnonzero(np.equal(FOLDS, k)) for k in range(3)],
        ncag.cv_path(X, y, folds=FOLDS),
    )
    for folds in (tests, [rows.tolist() for rows in tests]):
        np.testing.assert_array_equal(ncag.cv_path(X, y, folds=folds).mean, expected.mean)


def test_a_fold_reads_weights_as_the_whole_data_do():
    (X, y), weight = oracles.data("cox"), np.r_[2.5, np.full(99, 2.0)]
    whole, halved = (
        ncag.cv_path(X, y, family="cox", sample_weight=w, folds=FOLDS, **OPTIONS)
        for w in (weight, weight / 3)
    )
    np.testing.assert_allclose(np.diff(whole.mean), np.diff(halved.mean), atol=1e-7)


def test_the_first_score_is_that_of_the_empty_model():
    X, y = oracles.data()
    errors = [y[test] - y[~test].mean() for test in (np.equal(FOLDS, k) for k in range(3))]
    assert ncag.cv_path(X, y, folds=FOLDS).mean[0] == pytest.approx(np.mean(np.hstack(errors) ** 2))


def test_a_grid_that_ends_while_the_score_falls_is_warned_of():
    with pytest.warns(UserWarning, match="grid's last"):
        ncag.cv_path(*oracles.data(), lambda_min_ratio=0.5)


def test_the_plot_shows_the_minimum_when_a_fold_separates():
    with pytest.warns(ncag.SeparationWarning):
        cv = ncag.cv_path(*load_breast_cancer(return_X_y=True), family="binomial", folds=5)
    # How far a separated fold's score runs off depends on rounding.
    cv = dataclasses.replace(cv, mean=np.append(cv.mean[:-1], 100 * cv.mean[0]))
    low, high = cv.plot(Figure().subplots()).get_ylim()
    assert low < cv.mean.min() < cv.mean[0] < high < 3 * cv.mean[0] < cv.mean.max()


@pytest.mark.filterwarnings("ignore:The best lambda")
def test_a_search_scores_every_pair_on_the_same_folds_and_keeps_the_best():
    X, y = oracles.data("binomial")
    options = {"family": "binomial", "folds": 3, "lambdas": np.geomspace(0.3, 0.02, 6)}
    cv = ncag.cv_path(X, y, gamma=[3, "auto"], l1_ratio=[0.5, 0.9], n_jobs=2, **options)
    each = [
        ncag.cv_path(X, y, gamma=c.gamma, l1_ratio=c.l1_ratio, n_jobs=1, **options)
        for c in cv._curves
    ]
    best = min(each, key=lambda one: one.mean.min())
    assert len(each) == 4
    assert (cv.gamma, cv.l1_ratio) == (best.gamma, best.l1_ratio)
    np.testing.assert_allclose(cv.predict(X, "1se"), best.select("1se").predict(X))
    assert len(cv.plot_surface(Figure().subplots()).get_yticklabels()) == 4


@pytest.mark.filterwarnings("ignore:The best lambda")
def test_the_summary_gives_held_out_r_squared_and_error_rates():
    (X, y), folds, options = oracles.data(), np.arange(100) % 4, {"lambdas": [9, 0.1]}
    cv = ncag.cv_path(X, y, folds=folds, **options)
    null = np.mean([(y[folds == k] - y[folds != k].mean()) ** 2 for k in range(4)])
    assert f"{1 - cv.mean[1] / null:.3f}" in repr(cv.summary()).split("R squared")[1]
    options |= {"family": "binomial", "folds": folds}
    errors = ncag.cv_path(X, y > 3, metric="misclassification", **options).mean[1]
    assert (
        f"{errors:.3f}" in repr(ncag.cv_path(X, y > 3, **options).summary()).split("error rate")[1]
    )


@pytest.mark.filterwarnings("ignore::nonconvex_ag.SeparationWarning", "ignore:The best lambda")
def test_auto_gamma_is_raised_until_it_holds_a_rare_feature_that_separates():
    X, y = oracles.data("binomial", n=200, p=3)
    X = np.column_stack([X, (y == 1) & (np.arange(200) % 5 == 0)])
    options = {"family": "binomial", "gamma": "auto", "lambdas": np.geomspace(0.2, 0.01, 8)}
    cv = ncag.cv_path(X, y, folds=3, **options)
    chance, Z = cv.predict(X), (X - X.mean(0)) / X.std(0)
    assert cv.select().coef[3] > 0
    weight = chance * (1 - chance)
    assert cv.gamma * weight.mean() * np.cov(Z[:, 3], aweights=weight, bias=True) >= 2
    assert cv.gamma > ncag.fit_path(X, y, **options).gamma
