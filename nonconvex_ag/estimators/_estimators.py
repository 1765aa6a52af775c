"""The four estimators. scikit-learn reads their parameters from the generated constructors."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from nonconvex_ag.estimators._base import Classifier, CrossValidated, Regressor


@dataclass(repr=False, eq=False, kw_only=True)
class _Options:
    penalty: Any = "mcp"
    gamma: Any = None
    l1_ratio: float = 1.0
    penalty_factor: Any = None
    groups: Any = None
    within_groups: float = 0.0
    lower: Any = None
    upper: Any = None
    weights_are_counts: bool | None = None
    missing: str = "raise"
    unseen: str = "raise"
    fit_intercept: bool = True
    standardize: bool = True
    rtol: float = 1e-11


@dataclass(repr=False, eq=False, kw_only=True)
class _Search(_Options):
    cv: Any = 5
    rule: str = "min"
    metric: str = "deviance"
    lambdas: Any = None
    num_lambdas: int = 100
    lambda_min_ratio: float | None = None
    max_active: int | None = None
    n_jobs: int | None = None


@dataclass(repr=False, eq=False)
class NonconvexRegressor(Regressor, _Options):
    """A sparse regression at one lambda, ``lam``, in any family for amounts or counts.

    The other parameters are `fit_path`'s. ``rtol`` is tighter than there, as scikit-learn expects
    equivalent inputs to agree to seven digits. ``unseen`` is that of `PathFit.predict`. Fitting
    sets ``coef_`` and ``intercept_``.
    """

    lam: float = 0.1
    _: KW_ONLY
    family: Any = "gaussian"
    huber_delta: float | None = None
    theta: float | None = None


@dataclass(repr=False, eq=False)
class NonconvexClassifier(Classifier, _Options):
    """A sparse logistic or multinomial regression at one lambda, ``lam``.

    The other parameters are `fit_path`'s, but ``l1_ratio`` is 0.99: as in scikit-learn's own
    classifiers, a ridge term gives separable classes one finite fit. Fitting sets ``classes_``,
    ``coef_`` and ``intercept_``.
    """

    lam: float = 0.05
    _: KW_ONLY
    l1_ratio: float = 0.99


@dataclass(repr=False, eq=False, kw_only=True)
class NonconvexRegressorCV(Regressor, CrossValidated, _Search):
    """`NonconvexRegressor`, with lambda chosen along a path by cross-validation.

    ``cv`` is anything that scikit-learn takes as one, and ``rule`` is ``"min"`` or ``"1se"``.
    The other parameters are `cv_path`'s. Fitting also sets ``lam_`` and ``cv_result_``.
    """

    family: Any = "gaussian"
    huber_delta: float | None = None
    theta: float | None = None


@dataclass(repr=False, eq=False, kw_only=True)
class NonconvexClassifierCV(Classifier, CrossValidated, _Search):
    """`NonconvexClassifier`, with lambda chosen as in `NonconvexRegressorCV`."""

    l1_ratio: float = 0.99
