"""Time and memory as the data grow: dense, sparse, with related samples, and awkward tables."""

import argparse
import contextlib
import io
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

import nonconvex_ag as ncag
from bench import workloads
from bench.peers import timed
from bench.process import fresh, megabytes, reset_peak
from bench.report import machine, table


def dense_case(rows: int, columns: int) -> list:
    w = workloads.make(workloads.SPECS["paper"]._replace(rows=rows, columns=columns), 100)
    reset_peak()
    before = megabytes("VmRSS")
    seconds = timed(lambda: ncag.fit_path(w.X, w.y, penalty="scad", lambdas=w.lambdas), 3)[0]
    return [f"{rows:,} x {columns:,}", min(seconds), w.X.nbytes / 2**20, megabytes() - before]


def dense() -> str:
    shapes = (1000, 2050), (10_000, 2050), (1000, 20_500), (100_000, 2050), (1_000_000, 100)
    rows = [fresh(dense_case, *shape) for shape in shapes]
    return table(["X", "seconds", "X (MB)", "peak beyond X, with compiling (MB)"], rows)


def sparse_case(solver: str) -> list:
    rng = np.random.default_rng(100)
    X = scipy.sparse.random_array((20_000, 200_000), density=0.001, format="csc", rng=rng)
    X.data = rng.normal(size=X.nnz)
    signal = X[:, ::2000] @ rng.normal(size=100)
    y = signal + rng.normal(0, signal.std() / 3, len(signal))
    scale = np.sqrt(X.power(2).mean(0) - X.mean(0) ** 2)
    lambdas = np.abs((y - y.mean()) @ X / scale).max() / len(y) * np.geomspace(1, 0.02, 100)

    def ours() -> np.ndarray:
        return ncag.fit_path(X, y, lambdas=lambdas, progress=False).coef[-1]

    def skglm() -> np.ndarray:
        from skglm import datafits, penalties, solvers

        Z, b, fitted = scipy.sparse.csc_matrix(X * (1 / scale)), np.zeros(len(scale) + 1), 0 * y
        for lam in lambdas:
            method, penalty = solvers.AndersonCD(tol=1e-4 * lam), penalties.MCPenalty(lam, 3.0)
            b = method.solve(Z, y, datafits.Quadratic(), penalty, b, fitted)[0]
        return b[:-1]

    seconds, coef = timed(ours if solver == "ours" else skglm, 2)
    return [solver, *seconds, np.count_nonzero(coef), megabytes()]


def sparse() -> str:
    rows = [fresh(sparse_case, solver) for solver in ("ours", "skglm")]
    return table(["solver", "first call (s)", "compiled (s)", "selected", "peak (MB)"], rows)


def related_case(form: str) -> list:
    rng, family = np.random.default_rng(100), np.arange(50_000) // 5
    X, factor = rng.normal(size=(50_000, 500)), rng.normal(size=(50_000, 20)) / 20**0.5
    effect = factor @ rng.normal(size=20) if form == "rank 20" else rng.normal(size=10_000)[family]
    y = X[:, :20] @ rng.normal(0, 0.1, 20) + effect + rng.normal(size=50_000)
    options: dict[str, Any] = {
        "kinship": factor if form == "rank 20" else family,
        "progress": False,
    }
    (seconds,), fit = timed(lambda: ncag.fit_mixed_path(X, y, lambda_min_ratio=0.05, **options), 1)
    return [form, fit.eta, seconds, megabytes()]


def related() -> str:
    rows = [fresh(related_case, form) for form in ("rank 20", "10,000 groups")]
    return table(["kinship of 50,000 x 500", "eta", "first call (s)", "peak (MB)"], rows)


def long_cell(size: int) -> Callable[[], Any]:
    X = pd.DataFrame({"note": [f"note {k % 50}" for k in range(10_000 * size)]})
    X.loc[7, "note"] = "x" * 6000 * size
    return lambda: ncag.fit_path(X, np.arange(len(X)) % 7, num_lambdas=3)


def wide_with_text(size: int) -> Callable[[], Any]:
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 10_000 * size))).assign(
        site=[*"ab"] * 20
    )
    return lambda: ncag.fit_path(X, X[0], num_lambdas=3)


def many_folds(size: int) -> Callable[[], Any]:
    X = np.random.default_rng(0).normal(size=(20_000, 5))
    return lambda: ncag.cv_path(X, X.sum(1), folds=200 * size, lambdas=[1, 0])


def many_levels(size: int) -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    level = rng.permutation(12_000 * size) % (5000 * size)
    y = rng.normal(size=level.max() + 1)[level] + rng.normal(size=len(level))
    return lambda: ncag.fit_path(
        pd.DataFrame({"level": pd.Categorical(level)}), y, num_lambdas=10, lambda_min_ratio=0.1
    )


def saving(size: int) -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200_000 * size, 50))
    fit = ncag.fit_path(
        X, X[:, :5].sum(1) + rng.normal(size=len(X)) > 0, family="binomial", num_lambdas=30
    )
    return lambda: fit.save(io.BytesIO())


def interrupt(size: int) -> float:
    """The seconds from Ctrl-C, a moment into the folds, until the caller has it."""
    rng, sent = np.random.default_rng(0), []
    X = rng.normal(size=(3000 * size, 30))
    y = (X @ rng.normal(size=(30, 25)) + rng.gumbel(size=(len(X), 25))).argmax(1)

    def press() -> None:
        while not any("ThreadPool" in thread.name for thread in threading.enumerate()):
            time.sleep(0.02)
        time.sleep(0.3)
        sent.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=press, daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        ncag.cv_path(X, y, family="multinomial", num_lambdas=10, lambda_min_ratio=0.3)
    return time.perf_counter() - sent[0]


def awkward_case(case: Callable[[int], Any], size: int) -> list:
    warnings.simplefilter("ignore")
    if not callable(work := case(size)):
        return [work, None]
    reset_peak()
    before = megabytes("VmRSS")
    return [*timed(work, 1)[0], megabytes() - before]


def awkward() -> str:
    """First calls, each at a size and at ten times that."""
    cases = {
        "a cell of 6,000 characters in 10,000 rows": long_cell,
        "one text column among 10,000, in 40 rows": wide_with_text,
        "200 folds of 20,000 rows": many_folds,
        "5,000 levels in 12,000 rows, down to 0.1": many_levels,
        "saving a binomial path on 200,000 x 50": saving,
        "Ctrl-C in the folds of 3,000 rows": interrupt,
    }
    rows = []
    for name, case in cases.items():
        rows.append([name, *fresh(awkward_case, case, 1), *fresh(awkward_case, case, 10)])
    return table(["case", "seconds", "peak (MB)", "at ten times: seconds", "peak (MB)"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (dense, sparse, related, awkward)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    print(machine())
    for name in parser.parse_args().parts:
        print(parts[name](), flush=True)


if __name__ == "__main__":
    main()
