"""scikit-learn estimators. They need the ``sklearn`` extra."""

from nonconvex_ag.host import import_extra

import_extra("sklearn.base", "scikit-learn", "sklearn")

from nonconvex_ag.estimators._estimators import (  # noqa: E402
    NonconvexClassifier,
    NonconvexClassifierCV,
    NonconvexRegressor,
    NonconvexRegressorCV,
)

__all__ = [
    "NonconvexClassifier",
    "NonconvexClassifierCV",
    "NonconvexRegressor",
    "NonconvexRegressorCV",
]
