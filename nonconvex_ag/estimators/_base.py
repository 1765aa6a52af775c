"""What the estimators share: the task (regression, classification) and how lambda is set."""

from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from nonconvex_ag.design import matrix_of
from nonconvex_ag.inputs import (
    Features,
    as_scalar,
    as_weights,
    by_index,
    choice,
    frame_names,
    index_of,
    is_frame,
    single_precision,
)
from nonconvex_ag.regression import cv_path, fit_path
from nonconvex_ag.results import Model

_ACCEPTED: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}


class _Sparse(str):
    """A penalty's name. ``SelectFromModel`` takes a model for sparse only if that equals "l1"."""

    def __eq__(self, other: object) -> bool:
        return other == "l1" or str.__eq__(self, other) is True

    __hash__ = str.__hash__


class Estimator(BaseEstimator):
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A whole-number weight acts as that many copies of its row."""
        return self._fit(X, y, sample_weight)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return super().get_params(deep) | {"penalty": vars(self)["penalty"]}

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        return _Sparse(value) if name == "penalty" and type(value) is str else value

    def _fit(self, X: Any, y: Any, weight: Any, **routed: Any) -> Self:
        """scikit-learn checks X, in its own words, and the checked values are passed on."""
        index, names, narrow = (
            index_of(X, y),
            frame_names(X) if is_frame(X) else None,
            single_precision(X),
        )
        y, weight = by_index("y", y, index), by_index("sample_weight", weight, index)
        routed = {name: by_index(name, value, index) for name, value in routed.items()}
        X, y = validate_data(self, X, y, y_numeric=not is_classifier(self), **_ACCEPTED)
        options = self.get_params(deep=False) | {"sample_weight": as_weights(weight, len(y))}
        options["family"] = self._family(y, options["sample_weight"])
        self._model = self._choose(Features(X, names, None, narrow), y, options, **routed)
        self._publish(self._model.coef.T, self._model.intercept)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _predict(self, X: Any, kind: str) -> np.ndarray:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, **_ACCEPTED)
        return self._model.predict(matrix_of(Features(X)), kind=kind)

    def _family(self, y: np.ndarray, weight: np.ndarray) -> str:
        raise NotImplementedError

    def _choose(self, X: Features, y: np.ndarray, options: dict[str, Any], **_: Any) -> Model:
        lam = as_scalar("lam", options.pop("lam"))
        return fit_path(matrix_of(X), y, lambdas=lam, progress=False, **options).at(lam)

    def _publish(self, coef: np.ndarray, intercept: Any) -> None:
        self.coef_, self.intercept_ = coef, intercept


class CrossValidated(Estimator):
    cv: Any

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Fit the model. ``params``, such as the rows' ``groups``, go to the splitter."""
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params)["splitter"]["split"]
        return self._fit(X, y, sample_weight, **params)

    def get_metadata_routing(self) -> MetadataRouter:
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        mapping = MethodMapping().add(caller="fit", callee="split")
        return router.add(splitter=check_cv(self.cv), method_mapping=mapping)

    def _choose(self, X: Features, y: np.ndarray, options: dict[str, Any], **routed: Any) -> Model:
        rule = choice("rule", options.pop("rule"), ("min", "1se"))
        splitter = check_cv(options.pop("cv"), y, classifier=is_classifier(self))
        folds = list(splitter.split(X.values, y, **routed))
        self.cv_result_ = cv_path(matrix_of(X), y, folds=folds, progress=False, **options)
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

    def _family(self, y: np.ndarray, weight: np.ndarray) -> str:
        return choice("family", self.family, ("gaussian", "poisson", "huber"))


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
        link = self._predict(X, "link")
        return self.classes_[link.argmax(1) if link.ndim == 2 else 1 * (link > 0)]

    def _family(self, y: np.ndarray, weight: np.ndarray) -> str:
        check_classification_targets(y)
        self.classes_ = np.unique(y[weight != 0])
        if len(self.classes_) == 1:
            raise ValueError(f"y has one class ({self.classes_[0]}), but needs at least 2.")
        return "binomial" if len(self.classes_) == 2 else "multinomial"

    def _publish(self, coef: np.ndarray, intercept: Any) -> None:
        super()._publish(np.atleast_2d(coef), np.atleast_1d(intercept))
