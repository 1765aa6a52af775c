"""Check our answers on JAX's default device, such as a GPU, and time the workloads there.

Each KKT residual is recomputed in NumPy. The exit status is 1 if any is above the tolerance. Work
that needs a package that is missing is skipped, and named.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from bench import pure, workloads
from bench.peers import ours
from bench.report import machine, table

REAL = "hitters", "ames", "caravan", "visits", "flchain", "digits"
WORK = *REAL, "paper", "wide", "logistic", *workloads.BATCHES
# float32's certificate may add a hundredth of lambda for rounding.
TOLERANCE = {np.float64: 1e-4, np.float32: 1e-4 + 1e-2}


def on_host(name: str) -> list:
    answer = ours(w := workloads.named(name, 100), 3)
    kkt = w.audit(answer.coef, answer.intercept)[1].max()
    best = min(answer.seconds)
    return [answer.seconds[0] - best, best, f"{kkt:.0e}", _verdict(kkt <= TOLERANCE[np.float64])]


def jitted(name: str, dtype: type) -> list:
    run = pure.run(workloads.members(name, 100), dtype, standardize=True)
    right = run.converged and run.kkt <= TOLERANCE[dtype]
    return [run.compiling, run.seconds, f"{run.kkt:.0e}", _verdict(right)]


def trials(name: str) -> Iterator[tuple[str, Callable[[], list]]]:
    if name not in workloads.BATCHES:
        yield "fit_path", partial(on_host, name)
    if name not in REAL:
        for dtype in TOLERANCE:
            yield f"ag_path, {dtype.__name__}", partial(jitted, name, dtype)


def _verdict(right: bool) -> str:
    return "right" if right else "WRONG"


def main() -> None:
    import jax

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=WORK)
    names, rows = parser.parse_args().work, []
    print(machine())
    if jax.default_backend() == "cpu":
        print('JAX found no GPU, so this runs on the CPU. For one, install the "cuda13" extra.\n')
    for name in names:
        for label, trial in trials(name):
            try:
                rows.append([name, label, *trial()])
            except ImportError as error:
                rows.append([name, label, None, None, None, f"skipped: no {error.name}"])
    print(table(["workload", "", "compiling (s)", "compiled (s)", "KKT / lambda", "answer"], rows))
    sys.exit(any(row[-1] == "WRONG" for row in rows))


if __name__ == "__main__":
    main()
