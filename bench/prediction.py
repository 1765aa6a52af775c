"""Held-out deviance of cv_path's MCP, beside cv.ncvreg's and cv.glmnet's lasso, on real tables.

All get the same training rows and the same ten folds, use their own default grids, and choose the
lambda of least cross-validated deviance. The other rows of the table are the test set.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

import nonconvex_ag as ncag
from bench.peers import installed
from bench.report import table
from bench.tables import Table, read
from bench.workloads import deviance

TRAINING_ROWS = 300
SOURCES = {
    "binomial": [
        ("modeldata", "credit_data", "Status"),
        ("modeldata", "attrition", "Attrition"),
        ("modeldata", "mlc_churn", "churn", "state"),
        ("modeldata", "cells", "class", "case"),
        ("DAAG", "spam7", "yesno"),
        ("ISLR", "OJ", "Purchase"),
        ("ISLR", "College", "Private"),
        ("AER", "HMDA", "deny"),
    ],
    "gaussian": [
        ("MASS", "Boston", "medv", "black"),
        ("ISLR", "College", "Grad.Rate"),
        ("AER", "HousePrices", "price"),
        ("modeldata", "concrete", "compressive_strength"),
    ],
    "poisson": [
        ("AER", "NMES1988", "visits", "nvisits", "ovisits", "novisits"),
        ("AER", "DoctorVisits", "visits"),
        ("AER", "PhDPublications", "articles"),
    ],
    "cox": [
        ("survival", "gbsg", ["rfstime", "status"], "pid"),
        ("survival", "rotterdam", ["dtime", "death"], "pid", "rtime", "recur"),
        ("survival", "flchain", ["futime", "death"], "chapter"),
    ],
}
SOLVERS = "ours, auto", "ours, gamma 3", "ncvreg", "glmnet"


def split(data: Table, seed: int) -> tuple[Table, Table, np.ndarray]:
    """Training rows, test rows, and folds that share out the classes or events."""
    order = np.random.default_rng(seed).permutation(len(data.y))
    parts = np.split(order, [TRAINING_ROWS])
    varies = np.ptp(data.X[parts[0]], axis=0) > 0
    train, test = (data._replace(X=data.X[rows][:, varies], y=data.y[rows]) for rows in parts)
    kinds = train.y[:, 1] if data.family == "cox" else train.y * (data.family == "binomial")
    return train, test, np.argsort(np.argsort(kinds, kind="stable")) % 10


def ours(train: Table, folds: np.ndarray, gamma: object) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of separation, at lambdas that are not chosen
        cv = ncag.cv_path(
            train.X, train.y, family=train.family, gamma=gamma, folds=folds, progress=False
        )
    return np.r_[cv.select().intercept, cv.select().coef]


def peers(train: Table, folds: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"X": train.X, "y": train.y, "fold": folds}.items():
            np.ascontiguousarray(values.T, float).tofile(Path(folder) / name)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, train.family], check=True)
        return np.fromfile(Path(folder) / "models").reshape(2, -1)


def judged(model: np.ndarray, test: Table) -> tuple[float, int]:
    return deviance(test.family, test.y, test.X @ model[1:] + model[0]), np.count_nonzero(model[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(SOURCES))
    parser.add_argument("--splits", type=int, default=3)
    options = parser.parse_args()
    if len(installed(["ncvreg", "glmnet"])) < 2:
        return
    header = [f"{name}: {what}" for name in SOLVERS for what in ("deviance", "features")]
    for family in options.families:
        rows = []
        for package, name, response, *without in SOURCES[family]:
            data, results = read(package, name, response, family, tuple(without)), []
            for seed in range(options.splits):
                train, test, folds = split(data, seed)
                models = ours(train, folds, "auto"), ours(train, folds, None), *peers(train, folds)
                results.append([judged(model, test) for model in models])
            rows.append([name, *np.mean(results, 0).ravel()])
        values = np.array([row[1:] for row in rows]).reshape(len(rows), -1, 2)
        means = np.exp(np.log(values / values[:, -1:]).mean(0)).ravel()
        print(table([family, *header], [*rows, ["over glmnet's", *(f"{m:.3f}" for m in means)]]))


if __name__ == "__main__":
    main()
