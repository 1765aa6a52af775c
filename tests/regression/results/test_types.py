import numpy as np

import nonconvex_ag as ncag
from tests import oracles


def test_each_function_returns_its_public_type():
    X, y = oracles.data()
    cv = ncag.cv_path(X, y, folds=3, num_lambdas=5)
    assert type(cv) is ncag.CVResult
    assert type(cv.path) is ncag.PathFit
    assert type(cv.select()) is ncag.Model
    mixed = ncag.fit_mixed_path(X, y, kinship=np.arange(len(y)) // 5, eta=0.3, num_lambdas=5)
    assert type(mixed) is ncag.MixedPathFit
    loss = ncag.LeastSquares(*oracles.regression())
    assert (
        type(ncag.ag_solve(loss, ncag.L1(0.1), np.zeros(10), history=True).history) is ncag.History
    )
