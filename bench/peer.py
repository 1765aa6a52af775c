"""Times picasso, adelie or an earlier commit on what peers.py wrote, and writes back the path.

It imports nothing of the project, as adelie pins an old NumPy and has an environment of its own.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np

Fit = Callable[[], tuple[np.ndarray, np.ndarray]]


def picasso(
    X: np.ndarray, y: np.ndarray, lambdas: np.ndarray, family: str, penalty: str, tolerance: str
) -> Fit:
    import pycasso

    options = {
        "lasso": {"penalty": "l1"},
        "mcp": {"penalty": "mcp", "gamma": 3.0},
        "scad": {"penalty": "scad", "gamma": 3.7},
    }[penalty]
    options |= {} if tolerance == "default" else {"prec": float(tolerance)}
    X, folds = np.ascontiguousarray(X), np.fromfile("fold").astype(int)

    def fit() -> tuple[np.ndarray, np.ndarray]:
        solver = pycasso.Solver(X, y, lambdas=lambdas, family=family, **options)
        solver.train()
        if folds.size:
            solver.cross_validate(foldid=folds)
        coef, intercept = (np.asarray(solver.coef()[name]) for name in ("beta", "intercept"))
        return (coef.swapaxes(1, 2) if coef.ndim == 3 else coef), intercept

    return fit


def adelie(
    X: np.ndarray, y: np.ndarray, lambdas: np.ndarray, family: str, penalty: str, tolerance: str
) -> Fit:
    import adelie as ad

    options = {} if tolerance == "default" else {"tol": float(tolerance)}
    # By default it would stop at nine tenths of the deviance, short of the others' paths.
    options |= {"lmda_path": lambdas, "early_exit": False, "progress_bar": False}

    def fit() -> tuple[np.ndarray, np.ndarray]:
        center, scale = X.mean(0), X.std(0)
        Z = np.subtract(X, center, order="F")
        Z /= scale
        if family == "cox":
            times, events = y.reshape(2, -1)
            state = ad.grpnet(Z, ad.glm.cox(0 * times, times, events), intercept=False, **options)
        else:
            state = ad.grpnet(Z, getattr(ad.glm, family)(y), **options)
        coef = state.betas.toarray().reshape(len(state.intercepts), len(scale), -1) / scale[:, None]
        return coef, state.intercepts.reshape(len(coef), -1) - center @ coef

    return fit


def earlier(
    X: np.ndarray, y: np.ndarray, lambdas: np.ndarray, family: str, penalty: str, tolerance: str
) -> Fit:
    sys.path.insert(0, os.environ["EARLIER"])
    import nonconvex_ag as ncag

    X, y = np.ascontiguousarray(X), (y.reshape(2, -1).T if family == "cox" else y)
    options = {"family": family, "penalty": penalty, "lambdas": lambdas}
    folds = np.fromfile("fold").astype(int)

    def fit() -> tuple[np.ndarray, np.ndarray]:
        if folds.size:
            path = ncag.cv_path(X, y, folds=folds, **options).path
        else:
            path = ncag.fit_path(X, y, **options)
        return path.coef, path.intercept

    return fit


def main(
    folder: str, solver: str, family: str, penalty: str, tolerance: str, repeats: str, rows: str
) -> None:
    os.chdir(folder)
    warnings.simplefilter("ignore")  # a path that ends early shows in the table
    X, y, lambdas = np.fromfile("X").reshape(-1, int(rows)).T, *map(np.fromfile, ("y", "lambda"))
    solvers = {"picasso": picasso, "adelie": adelie, "earlier": earlier}
    fit = solvers[solver](X, y, lambdas, family, penalty, tolerance)
    patience = 10 if solver == "earlier" else 2  # its first call compiles
    print("ready", flush=True)
    seconds: list[float] = []
    while len(seconds) < int(repeats) and sum(seconds) < patience:
        start = time.perf_counter()
        coef, intercept = fit()
        seconds.append(time.perf_counter() - start)
    coef = coef.reshape(len(coef), X.shape[1], -1)
    np.concatenate([intercept.reshape(len(coef), 1, -1), coef], 1).tofile("path")
    np.array(seconds).tofile("seconds")


if __name__ == "__main__":
    main(*sys.argv[1:])
