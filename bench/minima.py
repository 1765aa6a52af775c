"""How low each solver's local minima are, over many seeds. One seed says little about that."""

import argparse

import numpy as np

from bench import workloads
from bench.peers import SOLVERS, version
from bench.report import machine, table

MARGIN = 0.0025


def mean_objectives(w: workloads.Workload, solvers: list[str]) -> list[float]:
    """Each solver's mean over the path; NaN if it lacks this model or stops early."""
    means = []
    for name in solvers:
        answer = SOLVERS[name](w, 1)
        complete = answer is not None and len(answer.coef) == len(w.lambdas)
        means.append(w.audit(answer.coef, answer.intercept)[0].mean() if complete else np.nan)
    return means


def summary(gaps: np.ndarray) -> list:
    """A row of the table, from a peer's relative objective on each seed."""
    gaps = gaps[np.isfinite(gaps)]
    figures = [f"{f(gaps):+.2%}" if gaps.size else None for f in (np.mean, np.min, np.max)]
    return [len(gaps), *figures, int(np.sum(gaps < -MARGIN)), int(np.sum(gaps > MARGIN))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", nargs="?", default="logistic", choices=workloads.SPECS)
    parser.add_argument("--seed", type=int, default=100, help="the first")
    parser.add_argument("--seeds", type=int, default=30)
    options = parser.parse_args()
    solvers = [name for name in SOLVERS if version(name)]
    seeds = range(options.seed, options.seed + options.seeds)
    means = np.array(
        [mean_objectives(workloads.named(options.workload, seed), solvers) for seed in seeds]
    )
    gaps = (means[:, 1:] / means[:, :1] - 1).T
    header = ["peer", "complete paths", "objective, against ours", "least", "most"]
    header += [f"seeds {MARGIN:.2%} below", f"seeds {MARGIN:.2%} above"]
    rows = [[name, *summary(each)] for name, each in zip(solvers[1:], gaps, strict=True)]
    print(machine(), table(header, rows), sep="\n")


if __name__ == "__main__":
    main()
