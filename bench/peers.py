"""Each solver behind one signature: a `Workload` in, coefficients on the scale of X out."""

import importlib.metadata
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.workloads import GAMMA, Workload


class Answer(NamedTuple):
    seconds: list[float]
    coef: np.ndarray
    intercept: np.ndarray


def timed(function: Callable[[], Any], repeats: int) -> tuple[list[float], Any]:
    """The time of each call, and the last result."""
    time.sleep(0.3)  # lets the BLAS threads of whatever ran before go idle
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return seconds, result


def ours(w: Workload, repeats: int, tolerance: float = 1e-4, folds: Any = None) -> Answer:
    import nonconvex_ag as ncag

    options = {"family": w.family, "penalty": w.penalty, "lambdas": w.lambdas, "rtol": tolerance}

    def run() -> Any:
        if folds is None:
            return ncag.fit_path(w.X, w.y, progress=False, **options)
        return ncag.cv_path(w.X, w.y, folds=folds, progress=False, **options).path

    seconds, fit = timed(run, repeats)
    return Answer(seconds, fit.coef, fit.intercept)


def picasso(w: Workload, repeats: int, tolerance: Any = None, folds: Any = None) -> Answer | None:
    import pycasso

    if w.family == "cox":
        return None
    options = {"penalty": "l1"} if w.penalty == "lasso" else {"penalty": w.penalty}
    options |= {"gamma": GAMMA[w.penalty]} if w.penalty != "lasso" else {}
    options |= {} if tolerance is None else {"prec": tolerance}

    def run() -> dict:
        solver = pycasso.Solver(w.X, w.y, lambdas=w.lambdas, family=w.family, **options)
        solver.train()
        if folds is not None:
            solver.cross_validate(foldid=folds)
        return solver.coef()

    seconds, fit = timed(run, repeats)
    return Answer(seconds, np.asarray(fit["beta"]), np.asarray(fit["intercept"]))


def skglm(w: Workload, repeats: int, tolerance: float = 1e-4, folds: Any = None) -> Answer | None:
    """Warm-started, at ``tolerance * lambda``, with the solver that skglm has for the family."""
    from skglm import datafits, penalties, solvers

    if folds is not None:
        return None
    kinds = {"mcp": penalties.MCPenalty, "scad": penalties.SCAD, "lasso": penalties.L1}
    shape = () if w.penalty == "lasso" else (GAMMA[w.penalty],)
    datafit, solver = {
        "gaussian": (datafits.Quadratic, solvers.AndersonCD),
        "binomial": (datafits.Logistic, solvers.AndersonCD),
        "poisson": (datafits.Poisson, solvers.ProxNewton),
        "cox": (datafits.Cox, solvers.ProxNewton),
    }[w.family]
    fits_intercept = w.family in ("binomial", "poisson")

    def run() -> tuple[np.ndarray, np.ndarray]:
        center, scale = w.X.mean(0), w.X.std(0)
        Z = np.subtract(w.X, center, order="F")
        Z /= scale
        level = w.y.mean() if w.family == "gaussian" else 0.0
        y = 2 * w.y - 1 if w.family == "binomial" else w.y - level
        b, fitted, path = np.zeros(len(scale) + fits_intercept), np.zeros(len(y)), []
        for lam in w.lambdas:
            method = solver(tol=tolerance * lam, fit_intercept=fits_intercept)
            b = method.solve(Z, y, datafit(), kinds[w.penalty](lam, *shape), b, fitted)[0]
            path.append(b.copy())
        coef = np.array(path)[:, : len(scale)] / scale
        return coef, level + fits_intercept * np.array(path)[:, -1] - coef @ center

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seconds, fit = timed(run, repeats)
    return Answer(seconds, *fit)


def ncvreg(w: Workload, repeats: int, tolerance: float = 1e-4, folds: Any = None) -> Answer | None:
    """Timed inside R, so that neither starting R nor reading the data counts."""
    if version("ncvreg") is None:
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        arrays = {"X": w.X, "y": w.y, "lambda": w.lambdas, "fold": [] if folds is None else folds}
        for key, values in arrays.items():
            np.asarray(values, float).T.tofile(folder / key)
        arguments = [folder, len(w.y), w.family, w.penalty, tolerance, repeats]
        script = Path(__file__).with_name("ncvreg.R")
        subprocess.run(["Rscript", script, *map(str, arguments)], check=True)
        path = np.fromfile(folder / "path").reshape(-1, w.X.shape[1] + 1)
        return Answer(np.fromfile(folder / "seconds").tolist(), path[:, 1:], path[:, 0])


def version(name: str) -> str | None:
    """A solver's version, or None if it is not installed."""
    if name == "ncvreg":
        if shutil.which("Rscript") is None:
            return None
        command = ["Rscript", "-e", "cat(format(packageVersion('ncvreg')))"]
        return subprocess.run(command, capture_output=True, text=True).stdout or None
    try:
        return importlib.metadata.version(
            {"ours": "nonconvex-ag", "picasso": "pycasso"}.get(name, name)
        )
    except importlib.metadata.PackageNotFoundError:
        return None


SOLVERS = {"ours": ours, "picasso": picasso, "ncvreg": ncvreg, "skglm": skglm}
