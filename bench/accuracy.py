"""Draw each solver's time against the KKT residual that it reaches, as its tolerance tightens."""

from pathlib import Path

from matplotlib.figure import Figure

from bench import workloads
from bench.peers import SOLVERS, version
from bench.report import machine

TOLERANCES = {
    "ours": (1e-2, 1e-4, 1e-6),
    "picasso": (1e-7, 1e-10, 1e-13),
    "ncvreg": (1e-3, 1e-4, 1e-5),
    "skglm": (1e-2, 1e-4, 1e-6),
}


def main() -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for ax, name in zip(figure.subplots(1, 2), ("paper", "correlated"), strict=True):
        w = workloads.named(name, 100)
        for solver in filter(version, TOLERANCES):
            repeats = {"ours": 3, "picasso": 3, "skglm": 2}.get(solver, 1)
            answers = [SOLVERS[solver](w, repeats, each) for each in TOLERANCES[solver]]
            residuals = [w.audit(answer.coef, answer.intercept)[1].max() for answer in answers]
            ax.loglog(residuals, [min(answer.seconds) for answer in answers], "o-", label=solver)
        ax.set(title=name, xlabel="worst KKT residual / lambda", ylabel="seconds")
        ax.invert_xaxis()
    figure.axes[0].legend()
    figure.savefig(file := Path("accuracy.png"))
    print(machine(), f"Saved {file}")


if __name__ == "__main__":
    main()
