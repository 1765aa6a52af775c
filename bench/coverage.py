"""How often the summary's 95% intervals cover, at the lambda that cross-validation chooses.

There are 200 rows (400 outside the Gaussian family) and 100 columns, of which 5 matter.
"""

import warnings

import numpy as np

import nonconvex_ag as ncag
from bench.report import table

REPLICATES, COLUMNS = 60, 100
TRUE = np.arange(0, 50, 10)
CASES = [  # the family, the coefficients' size, and the correlation of neighbouring columns
    ("gaussian", 0.5, 0.0),
    ("gaussian", 0.5, 0.5),
    ("binomial", 0.7, 0.5),
    ("poisson", 0.3, 0.5),
    ("cox", 0.4, 0.5),
    ("gaussian", 0.15, 0.5),
    ("gaussian", 0.5, 0.95),
]


def simulate(family: str, size: float, tau: float, seed: int) -> tuple[np.ndarray, ...]:
    rng, places, coef = np.random.default_rng(seed), np.arange(COLUMNS), np.zeros(COLUMNS)
    root = np.linalg.cholesky(tau ** np.abs(places[:, None] - places))
    X = rng.normal(size=(200 if family == "gaussian" else 400, COLUMNS)) @ root.T
    coef[TRUE] = size * np.array([1, -1, 1, -1, 1])
    eta = X @ coef
    death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, len(X))
    responses = {
        "gaussian": eta + rng.normal(size=len(X)),
        "binomial": eta + rng.logistic(size=len(X)) > 0,
        "poisson": rng.poisson(np.exp(eta)),
        "cox": np.column_stack([np.minimum(death, censoring), death < censoring]),
    }
    return X, responses[family], coef


def coverage(family: str, size: float, tau: float) -> list:
    found = []
    for seed in range(REPLICATES):
        X, y, coef = simulate(family, size, tau, seed)
        options = {"gamma": "auto", "num_lambdas": 30, "lambda_min_ratio": 0.05, "folds": 5}
        frame = ncag.cv_path(X, y, family=family, **options).select().summary().to_frame()
        truth = coef[[int(name[1:]) for name in frame.index]]
        covers = (frame.lower <= truth) & (truth <= frame.upper)
        found.append(np.column_stack([truth != 0, covers, frame.mfdr < 0.1]))
    real, covers, confident = np.concatenate(found).T
    shares = real.sum() / (REPLICATES * len(TRUE)), covers[real].mean(), covers[~real].mean()
    return [family, size, tau, *(f"{s:.0%}" for s in (*shares, 1 - real[confident].mean()))]


def main() -> None:
    warnings.simplefilter("ignore")
    columns = "true features selected", "of those, covered", "noise covered", "noise at mfdr < 0.1"
    print(table(["family", "size", "correlation", *columns], [coverage(*case) for case in CASES]))


if __name__ == "__main__":
    main()
