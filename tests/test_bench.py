import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nonconvex_ag as ncag
from bench import minima, workloads
from bench.peers import Answer
from bench.studies import runner
from tests import oracles


@pytest.mark.parametrize(
    ("family", "penalty"), [("gaussian", "scad"), ("binomial", "mcp"), ("cox", "lasso")]
)
def test_the_audit_agrees_with_the_oracles_on_a_wrong_answer(family, penalty):
    w = workloads.make(workloads.Spec(100, 60, 0.5, family, penalty, 0.7), 0)
    fit = ncag.fit_path(w.X, w.y, family=family, penalty=penalty, lambdas=w.lambdas[-1])
    w.lambdas, fit.coef[0] = fit.lambdas, 0.9 * fit.coef[0]
    objective, kkt = w.audit(fit.coef, fit.intercept)
    expected = oracles.loss(family, fit.predict(w.X, kind="link")[0], w.y, np.ones(100))
    expected += oracles.penalty_value(penalty, np.abs(fit.coef[0]) * w.X.std(0), w.lambdas[0]).sum()
    np.testing.assert_allclose(objective, expected, rtol=1e-6)
    np.testing.assert_allclose(kkt * w.lambdas, oracles.path_kkt(fit, w.X, w.y))


def test_the_startup_benchmark_preloads_nothing_that_a_solver_should_pay_for():
    script = "import sys, bench.startup; print(*{'jax', 'scipy', 'sklearn'} & set(sys.modules))"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[1])
    assert loaded.split() == []


def test_a_killed_study_resumes_and_loses_no_cell(tmp_path):
    cells, calls = runner.grid(model=("a",), tau=(0.1, 0.5, 1)), []

    def run_cell(replicates, model, tau):
        calls.append(tau)
        if calls == [0.1, 0.5, 1]:
            raise KeyboardInterrupt
        return [{"value": tau * replicates}]

    with pytest.raises(KeyboardInterrupt):
        runner.run(cells, run_cell, 10, tmp_path / "study.csv")
    rows = runner.run(cells, run_cell, 10, tmp_path / "study.csv")
    assert calls == [0.1, 0.5, 1, 1]
    assert [row["value"] for row in rows] == [1, 5, 10]


def test_the_minima_table_leaves_out_incomplete_paths_and_counts_both_tails():
    gaps = np.array([-0.004, np.nan, 0.001, 0.003, 0.008])
    assert minima.summary(gaps) == [4, "+0.20%", "-0.40%", "+0.80%", 1, 2]


def test_a_path_is_scored_only_if_it_is_complete():
    X, y = np.array([[1.0, 1], [-1, -1]]), np.array([2.0, -2])
    w = workloads.Workload(X, y, "gaussian", "lasso", np.array([2.0, 1]))
    coef = np.array([[0.0, 0], [1, 0]])  # objectives 2 + 0 and 1/2 + 1
    assert minima.scores(w, Answer([], coef, np.zeros(2))) == (1.75, 0.5)
    assert np.isnan(minima.scores(w, Answer([], coef[:1], np.zeros(1)))).all()
