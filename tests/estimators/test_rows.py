"""Which row of y goes with which of X."""

import numpy as np
import pandas as pd
import pytest

from nonconvex_ag.estimators import NonconvexClassifier, NonconvexRegressor
from tests import oracles

VALUES, TARGET = oracles.data(p=4)
X, y = pd.DataFrame(VALUES, columns=list("abcd")), pd.Series(TARGET)


@pytest.mark.parametrize(
    ("estimator", "y"), [(NonconvexRegressor(0.05), y), (NonconvexClassifier(0.05), y > 0)]
)
def test_fit_and_score_both_go_by_label(estimator, y):
    named, target = X.rename(index="s{}".format), y.rename(index="s{}".format)
    score = estimator.fit(named, target[::-1]).score(named, target[::-1])
    assert score == estimator.fit(X, y).score(X, y)
    with pytest.warns(UserWarning, match="reordered to match the index"):
        estimator.fit(X, y[::-1])


def test_a_class_whose_rows_were_dropped_has_no_column():
    gaps, labels = VALUES.copy(), 1 * (TARGET > 0)
    gaps[3, 0], labels[3] = np.nan, 2
    model = NonconvexClassifier(0.05, missing="drop").fit(gaps, labels)
    assert model.classes_.tolist() == [0, 1]
    assert model.predict_proba(VALUES).shape[1] == 2
