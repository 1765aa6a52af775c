"""Time and memory as the data grow: dense, sparse, and with related samples."""

import argparse
from typing import Any

import numpy as np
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


def main() -> None:
    parts = {part.__name__: part for part in (dense, sparse, related)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    print(machine())
    for name in parser.parse_args().parts:
        print(parts[name](), flush=True)


if __name__ == "__main__":
    main()
