"""What a new process pays, and what a long-lived one keeps."""

import argparse
import dataclasses
import functools
import importlib
import os
import sys
import tempfile
import warnings
from typing import Any

import numpy as np

from bench import workloads
from bench.peers import checkout, timed
from bench.process import fresh, megabytes
from bench.report import machine, table

# A workload, the family if it is not the workload's own, and the call.
FIRST = [
    *((name, None, "fit_path") for name in ("hitters", "caravan", "visits", "flchain", "digits")),
    ("paper", None, "fit_path"),
    ("hitters", "huber", "fit_path"),
    ("hitters", "gamma", "fit_path"),
    ("visits", "negative_binomial", "fit_path"),
    *((name, None, call) for call in ("cv_path", "summary") for name in ("hitters", "caravan")),
]


def first_call(w: workloads.Workload, call: str, cache: str, package: str | None) -> list[float]:
    """The seconds to import the package after JAX, and for a first call with its own imports."""
    os.environ["NONCONVEX_AG_CACHE"] = cache
    sys.path[:0] = [package] if package else []
    warnings.simplefilter("ignore")
    importlib.import_module("jax")
    (importing,), ncag = timed(lambda: importlib.import_module("nonconvex_ag"), 1)

    def run() -> Any:
        fit = ncag.cv_path if call == "cv_path" else ncag.fit_path
        result = fit(
            w.X, w.y, family=w.family, penalty=w.penalty, lambdas=w.lambdas, progress=False
        )
        return result.summary() if call == "summary" else result

    return [importing, *timed(run, 1)[0]]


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


def first_calls(commit: str | None = None) -> str:
    rows = []
    for name, family, call in FIRST:
        w = workloads.named(name, 100)
        w = dataclasses.replace(w, family=family, lambdas=None) if family else w  # its own grid
        with tempfile.TemporaryDirectory() as cache:
            (_, ever), (importing, later) = (fresh(first_call, w, call, cache, None) for _ in "12")
        rows.append([name, w.family, call, ever, later])
        if commit:
            old = fresh(first_call, w, call, "off", checkout(commit))
            rows[-1] += [ever / old[1], later / old[1], importing / old[0]]
            rows[-1].append((importing + later) / sum(old))
    header = ["workload", "family", "call", "first ever (s)", "first in a later process (s)"]
    ratios = [f"first ever, over {commit}'s", "later", "import", "import and later"]
    return table(header + ratios * bool(commit), rows)


def shapes() -> str:
    return table(["shapes fitted", *map(str, range(40, 201, 40))], [["MB", *fresh(many_shapes)]])


def closures() -> str:
    return table(["closures", *map(str, range(400, 2001, 400))], [["MB", *fresh(many_closures)]])


def main() -> None:
    parts = {part.__name__: part for part in (first_calls, shapes, closures)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--commit", help="give first calls as ratios to those at this commit")
    given = parser.parse_args()
    parts["first_calls"] = functools.partial(first_calls, given.commit)
    print(machine())
    for name in given.parts:
        print(parts[name](), flush=True)


if __name__ == "__main__":
    main()
