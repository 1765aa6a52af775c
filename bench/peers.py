"""Each solver behind one signature: a `Workload` in, coefficients on the scale of X out."""

import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.workloads import GAMMA, Workload

LIMIT = 30.0  # a peer that needs more seconds is stopped, and counted as needing this many
HERE = Path(__file__).parent
ADELIE_PYTHON = os.environ.get("ADELIE_PYTHON", str(HERE.parent / ".venv-adelie/bin/python"))
INSTALL = {
    "picasso": "pip install pycasso",
    "skglm": "pip install skglm",
    "ncvreg": """Rscript -e 'install.packages("ncvreg")'""",
    "glmnet": "apt-get install r-cran-glmnet",
    "adelie": "make .venv-adelie, or set ADELIE_PYTHON to a Python that has it",
}


class Answer(NamedTuple):
    """A peer that was stopped has no fits."""

    seconds: list[float]
    coef: np.ndarray
    intercept: np.ndarray


def timed(function: Callable[[], Any], repeats: int, pause: float = 0.3) -> tuple[list[float], Any]:
    """The time of each call, and the last result."""
    time.sleep(pause)  # lets the BLAS threads of whatever ran before go idle
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return seconds, result


def ours(
    w: Workload, repeats: int, tolerance: float = 1e-4, folds: Any = None, pause: float = 0.3
) -> Answer:
    import nonconvex_ag as ncag

    options = {"family": w.family, "penalty": w.penalty, "lambdas": w.lambdas, "rtol": tolerance}

    def run() -> Any:
        if folds is None:
            return ncag.fit_path(w.X, w.y, progress=False, **options)
        return ncag.cv_path(w.X, w.y, folds=folds, progress=False, **options).path

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncag.SeparationWarning)
        seconds, fit = timed(run, repeats, pause)
    return Answer(seconds, fit.coef, fit.intercept)


def skglm(w: Workload, repeats: int, tolerance: float = 1e-4, folds: Any = None) -> Answer | None:
    """Warm-started, at ``tolerance * lambda``, with the solver that skglm has for the family."""
    from skglm import datafits, penalties, solvers

    if folds is not None or w.family == "multinomial":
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


def in_own_process(
    name: str, w: Workload, repeats: int, tolerance: Any = "default", folds: Any = None
) -> Answer | None:
    """Timed inside that process, so that neither starting it nor reading the data counts."""
    lacks = {
        "picasso": w.family == "cox",
        "ncvreg": w.family == "multinomial",
        "glmnet": w.penalty != "lasso",
        "adelie": w.penalty != "lasso" or folds is not None or w.family == "multinomial",
    }  # adelie's multinomial penalty is on groups, which is another model
    if lacks.get(name):
        return None
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        arrays = {"X": w.X, "y": w.y, "lambda": w.lambdas, "fold": [] if folds is None else folds}
        for key, values in arrays.items():
            np.ascontiguousarray(np.transpose(values), float).tofile(folder / key)
        script = HERE / ("peer.R" if _interpreter(name) == "Rscript" else "peer.py")
        arguments = script, folder, name, w.family, w.penalty, tolerance, repeats, len(w.y)
        command = [_interpreter(name), *map(str, arguments)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            process.stdout.readline()  # it is ready
            try:
                process.communicate(timeout=LIMIT * (3 if name == "earlier" else 1))
            except subprocess.TimeoutExpired as stop:
                process.kill()
                return Answer([stop.timeout], np.empty((0, w.X.shape[1])), np.empty(0))
        if process.returncode:
            print(f"{name} failed on this workload, with the error above.", file=sys.stderr)
            return None
        classes = (int(w.y.max()) + 1,) if w.family == "multinomial" else ()
        path = np.fromfile(folder / "path").reshape(-1, w.X.shape[1] + 1, *classes)
        return Answer(np.fromfile(folder / "seconds").tolist(), path[:, 1:], path[:, 0])


@functools.cache
def checkout(commit: str) -> str:
    """A folder that holds this package as it was at ``commit``."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.check_output(["git", "archive", commit, "nonconvex_ag"], cwd=HERE.parent)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def earlier(commit: str) -> Callable[..., Answer | None]:
    """This package as it was at ``commit``, as one more solver."""
    os.environ["EARLIER"] = checkout(commit)
    return functools.partial(in_own_process, "earlier")


@functools.cache
def version(name: str) -> str | None:
    """A solver's version, or None if it is not installed."""
    package = {"ours": "nonconvex-ag", "picasso": "pycasso"}.get(name, name)
    query = ["-c", f"import importlib.metadata as m; print(m.version('{package}'))"]
    if _interpreter(name) == "Rscript":
        query = ["-e", f"cat(format(packageVersion('{package}')))"]
    try:
        found = subprocess.run([_interpreter(name), *query], capture_output=True, text=True)
    except FileNotFoundError:
        return None
    return found.stdout.strip() or None


def installed(names: list[str]) -> list[str]:
    """Those of ``names`` that can run. It prints their versions, and how to get the others."""
    for name in names:
        print(f"{name} {version(name) or f'is not installed: {INSTALL[name]}'}")
    print()
    return list(filter(version, names))


def _interpreter(name: str) -> str:
    others = {"ncvreg": "Rscript", "glmnet": "Rscript", "adelie": ADELIE_PYTHON}
    return others.get(name, sys.executable)


SOLVERS = {"ours": ours, "skglm": skglm} | {
    name: functools.partial(in_own_process, name)
    for name in ("picasso", "ncvreg", "glmnet", "adelie")
}
