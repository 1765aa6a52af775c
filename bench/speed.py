"""fit_path and cv_path beside picasso, ncvreg and skglm, with standardization inside the timing."""

import argparse
from typing import Any

import numpy as np

from bench import workloads
from bench.peers import SOLVERS, version
from bench.report import machine, table

FIVE = ("paper", "correlated", "wide", "tall", "logistic")


def measure(w: workloads.Workload, solvers: list[str], rounds: int, **options: Any) -> dict:
    """Solvers take turns, so that a slow spell of the machine falls on all alike."""
    results: dict[str, dict] = {}
    for turn in range(rounds):
        for name in solvers:
            known = results.get(name)
            if turn and (known is None or min(known["seconds"]) > 2):
                continue  # it lacks this model, or is slow enough for one timing to do
            answer = SOLVERS[name](w, 1 if name == "ncvreg" else 2 + (name == "ours"), **options)
            if answer is not None and known is not None:
                known["seconds"] += answer.seconds
            elif answer is not None:
                objective, kkt = w.audit(answer.coef, answer.intercept)
                results[name] = {
                    "seconds": answer.seconds,
                    "objective": objective,
                    "kkt": kkt.max(),
                }
    return results


def lines(label: str, results: dict) -> list[list]:
    ours, rows = results["ours"], []
    for name, result in results.items():
        best, fits = min(result["seconds"]), len(result["objective"])
        gap = result["objective"].mean() / ours["objective"][:fits].mean() - 1
        numbers = result["seconds"][0], best, best / min(ours["seconds"])
        rows.append([label, name, *numbers, fits, f"{gap:+.3%}", f"{result['kkt']:.0e}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    everything = [*workloads.SPECS, "diabetes", "cv"]
    parser.add_argument("workloads", nargs="*", default=everything, help=", ".join(everything))
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    versions = {name: found for name in SOLVERS if (found := version(name))}
    print(machine(), *(f"{name} {found};" for name, found in versions.items()), "\n")

    rows, ratios = [], []
    for name in options.workloads:
        w = workloads.named("paper" if name == "cv" else name, options.seed)
        folds = {"folds": np.arange(len(w.y)) % 10} if name == "cv" else {}
        results = measure(w, list(versions), options.rounds, **folds)
        rows += lines("paper, 10-fold CV" if folds else name, results)
        whole = [
            min(r["seconds"]) for r in results.values() if len(r["objective"]) == len(w.lambdas)
        ]
        if name in FIVE and len(whole) > 1:
            ratios.append(min(whole[1:]) / whole[0])
    header = ["workload", "solver", "first call (s)", "compiled (s)", "over ours", "fits"]
    print(table([*header, "objective, against ours", "KKT / lambda"], rows))
    if ratios:
        mean = np.exp(np.log(ratios).mean())
        print(f"Over the fastest complete peer: {np.round(ratios, 1)}, geometric mean {mean:.1f}")


if __name__ == "__main__":
    main()
