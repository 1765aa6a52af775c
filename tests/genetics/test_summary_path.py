"""Paths from summary statistics."""

import io

import numpy as np
import pytest

import nonconvex_ag as ncag
from tests import oracles
from tests.genetics.cohort import PANEL, STATISTICS, STUDY, TESTED, G, write, y

SLOW, close = pytest.mark.slow, np.testing.assert_allclose


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohorts")
    return [write(folder / f"c{k}", rows) for k, rows in enumerate([STUDY, PANEL, TESTED])]


@SLOW
def test_with_the_studys_own_ld_in_one_block_it_is_fit_path(cohorts):
    options = {"penalty": "lasso", "num_lambdas": 8, "lambda_min_ratio": 0.05, "rtol": 1e-9}
    ours = ncag.fit_summary_path(STATISTICS, cohorts[0], shrinkage=0, **options)
    right = ncag.fit_path(G[STUDY], y[STUDY], **options)
    close(ours.lambdas, right.lambdas)
    close(ours.coef, right.coef, atol=1e-6)
    close(ours.deviance, right.deviance)
    close(ours.predict(cohorts[2]), right.predict(G[TESTED]) - y[STUDY].mean(), atol=1e-5)


@pytest.mark.parametrize(
    "penalty", ["mcp", *(pytest.param(p, marks=SLOW) for p in ("scad", "lasso"))]
)
def test_every_block_is_stationary(cohorts, penalty):
    fit = ncag.fit_summary_path(
        STATISTICS, cohorts[1], penalty=penalty, shrinkage=0.2, block_size=120
    )
    assert fit.blocks.end.tolist() == [10_000, 20_000, 30_000]  # where the simulated LD breaks
    unit = y[STUDY].std() / np.sqrt(fit.null_deviance)  # the panel gives an estimate of that
    assert unit == pytest.approx(1, abs=0.03)
    Z = (G[STUDY] - G[STUDY].mean(0)) / G[STUDY].std(0)
    for own in np.arange(300).reshape(3, 100):
        hessian, pull = (
            0.8 * np.corrcoef(G[PANEL, own].T) + 0.2 * np.eye(100),
            y[STUDY] @ Z[:, own] / 1000,
        )
        for lam, b in zip(fit.lambdas * unit, fit.coef[:, own] * G[STUDY, own].std(0), strict=True):
            assert oracles.residual(penalty, b, hessian @ b - pull, lam) < 2e-4 * lam


def test_it_predicts_nearly_as_fit_path_does_and_is_chosen_and_saved(cohorts):
    study, panel, tested = cohorts
    scores = ncag.fit_path(G[STUDY], y[STUDY], num_lambdas=15, lambda_min_ratio=0.05).predict(
        G[TESTED]
    )
    best = np.corrcoef(y[TESTED], scores[1:])[0, 1:].max()
    for reference, share in [(study, 0.98), (panel, 0.95)]:
        fit = ncag.fit_summary_path(STATISTICS, reference, block_size=120)
        model = fit.select("validation", tested, 3 * y[TESTED] - 50)
        assert np.corrcoef(model.score(tested), y[TESTED])[0, 1] > share * best
    assert np.polyfit(model.score(tested), y[TESTED], 1)[0] == pytest.approx(1, abs=0.2)
    found = fit.correlations(tested, y[TESTED])
    close(found[1:], np.corrcoef(y[TESTED], fit.predict(tested)[1:])[0, 1:])
    assert (found.argmax(), fit.shrinkage) == (model.index, pytest.approx(0.04 * 2.5**0.5))
    assert fit.match.startswith("Of 300 statistics, 300 are of variants")
    fit.save(file := io.BytesIO())
    loaded = ncag.load(io.BytesIO(file.getvalue()))
    assert loaded.blocks.equals(fit.blocks)
    close(loaded.predict(tested), fit.predict(tested))
    model.save_scores(text := io.StringIO())
    assert len(text.getvalue().splitlines()) == len(model.active) + 1


def test_other_ids_alleles_strand_and_order_change_nothing_and_z_alone_only_the_unit(cohorts):
    options = {"block_size": 120, "rtol": 1e-9}
    right = ncag.fit_summary_path(STATISTICS, cohorts[1], **options)
    other = STATISTICS.assign(SNP="v" + STATISTICS.SNP, A1="C", A2="T", BETA=-STATISTICS.BETA)
    close(ncag.fit_summary_path(other[::-1], cohorts[1], **options).coef, right.coef)
    alone = STATISTICS.assign(Z=STATISTICS.BETA / STATISTICS.SE).drop(columns=["BETA", "SE", "N"])
    with pytest.raises(ValueError, match="no sample size"):
        ncag.fit_summary_path(alone, cohorts[1])
    found = ncag.fit_summary_path(alone, cohorts[1], n=1000, **options)
    close(found.coef * y[STUDY].std(), right.coef * G[STUDY].std(0) / G[PANEL].std(0), atol=1e-6)
    with pytest.raises(ValueError, match="genome build"):
        ncag.fit_summary_path(other.assign(POS=other.POS + 1), cohorts[1])


def test_a_block_that_disagrees_is_reported_and_does_not_run_off(cohorts):
    flipped = STATISTICS.assign(BETA=STATISTICS.BETA * np.where(STATISTICS.index == 21, -1, 1))
    with (
        pytest.warns(ncag.DisagreementWarning, match="1 of 3 blocks.*rs21"),
        pytest.warns(ncag.ConvergenceWarning, match="1 blocks have no sound fit"),
    ):
        fit = ncag.fit_summary_path(flipped, cohorts[1], block_size=120, shrinkage=0)
    assert fit.blocks.disagrees.tolist() == (~fit.blocks.converged).tolist() == [True, False, False]
    assert np.abs(fit.coef).max() < 100
