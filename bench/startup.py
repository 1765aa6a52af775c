"""What a new process pays, and what a long-lived one keeps."""

import argparse
import importlib
import os
import tempfile

import numpy as np

from bench import workloads
from bench.peers import ours, timed
from bench.process import fresh, megabytes
from bench.report import machine, table


def first_path(w: workloads.Workload, cache: str | None) -> list:
    """The seconds to import JAX, to import the rest and to fit, and the programs compiled."""
    if cache:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    (base,), jax = timed(lambda: importlib.import_module("jax"), 1)
    (rest,), _ = timed(lambda: importlib.import_module("nonconvex_ag"), 1)
    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    call = ours(w, 1).seconds[0]
    return [base, rest, call, sum(name.endswith("backend_compile_duration") for name in events)]


def many_closures() -> list[float]:
    """Memory over 2,000 solves, each of a new closure over a megabyte of its own."""
    import jax
    import jax.numpy as jnp

    import nonconvex_ag as ncag

    jax.config.update("jax_disable_most_optimizations", True)  # each is compiled, to run once
    marks = []
    for count in range(1, 2001):
        data = jnp.full(2**18, count / 2000)
        ncag.ag_solve(lambda x, data=data: jnp.mean((x - data) ** 2), ncag.L1(0.1), 0.0)
        if count % 400 == 0:
            marks.append(megabytes("VmRSS"))
    return marks


def many_shapes() -> list[float]:
    import nonconvex_ag as ncag

    rng, marks = np.random.default_rng(0), []
    for count in range(1, 201):
        X = rng.normal(size=(rng.integers(100, 2000), rng.integers(20, 1000)))
        ncag.fit_path(X, X[:, 0] + rng.normal(size=len(X)), lambda_min_ratio=0.2, progress=False)
        if count % 40 == 0:
            marks.append(megabytes("VmRSS"))
    return marks


def first_calls() -> str:
    rows = []
    for name in ("hitters", "caravan", "visits", "flchain", "digits", "paper"):
        w = workloads.named(name, 100)
        with tempfile.TemporaryDirectory() as cache:
            plain, _, cached = (fresh(first_path, w, folder) for folder in (None, cache, cache))
        rows.append([name, w.family, *plain, cached[2]])
    header = ["workload", "family", "import jax (s)", "import the rest (s)", "first call (s)"]
    return table([*header, "programs", "first call, cached (s)"], rows)


def shapes() -> str:
    return table(["shapes fitted", *map(str, range(40, 201, 40))], [["MB", *fresh(many_shapes)]])


def closures() -> str:
    return table(["closures", *map(str, range(400, 2001, 400))], [["MB", *fresh(many_closures)]])


def main() -> None:
    parts = {part.__name__: part for part in (first_calls, shapes, closures)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    print(machine())
    for name in parser.parse_args().parts:
        print(parts[name](), flush=True)


if __name__ == "__main__":
    main()
