import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import GridSearchCV, GroupKFold, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from nonconvex_ag import estimators
from tests import oracles


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The best lambda is the grid")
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


@pytest.mark.parametrize("lam", [0.1, 100])
def test_select_from_model_keeps_the_support(lam):
    X, _ = oracles.data()
    selector = SelectFromModel(estimators.NonconvexRegressor(lam)).fit(X, X[:, :3] @ [10, 0.8, 0.8])
    assert selector.get_support(indices=True).tolist() == [0, 1, 2] * (lam < 1)


def test_one_split_and_a_scalar_weight_choose_as_lasso_cv_does():
    (X, y), split = oracles.data(), PredefinedSplit(np.repeat([-1, 0], [70, 30]))
    ours = estimators.NonconvexRegressorCV(
        cv=split, lambdas=[1, 0.3, 0.1, 0.01, 0.005], penalty="lasso", standardize=False
    )
    assert ours.fit(X, y, 2.0).lam_ == LassoCV(cv=split, alphas=ours.lambdas).fit(X, y).alpha_


@pytest.mark.parametrize("routing", [False, True])
def test_groups_reach_the_splitter_and_the_result_keeps_names_and_classes(routing):
    (X, y), groups = oracles.data("binomial"), np.arange(100) // 10
    frame, labels = pd.DataFrame(X).add_prefix("v"), np.where(y, "yes", "no")
    model = estimators.NonconvexClassifierCV(cv=GroupKFold(5), penalty="lasso")
    with sklearn.config_context(enable_metadata_routing=routing):
        result = model.fit(frame, labels, groups=groups).cv_result_
    assert not np.ptp(result.folds.reshape(10, 10), axis=1).any()
    assert (result.path.classes.tolist(), result.path.feature_names[1]) == (["no", "yes"], "v1")
