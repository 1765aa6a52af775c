import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, t

import nonconvex_ag as ncag
from nonconvex_ag.regression.results._local_fdr import local_fdr
from tests import oracles


def reopened(result):
    result.save(file := io.BytesIO())
    return ncag.load(io.BytesIO(file.getvalue()))


def test_z_is_marginal_and_the_interval_reaches_beyond_the_refitted_coefficient():
    X, y = oracles.data()
    model = ncag.fit_path(X, y, penalty="lasso", lambdas=0.05, rtol=1e-10).at(0.05)
    frame, used = model.summary(level=0.9).to_frame().loc[model.active_names], model.active
    assert frame.columns.tolist() == ["coef", "z", "mfdr", "lower", "upper", "se", "p"]
    Z, residual = (X - X.mean(0))[:, used], y - model.predict(X)
    sigma = np.sqrt(residual @ residual / (99 - len(used)))
    norms = np.linalg.norm(Z, axis=0)
    np.testing.assert_allclose(frame.z, (residual @ Z / norms + norms * frame.coef) / sigma)
    half = t.ppf(0.95, 99 - len(used)) * sigma * np.sqrt(np.diag(np.linalg.inv(Z.T @ Z)))
    ends = np.sort([np.linalg.lstsq(Z, y)[0], frame.coef], 0) + np.array([-half, half])
    np.testing.assert_allclose(frame[["lower", "upper"]].T, ends)
    assert (frame.mfdr[:2] < 1e-3).all()
    assert (frame.mfdr[3:] > 0.3).all()


def test_the_local_rate_recovers_a_known_mixture():
    z = np.random.default_rng(0).normal(size=100_000) * np.repeat([1, 4], [90_000, 10_000])
    at = np.array([0.0, 2, 3, 4, 6])
    exact = 1 / (1 + norm.pdf(at, 0, 4) / (9 * norm.pdf(at)))
    np.testing.assert_allclose(local_fdr(z[None], at[None])[0], exact, atol=0.04)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_intervals_cover_the_true_features(family):
    rng, truth, covered = np.random.default_rng(0), np.array([1.0, -0.7, 0.5, 0.5]), []
    for _ in range(40):
        X = rng.normal(size=(300, 12))
        noise = (rng.normal if family == "gaussian" else rng.logistic)(size=300)
        y = X[:, :4] @ truth + noise
        fit = ncag.fit_path(
            X, y if family == "gaussian" else y > 0, family=family, gamma="auto", lambdas=0.04
        )
        frame = fit.summary(0.04).to_frame().reindex(["x0", "x1", "x2", "x3"])
        covered += list((frame.lower <= truth) & (truth <= frame.upper))
    assert 0.9 <= np.mean(covered) < 1


def test_inference_survives_saving_and_pickling_but_the_rows_do_not():
    X, y = oracles.data()
    cv = ncag.cv_path(X, y, gamma=[3, 30], folds=3, lambda_min_ratio=0.01, num_lambdas=12)
    expected, row = cv.select().summary().to_frame(), X[0].tobytes()
    X[:] = 0
    assert row not in pickle.dumps(cv)
    for other in (cv, reopened(cv), pickle.loads(pickle.dumps(cv))):
        pd.testing.assert_frame_equal(other.select().summary().to_frame(), expected, rtol=1e-4)
        assert repr(other.summary()) == repr(cv.summary())
    with pytest.raises(ValueError, match="Pass both X and y"):
        other.select().residuals()


def test_a_large_x_that_changed_gives_no_inference(monkeypatch):
    monkeypatch.setattr("nonconvex_ag.data.storage._dense._COPIED", 0)
    X, y = oracles.data()
    fit = ncag.fit_path(X, y, lambdas=0.1)
    X[7, 0] += 1
    with pytest.warns(UserWarning, match="X has changed"):
        assert fit.summary().to_frame().z.isna().all()
    np.testing.assert_array_equal(reopened(fit).coef, fit.coef)


def test_a_feature_that_others_determine_has_no_finite_interval():
    X, y = oracles.data(p=3)
    X = np.column_stack([X, X[:, 0] - X[:, 1]])
    frame = ncag.fit_path(X, y, l1_ratio=0, lambdas=0.1).summary(0.1).to_frame().sort_index()
    assert np.isinf(frame.upper).tolist() == [True, True, False, True]


def test_the_mfdr_of_a_text_column_is_its_rate_under_no_effect():
    rng, entered, expected = np.random.default_rng(0), [], []
    table = pd.DataFrame(rng.choice(list("abcd"), (400, 4), p=[0.1, 0.2, 0.3, 0.4]))
    for _ in range(150):
        fit = ncag.fit_path(table, rng.normal(size=400), penalty="lasso", lambdas=0.06)
        entered.append(fit.num_active[0])
        expected.append(fit._completed()._training.expected_false[0])
    assert np.mean(expected) == pytest.approx(np.mean(entered), rel=0.2)
