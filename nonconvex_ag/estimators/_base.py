"""What the estimators share: the task (regression, classification) and how lambda is set."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from nonconvex_ag.inputs import as_scalar, as_weights, choice
from nonconvex_ag.regression import cv_path, fit_path
from nonconvex_ag.results import Model

_ACCEPTED: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}


class Estimator(BaseEstimator):
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A whole-number weight acts as that many copies of its row."""
        X, y = validate_data(self, X, y, y_numeric=not is_classifier(self), **_ACCEPTED)
        weight = as_weights(sample_weight, len(y))
        options = self.get_params(deep=False) | {"sample_weight": weight}
        y, options["family"] = self._response(y, weight)
        self._model = self._choose(X, y, options)
        self._publish(self._model.coef.T, self._model.intercept)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _predict(self, X: Any, kind: str) -> np.ndarray:
        check_is_fitted(self)
        return self._model.predict(validate_data(self, X, reset=False, **_ACCEPTED), kind=kind)

    def _response(self, y: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, str]:
        raise NotImplementedError

    def _choose(self, X: Any, y: np.ndarray, options: dict[str, Any]) -> Model:
        lam = as_scalar("lam", options.pop("lam"))
        return fit_path(X, y, lambdas=lam, progress=False, **options).at(lam)

    def _publish(self, coef: np.ndarray, intercept: Any) -> None:
        self.coef_, self.intercept_ = coef, intercept


class CrossValidated(Estimator):
    def _choose(self, X: Any, y: np.ndarray, options: dict[str, Any]) -> Model:
        rule = choice("rule", options.pop("rule"), ("min", "1se"))
        folds = list(check_cv(options.pop("cv"), y, classifier=is_classifier(self)).split(X, y))
        self.cv_result_ = cv_path(X, y, folds=folds, progress=False, **options)
        model = self.cv_result_.select(rule)
        self.lam_ = model.lam
        return model


class Regressor(RegressorMixin, Estimator):
    family: str

    def predict(self, X: Any) -> np.ndarray:
        """The predicted mean of each row."""
        return self._predict(X, "response")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family == "poisson"
        return tags

    def _response(self, y: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, str]:
        return y, choice("family", self.family, ("gaussian", "poisson", "huber"))


class Classifier(ClassifierMixin, Estimator):
    def decision_function(self, X: Any) -> np.ndarray:
        """The log odds of the second class; with more classes, each one's linear predictor."""
        return self._predict(X, "link")

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class."""
        chance = self._predict(X, "response")
        return chance if chance.ndim == 2 else np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class of each row."""
        codes = self._predict(X, "class")
        return self.classes_[codes]

    def _response(self, y: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, str]:
        check_classification_targets(y)
        self.classes_ = np.unique(y[weight != 0])
        if len(self.classes_) == 1:
            raise ValueError(f"y has one class ({self.classes_[0]}), but needs at least 2.")
        family = "binomial" if len(self.classes_) == 2 else "multinomial"
        return np.searchsorted(self.classes_, y), family

    def _publish(self, coef: np.ndarray, intercept: Any) -> None:
        super()._publish(np.atleast_2d(coef), np.atleast_1d(intercept))
