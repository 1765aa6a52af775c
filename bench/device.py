"""Check our answers on JAX's default device, such as a GPU, and time the workloads there.

Each KKT residual is recomputed in NumPy. The exit status is 1 if any is above the tolerance.
"""

import argparse
import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np

from bench import pure, workloads
from bench.peers import Answer, ours, timed
from bench.report import machine, table

WORK = "hitters", "ames", "caravan", "visits", "flchain", "digits", "paper", "wide", "logistic"
TOLERANCE = 1e-4


def jitted(w: workloads.Workload, repeats: int) -> Answer:
    with jax.enable_x64(True):
        compiled = jax.jit(functools.partial(pure.path, w.family, w.penalty))
        data = [jnp.asarray(values) for values in (w.X, w.y, w.lambdas)]
        seconds, fits = timed(lambda: jax.block_until_ready(compiled(*data)), repeats)
    return Answer(seconds, *map(np.asarray, fits))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=WORK)
    names, rows = parser.parse_args().work, []
    print(machine())
    if jax.default_backend() == "cpu":
        print('JAX found no GPU, so this runs on the CPU. For one, install the "cuda13" extra.\n')
    for name in names:
        w = workloads.named(name, 100)
        for label, solver in [("fit_path", ours)] + [("ag_path", jitted)] * (
            name in workloads.FIVE
        ):
            answer = solver(w, 3)
            kkt = w.audit(answer.coef, answer.intercept)[1].max()
            verdict = "right" if kkt <= TOLERANCE else "WRONG"
            rows.append(
                [name, label, answer.seconds[0], min(answer.seconds), f"{kkt:.0e}", verdict]
            )
    print(table(["workload", "", "first call (s)", "compiled (s)", "KKT / lambda", "answer"], rows))
    sys.exit(any(row[-1] == "WRONG" for row in rows))


if __name__ == "__main__":
    main()
