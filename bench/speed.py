"""fit_path and cv_path beside their peers, with standardization inside the timing."""

import argparse
from typing import Any, NamedTuple

import numpy as np

from bench import workloads
from bench.peers import SOLVERS, earlier, installed
from bench.report import machine, table
from bench.tables import TABLES

SETS = {
    "real": [f"{name}:{penalty}" for penalty in ("lasso", "mcp") for name in TABLES],
    "simulated": [*workloads.FIVE, "tall-logistic:lasso", "tall-logistic:mcp"],
    "cv": [f"cv:{n}:{p}" for p in ("lasso", "mcp") for n in ("ames", "caravan", "flchain")],
}
PEERS = {"lasso": ["glmnet", "adelie", "picasso"], "other": ["ncvreg", "picasso"]}
COMPLETE = 0.9  # a peer counts if its path is at least this share of ours
NOTICEABLE = 0.05  # seconds; workloads that a peer does faster stay out of the means
SLOW = 2.0  # seconds; a solver that needs more is timed in one round only


class Result(NamedTuple):
    seconds: list[float]
    objective: np.ndarray
    kkt: np.ndarray


def measure(w: workloads.Workload, solvers: dict, rounds: int, **options: Any) -> dict[str, Result]:
    """Solvers take turns, so that a slow spell of the machine falls on all alike."""
    results: dict[str, Result] = {}
    for turn in range(rounds):
        for name, solver in solvers.items():
            if turn and (name not in results or min(results[name].seconds) > SLOW):
                continue
            if (answer := solver(w, 2 if name in ("ours", "skglm") else 3, **options)) is None:
                continue
            if name not in results:
                results[name] = Result([], *w.audit(answer.coef, answer.intercept))
            results[name].seconds.extend(answer.seconds)
    return results


def counts(peer: Result, ours: Result) -> bool:
    """Whether the peer went nearly as far as we did, or was stopped for time."""
    return not 0 < len(peer.objective) < COMPLETE * len(ours.objective)


def row(label: str, name: str, result: Result, ours: Result) -> list:
    best, shared = min(result.seconds), min(len(result.objective), len(ours.objective))
    times = [label, name, result.seconds[0], best, best / min(ours.seconds)]
    if shared == 0:
        return [*times, "stopped for time", None, None]
    mean = ours.objective[:shared].mean()
    gap = (result.objective[:shared].mean() - mean) / abs(mean)
    fits = f"{len(result.objective)}{'' if counts(result, ours) else ', not counted'}"
    return [*times, fits, f"{gap:+.2%}", f"{result.kkt.max():.0e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = ", ".join([*SETS, *TABLES, *workloads.SPECS])
    parser.add_argument(
        "work", nargs="*", default=["real", "simulated"], help=f"{names}; or ames:mcp"
    )
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--peers", nargs="*", help="instead of the usual ones; skglm is one more")
    parser.add_argument("--commit", help="also time the package as it was at this commit")
    options = parser.parse_args()
    print(machine())
    usual = list(dict.fromkeys(PEERS["lasso"] + PEERS["other"]))
    available = installed(usual if options.peers is None else options.peers)

    rows, summary, ratios = [], [], {}
    for label in (each for name in options.work for each in SETS.get(name, [name])):
        name, _, penalty = label.removeprefix("cv:").partition(":")
        w = workloads.named(name, options.seed, penalty)
        wanted = options.peers or PEERS.get(w.penalty, PEERS["other"])
        peers = [peer for peer in wanted if peer in available]
        solvers = {each: SOLVERS[each] for each in ["ours", *peers]}
        solvers |= {options.commit: earlier(options.commit)} if options.commit else {}
        folds = {"folds": np.arange(len(w.y)) % 10} if label.startswith("cv:") else {}
        results = measure(w, solvers, options.rounds, **folds)
        ours = results["ours"]
        rows += [row(label, each, result, ours) for each, result in results.items()]
        times = {
            p: min(results[p].seconds) for p in peers if p in results and counts(results[p], ours)
        }
        best = min(times, key=times.get, default=None)
        ratio = times[best] / min(ours.seconds) if best else None
        summary.append(
            [
                label,
                "{:,} x {:,}".format(*w.X.shape),
                min(ours.seconds),
                best,
                times.get(best),
                ratio,
            ]
        )
        print(table([], summary[-1:]).splitlines()[-1], flush=True)
        if best and times[best] > NOTICEABLE and not folds and name in (*TABLES, *workloads.FIVE):
            kind = f"real, {w.penalty}" if name in TABLES else "the five simulated"
            ratios.setdefault(kind, []).append(ratio)

    header = ["workload", "solver", "first call (s)", "best (s)", "over ours", "fits"]
    print("", table([*header, "objective, against ours", "KKT / lambda"], rows), sep="\n")
    print(
        table(
            ["workload", "shape", "ours (s)", "fastest peer", "its time (s)", "over ours"], summary
        )
    )
    for kind, each in ratios.items():
        print(f"{kind}: least {min(each):.2g}, geometric mean {np.exp(np.log(each).mean()):.2g}")


if __name__ == "__main__":
    main()
