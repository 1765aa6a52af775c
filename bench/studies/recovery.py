"""The four signal-recovery tables, with lambda chosen by each of five rules."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np

import nonconvex_ag as ncag
from bench.report import table
from bench.studies.runner import Row, find, grid, keys, read
from nonconvex_ag import paper

CELLS = grid(model=("linear", "logistic"), snr=(1, 3, 7, 10), tau=(0.1, 0.5, 0.9))
PENALTIES = ("SCAD", "MCP")
RULES = ("validation", "1se", "ebic", "mfdr", "pruned")
PUBLISHED = Path(__file__).parents[1] / "paper_tables.csv"
FIRST_LIMIT = {"linear": 260, "logistic": 40}


def replicate(key: jax.Array, model: str, snr: float, tau: float) -> np.ndarray:
    """The scores ``(penalty, rule, metric)`` on one data set: half to train, half to validate."""
    X, y, truth, _ = map(np.asarray, paper.simulate(key, 2000, model=model, tau=tau, snr=snr))
    train, held = (X[:1000], y[:1000]), (X[1000:], y[1000:])
    family = "gaussian" if model == "linear" else "binomial"
    top = np.abs(np.einsum("i,ij", train[1] - train[1].mean(), train[0]) / train[0].std(0)).max()
    options = {
        "family": family,
        "lambdas": top / 1000 * (1 - np.arange(50) / 50),
        "progress": False,
    }
    estimates = []
    for penalty in PENALTIES:
        # A path may end early only once the validation loss has risen 2% above its least.
        limit = FIRST_LIMIT[model]
        while True:
            fit = ncag.fit_path(*train, penalty=penalty.lower(), max_active=limit, **options)
            eta = fit.predict(held[0], kind="link")
            terms = (
                (eta - held[1]) ** 2 if model == "linear" else np.logaddexp(0, eta) - held[1] * eta
            )
            turned = terms[-1].mean() > 1.02 * terms.mean(1).min()
            if turned or not (fit.stop_reason or "").startswith("max_active"):
                break
            limit *= 3
        assert fit.converged.all()
        uses = [held if rule in ("validation", "1se", "pruned") else () for rule in RULES]
        estimates.append([fit.select(r, *data).coef for r, data in zip(RULES, uses, strict=True)])
    return np.stack(paper.recovery(np.array(estimates), truth, count_intercept=True), -1)


def run_cell(replicates: int, model: str, snr: float, tau: float) -> list[Row]:
    draws = keys(replicates, "recovery", model, snr, tau)
    with warnings.catch_warnings(), ThreadPoolExecutor(os.cpu_count()) as pool:
        warnings.simplefilter("ignore", ncag.SeparationWarning)
        scores = np.array(list(pool.map(lambda key: replicate(key, model, snr, tau), draws)), float)
    mean, sd = scores.mean(0), scores.std(0, ddof=1)
    return [
        {
            "penalty": penalty,
            "method": rule,
            "metric": metric,
            "mean": mean[i, j, k],
            "sd": sd[i, j, k],
        }
        for i, penalty in enumerate(PENALTIES)
        for j, rule in enumerate(RULES)
        for k, metric in enumerate(paper.Recovery._fields)
    ]


def report(rows: list[Row]) -> str:
    rows, methods, parts = rows + read(PUBLISHED), ("ag", "ncvreg", *RULES), []
    settings = grid(penalty=PENALTIES, tau=(0.1, 0.5, 0.9), snr=(1, 3, 7, 10))
    header = ["penalty", "tau", "SNR", "paper's AG", "paper's ncvreg", *RULES]
    for part in grid(model=("linear", "logistic"), metric=paper.Recovery._fields):
        lines = []
        for cell in settings:
            found = [find(rows, method=method, **part, **cell) for method in methods]
            lines.append([*cell.values(), *(f"{r['mean']:.3g} ({r['sd']:.2g})" for r in found)])
        parts.append(f"## {part['model']}: {part['metric']}, mean (sd)\n\n{table(header, lines)}")

    def reaches(rule: str, cell: Row) -> bool:
        ours, theirs = (
            [
                find(rows, model="linear", method=m, metric=k, **cell)["mean"]
                for k in ("ppv", "scaled_error")
            ]
            for m in (rule, "ag")
        )
        return ours[0] >= theirs[0] and ours[1] <= 1.1 * theirs[1]

    wins = [[rule, sum(reaches(rule, cell) for cell in settings)] for rule in RULES]
    title = "## Linear cells, of 24, with the paper's AG PPV and within 10% of its error"
    return "\n".join([*parts, title, "", table(["rule", "cells"], wins)])
