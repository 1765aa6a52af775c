"""Paths on a .bed file: beside adelie on its own SNP matrix, and as the file grows.

Our time includes opening the file. adelie's leaves out converting it to its own format.
"""

import argparse
import functools
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

import nonconvex_ag as ncag
from bench.peers import ADELIE_PYTHON, installed, timed
from bench.process import fresh, megabytes
from bench.report import machine, table

RATIO = 0.2  # of the last lambda to the first, where several hundred variants are in the model


def write_genotypes(stem: Path, samples: int, variants: int, causal: int = 200) -> np.ndarray:
    """A haplotype copies its neighbour's allele 7 times in 8. Returns a trait, half genetic."""
    rng, signal = np.random.default_rng(100), np.zeros(samples)
    last = np.zeros((2, samples), bool)
    with stem.with_suffix(".bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for variant in range(variants):
            draw = np.frombuffer(rng.bytes(2 * samples), np.uint8).reshape(2, -1)
            last = (draw < 10) | (last & (draw >= 32))
            codes = np.uint8(3) - (last[0] | last[1]) - 2 * np.uint8(last[0] & last[1])
            codes[draw[0] == 255] = 1  # missing
            bed.write(
                (codes[::4] | codes[1::4] << 2 | codes[2::4] << 4 | codes[3::4] << 6).tobytes()
            )
            if variant % (variants // causal) == min(50, variants // causal - 1):
                signal += rng.normal() * last.sum(0)
    stem.with_suffix(".fam").write_text("".join(f"f s{i} 0 0 0 -9\n" for i in range(samples)))
    stem.with_suffix(".bim").write_text("".join(f"1 v{j} 0 {j} A G\n" for j in range(variants)))
    return signal + rng.normal(0, signal.std(), samples)


def fitted(stem: Path, y: np.ndarray, **options: object) -> tuple[ncag.PathFit, int]:
    X = ncag.open_plink(stem)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncag.SeparationWarning)
        return ncag.fit_path(X, y, progress=False, **options), X.passes


def certificate(stem: Path, y: np.ndarray, fit: ncag.PathFit) -> float:
    """The largest gradient of a variant at zero over lambda, less 1, recomputed in NumPy."""
    import bed_reader

    eta = fit.predict(ncag.open_plink(stem), kind="link")
    residuals = (eta if fit.family == "gaussian" else 1 / (1 + np.exp(-eta))) - y
    bed, worst = bed_reader.open_bed(stem.with_suffix(".bed")), -1.0
    for first in range(0, bed.sid_count, 2000):
        G = bed.read(np.s_[:, first : first + 2000], dtype="float64")
        G = np.nan_to_num(G - np.nanmean(G, 0))
        pull = np.abs(residuals @ G) / (len(y) * G.std(0) * fit.lambdas[:, None])
        worst = max(worst, pull[fit.coef[:, first : first + 2000] == 0].max() - 1)
    return worst


def by_adelie(stem: Path, y: np.ndarray, fit: ncag.PathFit) -> float | None:
    """The seconds of its lasso on the same grid."""
    if not installed(["adelie"]):
        return None
    np.savez(stem.with_suffix(".npz"), y=y, lambdas=fit.lambdas)
    script = Path(__file__).with_name("adelie_snp.py")
    return float(subprocess.check_output([ADELIE_PYTHON, script, stem, fit.family]))


def beside_adelie(stem: Path, ratio: float) -> str:
    trait, rows = write_genotypes(stem, 5000, 50_000), []
    for family, y in (("gaussian", trait), ("binomial", 1.0 * (trait > np.median(trait)))):
        theirs = None
        for penalty in ("lasso", "mcp"):
            options = {"family": family, "penalty": penalty, "lambda_min_ratio": ratio}
            seconds, (fit, passes) = timed(lambda y=y, o=options: fitted(stem, y, **o), 3)
            theirs = by_adelie(stem, y, fit) if penalty == "lasso" else theirs
            facts = len(fit.lambdas), fit.num_active[-1], passes, f"{certificate(stem, y, fit):.0e}"
            times = seconds[0], min(seconds), theirs, theirs and theirs / min(seconds)
            rows.append([family, penalty, *facts, *times])
    times = "first call (s)", "compiled (s)", "adelie's lasso (s)", "over ours"
    return table(["family", "penalty", "fits", "selected", "passes", "KKT / lambda", *times], rows)


def one_size(stem: Path, y: np.ndarray) -> list:
    before = megabytes("VmRSS")
    run = functools.partial(fitted, stem, y, lambda_min_ratio=0.25)
    first, peak = timed(run, 1)[0], megabytes() - before
    compiled, (fit, passes) = timed(run, 1)
    size = stem.with_suffix(".bed").stat().st_size / 2**20
    return [size, fit.num_active[-1], passes, *first, *compiled, peak]


def growth(stem: Path, _: float) -> str:
    rows = [
        ["{:,} x {:,}".format(*shape), *fresh(one_size, stem, write_genotypes(stem, *shape))]
        for shape in ((5000, 50_000), (5000, 500_000), (50_000, 50_000))
    ]
    times = "first call (s)", "compiled (s)"
    return table(["genotypes", ".bed (MB)", "selected", "passes", *times, "peak (MB)"], rows)


def large_model(stem: Path, y: np.ndarray) -> tuple:
    (seconds,), (fit, passes) = timed(lambda: fitted(stem, y, penalty="lasso", max_active=5000), 1)
    return fit, passes, seconds, megabytes()


def polygenic(stem: Path, _: float) -> str:
    """20,000 x 50,000 with 2,000 causal variants: the lasso, until 5,000 are in the model."""
    y = write_genotypes(stem, 20_000, 50_000, 2000)
    fit, passes, seconds, peak = fresh(large_model, stem, y)
    facts = f"{fit.converged.sum()} of {len(fit.lambdas)}", fit.num_active[-1], passes
    row = [*facts, f"{certificate(stem, y, fit):.0e}", peak, seconds, by_adelie(stem, y, fit)]
    header = "certified", "selected", "passes", "KKT / lambda", "peak (MB)", "first call (s)"
    return table([*header, "adelie (s)"], [row])


def shared_passes(stem: Path, _: float) -> str:
    """16 traits that each lack a twentieth of the samples, and ten folds of one."""
    y, rng = write_genotypes(stem, 5000, 50_000), np.random.default_rng(0)
    Y = y[:, None] + rng.normal(0, y.std() / 2, (len(y), 16))
    Y[rng.random(Y.shape) < 0.05] = np.nan
    options = {"lambda_min_ratio": 0.3, "missing": "drop", "progress": False}
    works = {
        "one trait": lambda X: ncag.fit_path(X, Y[:, 0], **options),
        "a loop of 16": lambda X: [ncag.fit_path(X, trait, **options) for trait in Y.T],
        "fit_paths": lambda X: ncag.fit_paths(X, Y, **options),
        "cv_path, a fold at a time": lambda X: ncag.cv_path(X, y, n_jobs=1, **options),
        "cv_path": lambda X: ncag.cv_path(X, y, **options),
    }
    rows = []
    with warnings.catch_warnings(action="ignore"):
        works["one trait"](ncag.open_plink(stem))  # compiles
        for name, work in works.items():
            X = ncag.open_plink(stem)
            rows.append([name, *timed(functools.partial(work, X), 1)[0], X.passes])
    return table(["work", "seconds", "passes"], rows)


def main() -> None:
    parts = {
        "adelie": beside_adelie,
        "growth": growth,
        "polygenic": polygenic,
        "shared": shared_passes,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--ratio", type=float, default=RATIO)
    options = parser.parse_args()
    print(machine())
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            print(parts[name](Path(folder) / "study", options.ratio), flush=True)


if __name__ == "__main__":
    main()
