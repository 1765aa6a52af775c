"""The benchmark problems, and an audit of any solver's answer in plain NumPy.

Importing this loads NumPy alone, so a solver that is timed in a new process pays for all it needs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

GAMMA = {"mcp": 3.0, "scad": 3.7, "lasso": np.inf}


class Spec(NamedTuple):
    rows: int
    columns: int
    tau: float
    family: str
    penalty: str
    ratio: float


SPECS = {
    "paper": Spec(1_000, 2_050, 0.5, "gaussian", "scad", 0.02),
    "correlated": Spec(1_000, 2_050, 0.9, "gaussian", "mcp", 0.005),
    "wide": Spec(500, 20_000, 0.5, "gaussian", "mcp", 0.05),
    "tall": Spec(20_000, 1_000, 0.5, "gaussian", "scad", 0.005),
    "logistic": Spec(1_000, 2_050, 0.5, "binomial", "mcp", 0.15),
    "poisson": Spec(1_000, 2_050, 0.5, "poisson", "lasso", 0.05),
    "cox": Spec(1_000, 2_050, 0.5, "cox", "lasso", 0.1),
}


@dataclass
class Workload:
    X: np.ndarray
    y: np.ndarray
    family: str
    penalty: str
    lambdas: np.ndarray

    def audit(self, coef: np.ndarray, intercept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective, and the KKT residual over lambda, of each fit on the scale of X."""
        lam, b = self.lambdas[: len(coef), None], coef * self.X.std(0)
        loss, residual = _loss(self.family, self.y, coef @ self.X.T + intercept[:, None])
        gradient = residual @ standardized(self.X)
        value, slope = _penalty(self.penalty, np.abs(b), lam)
        kkt = np.where(b == 0, np.abs(gradient) - lam, np.abs(gradient + slope * np.sign(b)))
        return loss + value.sum(1), np.maximum(kkt.max(1), np.abs(residual.sum(1))) / lam[:, 0]


def make(spec: Spec, seed: int) -> Workload:
    """The paper's design: 50 signals in five evenly spaced blocks, with a variance ratio of 9."""
    from scipy.signal import lfilter
    from scipy.special import expit

    rng = np.random.default_rng(seed)
    X = rng.standard_normal((spec.rows, spec.columns))
    X[:, 1:] *= np.sqrt(1 - spec.tau**2)
    X = lfilter([1.0], [1.0, -spec.tau], X)
    starts = np.linspace(0, spec.columns - 10, 5).astype(int)
    support = (starts[:, None] + np.arange(10)).ravel()
    if spec.family == "gaussian":
        signal = rng.normal(np.repeat([0.5, 5, 10, 20, 50], 10), np.repeat([1, 2, 3, 4, 5], 10))
    else:
        signal = rng.normal(np.repeat([0.5, 0.5, -0.5, -0.5, 1], 10), 1)
    sd = np.sqrt(signal @ spec.tau ** np.abs(support[:, None] - support) @ signal)
    eta = X[:, support] @ signal + rng.normal(0, sd / 3, spec.rows)
    if spec.family == "gaussian":
        y = eta
    elif spec.family == "binomial":
        y = (rng.random(spec.rows) < expit(eta)).astype(float)
    elif spec.family == "poisson":
        y = rng.poisson(np.exp(eta / sd)).astype(float)
    else:
        event, censoring = rng.exponential(np.exp(-eta / sd)), rng.exponential(3, spec.rows)
        y = np.column_stack([np.minimum(event, censoring), event < censoring])
    return _with_grid(X, y, spec.family, spec.penalty, spec.ratio)


def diabetes() -> Workload:
    """scikit-learn's diabetes data with all quadratic terms but the square of sex: 442 x 64."""
    from sklearn.datasets import load_diabetes
    from sklearn.preprocessing import PolynomialFeatures

    X, y = load_diabetes(return_X_y=True)
    terms = PolynomialFeatures(include_bias=False).fit(X)
    X = terms.transform(standardized(X))[:, terms.powers_[:, 1] < 2]
    return _with_grid(np.ascontiguousarray(X), y, "gaussian", "mcp", 0.001)


def named(name: str, seed: int) -> Workload:
    return diabetes() if name == "diabetes" else make(SPECS[name], seed)


def standardized(X: np.ndarray) -> np.ndarray:
    return (X - X.mean(0)) / X.std(0)


def _with_grid(X: np.ndarray, y: np.ndarray, family: str, penalty: str, ratio: float) -> Workload:
    residual = _loss(family, y, np.zeros((1, len(y))))[1]
    top = np.abs(residual @ standardized(X)).max()
    return Workload(X, y, family, penalty, np.geomspace(top, top * ratio, 100))


def _loss(family: str, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The loss at each row of ``eta``, and its gradient there."""
    from scipy.special import expit

    n = len(y)
    if family == "gaussian":
        return ((eta - y) ** 2).mean(1) / 2, (eta - y) / n
    if family == "binomial":
        return (np.logaddexp(0, eta) - y * eta).mean(1), (expit(eta) - y) / n
    if family == "poisson":
        return (np.exp(eta) - y * eta).mean(1), (np.exp(eta) - y) / n
    time, event = y.T
    at_risk = (time[:, None] >= time).astype(float)
    total = np.exp(eta) @ at_risk
    return (np.log(total) - eta) @ event / n, (
        np.exp(eta) * (event / total @ at_risk.T) - event
    ) / n


def _penalty(name: str, t: np.ndarray, lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The penalty's value and slope at magnitudes ``t``."""
    if name == "lasso":
        return lam * t, lam + 0 * t
    gamma = GAMMA[name]
    t = np.minimum(t, gamma * lam)
    if name == "mcp":
        return lam * t - t**2 / (2 * gamma), lam - t / gamma
    bent = np.maximum(t - lam, 0)
    return lam * t - bent**2 / (2 * (gamma - 1)), lam - bent / (gamma - 1)
