"""The benchmark problems, and an audit of any solver's answer in plain NumPy.

Importing this loads NumPy alone, so a solver that is timed in a new process pays for all it needs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.tables import TABLES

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
    "tall-logistic": Spec(20_000, 1_000, 0.5, "binomial", "mcp", 0.01),
    "replicates": Spec(200, 500, 0.5, "gaussian", "mcp", 0.05),
    "logistic-replicates": Spec(200, 500, 0.5, "binomial", "mcp", 0.3),
    "poisson": Spec(1_000, 2_050, 0.5, "poisson", "lasso", 0.05),
    "cox": Spec(1_000, 2_050, 0.5, "cox", "lasso", 0.1),
}
FIVE = "paper", "correlated", "wide", "tall", "logistic"
BATCHES = "replicates", "logistic-replicates", "responses"


@dataclass
class Workload:
    X: np.ndarray
    y: np.ndarray
    family: str
    penalty: str
    lambdas: np.ndarray

    def audit(self, coef: np.ndarray, intercept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective, and the KKT residual over lambda, of each fit on the scale of X."""
        Z, scale, results = standardized(self.X), self.X.std(0)[:, None], []
        for lam, fit, level in zip(self.lambdas, coef, intercept, strict=False):
            fit = fit.reshape(len(scale), -1)
            loss, residual = _loss(self.family, self.y, self.X @ fit + level)
            b, gradient = fit * scale, Z.T @ residual
            value, slope = _penalty(self.penalty, np.abs(b), lam)
            kkt = np.where(b == 0, np.abs(gradient) - lam, np.abs(gradient + slope * np.sign(b)))
            results.append([loss + value.sum(), max(kkt.max(), *np.abs(residual.sum(0))) / lam])
        objective, kkt = np.reshape(results, (-1, 2)).T
        return objective, kkt


def make(spec: Spec, seed: int) -> Workload:
    """The paper's design: 50 signals in five evenly spaced blocks, with a variance ratio of 9."""
    from scipy.special import expit

    rng = np.random.default_rng(seed)
    X = _columns(rng, spec.rows, spec.columns, spec.tau)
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


def responses(seed: int) -> list[Workload]:
    """64 responses on one X of 500 x 5,000, each of 15 signals, with a variance ratio of 9."""
    rng, batch = np.random.default_rng(seed), []
    X = _columns(rng, 500, 5000, 0.5)
    for _ in range(64):
        signal = X[:, rng.choice(5000, 15, replace=False)] @ rng.normal(size=15)
        y = signal + rng.normal(0, signal.std() / 3, 500)
        batch.append(_with_grid(X, y, "gaussian", "mcp", 0.05, 50))
    return batch


def members(name: str, seed: int) -> list[Workload]:
    """Those of a batch; of any other workload, itself."""
    if name == "responses":
        return responses(seed)
    return [named(name, seed + k) for k in range(32 if name in BATCHES else 1)]


def real(name: str, penalty: str) -> Workload:
    """A real table, on `fit_path`'s default grid."""
    X, y, family = TABLES[name]()
    return _with_grid(X, y, family, penalty, 0.001 if len(X) > X.shape[1] else 0.05)


def named(name: str, seed: int, penalty: str | None = None) -> Workload:
    if name in TABLES:
        return real(name, penalty or "mcp")
    return make(SPECS[name]._replace(penalty=penalty or SPECS[name].penalty), seed)


def standardized(X: np.ndarray) -> np.ndarray:
    return (X - X.mean(0)) / X.std(0)


def deviance(family: str, y: np.ndarray, eta: np.ndarray) -> float:
    """Twice the mean loss; for counts, less that of a perfect fit."""
    least = np.mean(y - y * np.log(np.maximum(y, 1e-300))) if family == "poisson" else 0
    return 2 * (_loss(family, y, eta[:, None])[0] - least)


def _columns(rng: np.random.Generator, rows: int, columns: int, tau: float) -> np.ndarray:
    """Normal, with the correlation ``tau ** |i - j|``."""
    from scipy.signal import lfilter

    X = rng.standard_normal((rows, columns))
    X[:, 1:] *= np.sqrt(1 - tau**2)
    return lfilter([1.0], [1.0, -tau], X)


def _with_grid(
    X: np.ndarray, y: np.ndarray, family: str, penalty: str, ratio: float, count: int = 100
) -> Workload:
    classes = int(y.max()) + 1 if family == "multinomial" else 1
    residual = _loss(family, y, np.zeros((len(y), classes)))[1]
    top = np.abs(standardized(X).T @ residual).max()
    return Workload(X, y, family, penalty, np.geomspace(top, top * ratio, count))


def _loss(family: str, y: np.ndarray, eta: np.ndarray) -> tuple[float, np.ndarray]:
    """The loss at the predictor ``eta``, which has a column a class, and its gradient there."""
    from scipy.special import expit, logsumexp, softmax

    if family == "cox":
        return _cox(*y.T, eta[:, 0])
    n, y = len(y), y[:, None]
    if family == "gaussian":
        return np.mean((eta - y) ** 2) / 2, (eta - y) / n
    if family == "binomial":
        return np.mean(np.logaddexp(0, eta) - y * eta), (expit(eta) - y) / n
    if family == "poisson":
        return np.mean(np.exp(eta) - y * eta), (np.exp(eta) - y) / n
    chosen = y == np.arange(eta.shape[1])
    return np.mean(logsumexp(eta, 1) - eta[chosen]), (softmax(eta, 1) - chosen) / n


def _cox(time: np.ndarray, event: np.ndarray, eta: np.ndarray) -> tuple[float, np.ndarray]:
    """Efron's rule: the k-th of d tied events leaves out k / d of the tied events' risk."""
    eta, when = eta - eta.max(), np.unique(time, return_inverse=True)[1]
    risk, count = np.exp(eta), np.bincount(when, event).astype(int)
    at_risk, tied = np.cumsum(np.bincount(when, risk)[::-1])[::-1], np.bincount(when, risk * event)
    each = np.repeat(np.arange(len(count)), count)
    share = (np.arange(len(each)) - np.searchsorted(each, each)) / count[each]
    total = at_risk[each] - share * tied[each]
    hazard = np.cumsum(np.bincount(each, 1 / total, len(count)))[when]
    hazard -= event * np.bincount(each, share / total, len(count))[when]
    return (np.log(total).sum() - eta @ event) / len(eta), (risk * hazard - event)[:, None] / len(
        eta
    )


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
