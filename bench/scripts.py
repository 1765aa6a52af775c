"""A whole script, from starting the interpreter to a cross-validated model, beside the same in R.

Each reads one CSV file and uses its package's defaults, with ten folds. Ours runs twice: the first
run ever fills the cache of compiled programs, and the second is any later one.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.peers import LIMIT, installed
from bench.report import machine, table
from bench.tables import TABLES

OURS = """
import pandas, nonconvex_ag as ncag
X = pandas.read_csv("data.csv")
y = (X.pop("y0"), X.pop("y1")) if "{family}" == "cox" else X.pop("y0")
print(ncag.cv_path(X, y, family="{family}", penalty="{penalty}").select().coef)
"""
READ = """
data <- as.matrix(read.csv("data.csv")); own <- startsWith(colnames(data), "y")
X <- data[, !own]; y <- data[, own]
if ("{family}" == "cox") colnames(y) <- c("time", "status")
"""
PEERS = {
    "glmnet": ("lasso", 'print(coef(glmnet::cv.glmnet(X, y, family = "{family}")))'),
    "ncvreg": (
        "mcp",
        """library(ncvreg)
print(coef(if ("{family}" == "cox") cv.ncvsurv(X, y) else cv.ncvreg(X, y, family = "{family}")))""",
    ),
}


def seconds(command: list[str], folder: str) -> float | str:
    variables, start = os.environ | {"NONCONVEX_AG_CACHE": f"{folder}/cache"}, time.perf_counter()
    try:
        done = subprocess.run(
            command, cwd=folder, env=variables, capture_output=True, timeout=LIMIT
        )
    except subprocess.TimeoutExpired:
        return f"over {LIMIT:.0f}"
    return "fails" if done.returncode else time.perf_counter() - start


def compare(name: str, peers: list[str]) -> list:
    X, y, family = TABLES[name]()
    y, row = y.reshape(len(X), -1), [name]
    names = [f"y{k}" for k in range(y.shape[1])] + [f"x{j}" for j in range(X.shape[1])]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            Path(folder, "data.csv"), np.c_[y, X], "%.10g", ",", "\n", ",".join(names), "", ""
        )
        for peer, (penalty, script) in PEERS.items():
            ours = [sys.executable, "-c", OURS.format(family=family, penalty=penalty)]
            theirs = ["Rscript", "-e", (READ + script).format(family=family)]
            row += [seconds(ours, folder), seconds(ours, folder)]
            row.append(seconds(theirs, folder) if peer in peers else None)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    names = parser.parse_args().tables
    print(machine())
    peers, header = installed(list(PEERS)), ["table"]
    for peer, (penalty, _) in PEERS.items():
        header += [f"{penalty}, first ever (s)", f"{penalty}, later (s)", f"{peer} (s)"]
    print(table(header, [compare(name, peers) for name in names]))


if __name__ == "__main__":
    main()
