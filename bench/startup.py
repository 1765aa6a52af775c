"""What a new process pays, and what a long-lived one keeps."""

import os
import tempfile
import time

import numpy as np

from bench import workloads
from bench.peers import SOLVERS
from bench.process import fresh, megabytes
from bench.report import machine, table


def first_path(solver: str, w: workloads.Workload, cache: str | None) -> list:
    if cache:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    start, events = time.perf_counter(), []
    __import__("nonconvex_ag" if solver == "ours" else solver)
    imported = time.perf_counter() - start
    if solver == "ours":
        import jax

        jax.monitoring.register_event_duration_secs_listener(
            lambda name, *_, **__: events.append(name)
        )
    call = SOLVERS[solver](w, 1).seconds[0]
    count = sum(name.endswith("backend_compile_duration") for name in events)
    return [imported + call, imported, call, count or None]


def many_shapes() -> list[float]:
    import nonconvex_ag as ncag

    rng, marks = np.random.default_rng(0), []
    for count in range(1, 201):
        X = rng.normal(size=(rng.integers(100, 2000), rng.integers(20, 1000)))
        ncag.fit_path(X, X[:, 0] + rng.normal(size=len(X)), lambda_min_ratio=0.2, progress=False)
        if count % 40 == 0:
            marks.append(megabytes("VmRSS"))
    return marks


def main() -> None:
    w = workloads.named("paper", 100)
    with tempfile.TemporaryDirectory() as cache:
        fresh(first_path, "ours", w, cache)
        cases = [("skglm", "skglm", None), ("ours", "ours", None), ("ours, cached", "ours", cache)]
        turns = [
            [fresh(first_path, solver, w, folder) for _, solver, folder in cases] for _ in range(3)
        ]
    rows = [min(runs) for runs in zip(*turns, strict=True)]
    header = ["solver", "import to first path (s)", "import", "first call", "programs"]
    ratios = [[row[0] / rows[0][0], row[2] / rows[0][2]] for row in rows]
    lines = [[case[0], *row, *ratio] for case, row, ratio in zip(cases, rows, ratios, strict=True)]
    print(machine(), table([*header, "total / skglm's", "call / skglm's"], lines), sep="\n")
    print(
        table(
            ["shapes fitted", *map(str, range(40, 201, 40))], [["memory (MB)", *fresh(many_shapes)]]
        )
    )


if __name__ == "__main__":
    main()
