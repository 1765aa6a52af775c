"""What the estimators share: the task (regression, classification) and how lambda is set."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from nonconvex_ag.data.inputs import (
    Features,
    as_array,
    as_scalar,
    as_weights,
    by_index,
    choice,
    frame_names,
    has_missing,
    has_text,
    index_of,
    is_frame,
    only_counts,
    single_precision,
    take_rows,
)
from nonconvex_ag.data.storage import matrix_of
from nonconvex_ag.families import FAMILIES, Family, response_kind
from nonconvex_ag.regression import cv_path, fit_path
from nonconvex_ag.regression.results import UNSEEN, Model

_KINDS = {name: response_kind(each()) for name, each in FAMILIES.items()}
_ACCEPTED: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}


def _is_amount(kind: Any) -> bool:
    return kind.metrics == ("deviance",) and not (kind.has_hazard or kind.shares_support)


def _by_row(X: Any, **given: Any) -> list[Any]:
    """Each in the order of X's index, as `fit_path` takes them. scikit-learn goes by position."""
    index = index_of(X, given["y"])
    ordered = {name: by_index(name, value, index) for name, value in given.items()}
    for name, value in given.items():
        if ordered[name] is not value and only_counts(index):
            warnings.warn(
                f"{name} was reordered to match the index of X, which only counts its rows. If "
                f"they were in the same order already, pass {name}.to_numpy().",
                stacklevel=4,
            )
    return list(ordered.values())


class _Sparse(str):
    """A penalty's name. ``SelectFromModel`` takes a model for sparse only if that equals "l1"."""

    def __eq__(self, other: object) -> bool:
        return other == "l1" or str.__eq__(self, other) is True

    __hash__ = str.__hash__


class Estimator(BaseEstimator):
    missing: str = "raise"
    unseen: str = "raise"
    _has_text = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit the model. With an ``offset``, predictions need one too."""
        return self._fit(X, y, sample_weight, offset)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return super().get_params(deep) | {"penalty": vars(self)["penalty"]}

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        return _Sparse(value) if name == "penalty" and type(value) is str else value

    def _fit(self, X: Any, y: Any, weight: Any, offset: Any, **routed: Any) -> Self:
        """scikit-learn checks X, in its own words, and the checked values are passed on."""
        names = frame_names(X) if is_frame(X) else None
        y, weight, offset, *rest = _by_row(X, y=y, sample_weight=weight, offset=offset, **routed)
        self._has_text = has_text(X)
        gaps = self._gaps(y)
        if gaps.any():  # scikit-learn takes none, so another row's y stands in while it checks
            y = take_rows(y, np.where(gaps, gaps.argmin(), np.arange(len(gaps))))
            y = np.array(as_array("y", y).tolist())
        if self._has_text:
            validate_data(self, X, skip_check_array=True)
            y = column_or_1d(y, warn=True)
        else:
            narrow, numeric = single_precision(X), not is_classifier(self)
            values, y = validate_data(self, X, y, y_numeric=numeric, **self._accepted())
            X = matrix_of(Features(values, names, None, narrow))
        weight = as_weights(weight, len(y))
        options = self.get_params(deep=False) | {"family": self._family(y, weight * ~gaps)}
        options |= {"sample_weight": np.where(gaps, np.nan, weight), "offset": offset}
        choice("unseen", options.pop("unseen"), UNSEEN)
        self._model = self._choose(X, y, options, **dict(zip(routed, rest, strict=True)))
        self._publish(self._model.coef.T, self._model.intercept)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self.missing != "raise"
        return tags

    def _gaps(self, y: Any) -> Any:
        """Which rows to leave out for lack of y."""
        return np.False_ if self.missing == "raise" or y is None else has_missing("y", y)

    def _score(self, metric: Any, X: Any, y: Any, weight: Any, offset: Any) -> float:
        y, weight = _by_row(X, y=y, sample_weight=weight)
        predicted = self.predict(X, offset)
        if self.missing == "raise":
            return metric(y, predicted, sample_weight=weight)
        rows = np.flatnonzero(~self._gaps(y) & (predicted == predicted))
        y, weight = as_array("y", y)[rows].tolist(), as_weights(weight, len(predicted))[rows]
        return metric(y, predicted[rows], sample_weight=weight)

    def _accepted(self) -> dict[str, Any]:
        return _ACCEPTED | {"ensure_all_finite": self.missing == "raise" or "allow-nan"}

    def _predict(self, X: Any, kind: str, offset: Any) -> np.ndarray:
        check_is_fitted(self)
        offset = by_index("offset", offset, index_of(X))
        if not self._has_text:
            X = matrix_of(Features(validate_data(self, X, reset=False, **self._accepted())))
        return self._model.predict(X, kind=kind, offset=offset, unseen=self.unseen)

    def _family(self, y: np.ndarray, weight: np.ndarray) -> Any:
        raise NotImplementedError

    def _choose(self, X: Any, y: np.ndarray, options: dict[str, Any], **_: Any) -> Model:
        lam = as_scalar("lam", options.pop("lam"))
        return fit_path(X, y, lambdas=lam, progress=False, **options).at(lam)

    def _publish(self, coef: np.ndarray, intercept: Any) -> None:
        self.coef_, self.intercept_ = coef, intercept


class CrossValidated(Estimator):
    cv: Any

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, **params: Any
    ) -> Self:
        """Fit the model. ``params``, such as the rows' ``groups``, go to the splitter."""
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params)["splitter"]["split"]
        return self._fit(X, y, sample_weight, offset, **params)

    def get_metadata_routing(self) -> MetadataRouter:
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        mapping = MethodMapping().add(caller="fit", callee="split")
        return router.add(splitter=check_cv(self.cv), method_mapping=mapping)

    def _choose(self, X: Any, y: np.ndarray, options: dict[str, Any], **routed: Any) -> Model:
        rule = choice("rule", options.pop("rule"), ("min", "1se"))
        splitter = check_cv(options.pop("cv"), y, classifier=is_classifier(self))
        folds = iter(splitter.split(X if is_frame(X) else X.values, y, **routed))
        self.cv_result_ = cv_path(X, y, folds=folds, progress=False, **options)
        model = self.cv_result_.select(rule)
        self.lam_ = model.lam
        return model


class Regressor(RegressorMixin, Estimator):
    family: Any

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """The predicted mean of each row."""
        return self._predict(X, "response", offset)

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """R squared."""
        return self._score(r2_score, X, y, sample_weight, offset)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family in [
            name for name, kind in _KINDS.items() if kind.positive
        ]
        return tags

    def _family(self, y: np.ndarray, weight: np.ndarray) -> Any:
        if isinstance(self.family, Family) and _is_amount(response_kind(self.family)):
            return self.family
        return choice("family", self.family, [name for name in _KINDS if _is_amount(_KINDS[name])])


class Classifier(ClassifierMixin, Estimator):
    def decision_function(self, X: Any, offset: Any = None) -> np.ndarray:
        """The log odds of the second class; with more classes, each one's linear predictor."""
        return self._predict(X, "link", offset)

    def predict_proba(self, X: Any, offset: Any = None) -> np.ndarray:
        """The probability of each class."""
        chance = self._predict(X, "response", offset)
        return chance if chance.ndim == 2 else np.column_stack([1 - chance, chance])

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """The likeliest class of each row."""
        return self._predict(X, "class", offset).astype(self.classes_.dtype)

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of rows whose class is predicted."""
        return self._score(accuracy_score, X, y, sample_weight, offset)

    def _family(self, y: np.ndarray, weight: np.ndarray) -> Any:
        check_classification_targets(y)
        self.classes_ = np.unique(y[weight != 0])
        if len(self.classes_) == 1:
            raise ValueError(f"y has one class ({self.classes_[0]}), but needs at least 2.")
        return "binomial" if len(self.classes_) == 2 else "multinomial"

    def _publish(self, coef: np.ndarray, intercept: Any) -> None:
        self.classes_ = self._model._fit.classes.astype(self.classes_.dtype)  # less any dropped
        super()._publish(np.atleast_2d(coef), np.atleast_1d(intercept))
