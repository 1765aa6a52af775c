import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit
from scipy.stats import norm

import nonconvex_ag as ncag
from tests import oracles

ALL_X, ALL_Y = oracles.data(n=300)
X, y, HELD = ALL_X[:100], ALL_Y[:100], (ALL_X[100:], ALL_Y[100:])
AWKWARD = ["<b>&x</b>", r"$\frac{$", "_hidden", "two\nlines", *"efghijkl"]


@pytest.fixture(scope="module")
def fit():
    return ncag.fit_path(pd.DataFrame(X, columns=AWKWARD), y)


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_any_lambda_is_interpolated(fit):
    lam = 0.25 * fit.lambdas[10] + 0.75 * fit.lambdas[11]
    expected = np.array([0.25, 0.75]) @ fit.predict(X)[10:12]
    np.testing.assert_allclose(fit.predict(X, lam), expected)
    np.testing.assert_allclose(X @ fit.at(lam).coef + fit.at(lam).intercept, expected)
    np.testing.assert_allclose(fit.predict(X, [99, lam])[0], y.mean())
    assert "not itself a certified fit" in repr(fit.summary(lam))
    with pytest.raises(ValueError, match="outside the fitted range"):
        fit.at(1e-9)


def test_validation_rules_match_numpy(fit):
    errors = (fit.predict(HELD[0]) - HELD[1]) ** 2
    mean, best = errors.mean(1), errors.mean(1).argmin()
    assert mean[fit.select("validation", *HELD).index] == pytest.approx(mean.min(), rel=1e-9)
    assert fit.select("1se", *HELD).index == np.argmax(
        mean <= mean[best] + errors[best].std(ddof=1) / 200**0.5
    )
    with pytest.raises(ValueError, match="needs a validation set"):
        fit.select("1se")


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "cox"])
def test_pruning_keeps_the_signals_and_drops_the_rest(family):
    X, y = oracles.data(family, 1600)
    X[:, 3:] = np.random.default_rng(0).permuted(X[:, 3:], axis=0)  # independent of all else
    fit = ncag.fit_path(
        X[:100], y[:100], family=family, penalty="lasso", l1_ratio=0.8, lambdas=0.01
    )
    model = fit.select("pruned", X[100:], y[100:])
    assert fit.num_active[0] > 7
    assert np.count_nonzero(model.active > 2) <= 1  # each of nine has a 2% chance
    np.testing.assert_array_equal(model.coef[:2], fit.coef[0, :2])
    typical = X[:100].mean(0)
    if family == "cox":
        np.testing.assert_allclose(
            model.survival(typical, [2, 5]), fit.survival(typical, [2, 5])[0]
        )
    else:
        np.testing.assert_allclose(model.predict(typical), fit.predict(typical)[0])


@pytest.mark.parametrize("rule", ["aic", "bic", "ebic"])
def test_information_criteria_match_numpy(rule):
    fit = ncag.fit_path(X, y, penalty="lasso")
    size, error = np.count_nonzero(fit.coef, axis=1), ((fit.predict(X) - y) ** 2).mean(1)
    scores = 100 * np.log(error) + size * (2 if rule == "aic" else np.log(100))
    scores += (rule == "ebic") * 2 * np.log([math.comb(12, k) for k in size])
    assert fit.select(rule).index == scores.argmin()


def test_the_mfdr_rule_takes_the_smallest_lambda_within_the_level(fit):
    index = fit.select("mfdr", level=0.05).index
    assert fit.mfdr()[index] <= 0.05 < fit.mfdr()[index + 1 :].min()


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_mfdr_follows_brehenys_formula(family):
    X, y = oracles.data(family)
    fit = ncag.fit_path(
        X, y, family=family, penalty="lasso", l1_ratio=0.8, lambdas=[0.15, 0.1, 0.05]
    )
    Z = (X - X.mean(0)) / X.std(0)
    for k, eta in enumerate(fit.predict(X, kind="link")):
        weight = expit(eta) * expit(-eta)
        if family == "cox":
            risk = (y[:, 0] >= y[y[:, 1] > 0, :1]) * np.exp(eta)
            chance = risk / risk.sum(1, keepdims=True)
            weight = np.sum(chance * (1 - chance), 0)
        false = np.sum(2 * norm.cdf(-100 * 0.8 * fit.lambdas[k] / np.sqrt(weight @ Z**2)))
        assert fit.mfdr()[k] == pytest.approx(min(false / fit.num_active[k], 1), rel=1e-4)


def test_survival_curves_are_breslows():
    X, y = oracles.data("cox")
    fit = ncag.fit_path(X, y, family="cox", ties="breslow", penalty="lasso", lambdas=[0.1])
    risk, times = fit.predict(X)[0], np.array([0, 1, 2.5, 7, 1e6])
    events = y[y[:, 1] > 0, 0]
    hazard = (events <= times[:, None]) @ (1 / ((y[:, 0] >= events[:, None]) @ risk))
    np.testing.assert_allclose(
        fit.survival(X, times, 0.1), np.exp(-np.outer(risk, hazard)), atol=1e-12
    )


def test_an_offset_is_needed_again_at_prediction():
    fit = ncag.fit_path(X, y, offset=X[:, 0], lambdas=9)
    np.testing.assert_allclose(fit.predict(X, offset=X[:, 0])[0], X[:, 0] + np.mean(y - X[:, 0]))
    with pytest.raises(ValueError, match="pass offset="):
        fit.predict(X)


def test_names_stay_text_in_tables(fit):
    summary = fit.summary(fit.lambdas[-1])
    assert f"{fit.coef[-1, 0]:.5g}" in next(
        line for line in str(summary).splitlines() if AWKWARD[0] in line
    )
    assert "two\\nlines" in str(summary)
    assert "<b>" not in summary._repr_html_()
    assert "&lt;b&gt;&amp;x" in summary._repr_html_()


def test_the_path_plot_draws_standardized_coefficients_and_names_as_text(fit, ax):
    assert fit.plot(ax, labels=12) is ax
    ax.figure.canvas.draw()
    np.testing.assert_allclose(ax.lines[1].get_ydata(), fit.coef[:, 1] * X[:, 1].std())
    assert {text.get_text() for text in ax.texts} == set(AWKWARD)


@pytest.mark.parametrize("lambdas", [[9.0], [0.0], [1, 0.1, 0]])
def test_odd_grids_plot(ax, lambdas):
    ncag.fit_path(X, y, lambdas=lambdas).plot(ax).figure.canvas.draw()
    assert min(ax.get_xlim()) <= lambdas[-1] <= lambdas[0] <= max(ax.get_xlim())


def test_the_cv_plot_marks_both_lambdas(ax):
    cv = ncag.cv_path(X, y)
    lines = cv.plot(ax).lines
    np.testing.assert_array_equal(lines[0].get_ydata(), cv.mean)
    assert [line.get_xdata()[0] for line in lines[1:]] == [cv.lambda_min, cv.lambda_1se]


def test_penalties_and_convergence_plot(ax):
    ncag.plot_penalty(ncag.MCP(1.0), ax, label="_$\\frac{$")
    ncag.plot_penalty(ncag.L1(1.0), ax).figure.canvas.draw()
    assert [line.get_ydata().max() for line in ax.lines] == pytest.approx([1.5, 5])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_$\\frac{$", "L1"]
    sol = ncag.ag_solve(
        ncag.LeastSquares(*oracles.regression()), ncag.L1(0.1), np.zeros(10), history=True
    )
    assert len(ncag.plot_convergence(sol).lines[0].get_ydata()) == sol.num_steps


@pytest.mark.filterwarnings("ignore:The rule .[ab]ic. chose")
@pytest.mark.parametrize("rule", ["aic", "bic", "ebic", "mfdr"])
def test_no_rule_on_the_training_data_chooses_a_saturated_fit(rule):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 300))
    y = X[:, :4].sum(1) + 0.7 * rng.normal(size=200) > 0
    with pytest.warns(ncag.SeparationWarning):
        fit = ncag.fit_path(X, y, family="binomial", lambda_min_ratio=0.01)
    assert fit.deviance[-1] < 0.01 * fit.null_deviance
    assert fit.mfdr()[-1] == 1
    assert fit.select(rule).index < len(fit.lambdas) - 1


@pytest.mark.parametrize("ratio", [0.9, 0.3, 0.03, 1e-2, 1e-4])
def test_the_lambda_axis_has_labels_that_do_not_collide(ratio):
    X = np.random.default_rng(0).normal(size=(50, 3))
    ax = Figure(figsize=(4, 3)).subplots()
    fit = ncag.fit_path(X, 37 * X[:, 0], lambda_min_ratio=ratio, num_lambdas=5)
    fit.plot(ax).figure.draw_without_rendering()
    boxes = [
        label.get_window_extent()
        for label in ax.get_xticklabels(which="both")
        if label.get_text() and fit.lambdas[-1] <= label.get_position()[0] <= fit.lambdas[0]
    ]
    assert len(boxes) >= 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
