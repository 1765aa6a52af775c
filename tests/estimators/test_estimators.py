import numpy as np
import pytest
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from nonconvex_ag import estimators
from tests import oracles


@pytest.mark.filterwarnings("ignore::nonconvex_ag.SeparationWarning")
@pytest.mark.parametrize("name", estimators.__all__)
def test_scikit_learns_checks_pass(name):
    options = {"cv": 3, "num_lambdas": 10} if name.endswith("CV") else {}
    results = check_estimator(getattr(estimators, name)(**options), on_skip=None, on_fail=None)
    assert len(results) > 50
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}


def test_the_lasso_is_scikit_learns():
    X, y = oracles.data()
    ours = estimators.NonconvexRegressor(0.2, penalty="lasso", standardize=False).fit(X, y)
    np.testing.assert_allclose(ours.coef_, Lasso(0.2, tol=1e-12).fit(X, y).coef_, atol=1e-8)


def test_a_pipeline_can_be_searched():
    pipeline = make_pipeline(StandardScaler(), estimators.NonconvexClassifier())
    search = GridSearchCV(pipeline, {"nonconvexclassifier__lam": [5, 0.1]}, cv=2)
    assert search.fit(*oracles.data("binomial")).best_params_ == {"nonconvexclassifier__lam": 0.1}
