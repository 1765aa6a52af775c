"""How low each solver's local minima are, over many seeds. One seed says little about that."""

import argparse
from dataclasses import replace

import numpy as np

from bench import workloads
from bench.peers import SOLVERS, Answer, ours, version
from bench.report import machine, table

MARGIN = 0.0025
# In binomial MCP, a feature's jump from zero pays once its gradient is this share of lambda.
EARLY = (workloads.GAMMA["mcp"] / 4) ** 0.5


def scores(w: workloads.Workload, answer: Answer | None) -> tuple[float, float]:
    """The path's mean objective and number of features; NaN if it is missing or stops early."""
    if answer is None or len(answer.coef) < len(w.lambdas):
        return np.nan, np.nan
    objective = w.audit(answer.coef, answer.intercept)[0]
    return objective.mean(), np.count_nonzero(answer.coef) / len(answer.coef)


def summary(gaps: np.ndarray) -> list:
    """A row of the table, from a solver's relative objective on each seed."""
    gaps = gaps[np.isfinite(gaps)]
    figures = [f"{f(gaps):+.2%}" if gaps.size else None for f in (np.mean, np.min, np.max)]
    return [len(gaps), *figures, int(np.sum(gaps < -MARGIN)), int(np.sum(gaps > MARGIN))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", nargs="?", default="logistic", choices=workloads.SPECS)
    parser.add_argument("--seed", type=int, default=100, help="the first")
    parser.add_argument("--seeds", type=int, default=30)
    options = parser.parse_args()
    solvers, results = (
        [name for name in ("ours", "picasso", "ncvreg", "skglm") if version(name)],
        [],
    )
    for seed in range(options.seed, options.seed + options.seeds):
        w = workloads.named(options.workload, seed)
        answers = [SOLVERS[name](w, 1) for name in solvers]
        answers.append(ours(replace(w, lambdas=EARLY * w.lambdas), 1))
        results.append([scores(w, answer) for answer in answers])
    objective, size = np.transpose(results)

    header = ["solver", "complete paths", "objective, against ours", "least", "most"]
    header += [f"seeds {MARGIN:.2%} below", f"seeds {MARGIN:.2%} above", "features, over ours"]
    rows = [
        [name, *summary(objective[k] / objective[0] - 1), np.nanmean(size[k] / size[0])]
        for k, name in enumerate([*solvers[1:], f"ours, from {EARLY:.2f} lambda"], start=1)
    ]
    print(machine(), table(header, rows), sep="\n")


if __name__ == "__main__":
    main()
