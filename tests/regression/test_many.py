"""Many paths in shared passes: traits, folds and half samples; and Dask."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import nonconvex_ag as ncag
from nonconvex_ag.host import in_threads, shared
from tests import oracles
from tests.data.plink.studies import GAPPY, GRID, INDEX, TRAIT, write

SLOW, close = pytest.mark.slow, np.testing.assert_allclose
pytestmark = pytest.mark.filterwarnings("ignore:The best lambda")


def traits(y, count):
    rng = np.random.default_rng(1)
    Y = y[:, None] + rng.normal(size=(len(y), count))
    return np.where(rng.random(Y.shape) < 0.1, np.nan, Y)


def wide_study(folder):
    import bed_reader

    G = np.random.default_rng(0).binomial(2, 0.3, (150, 3000)).astype(float)
    y = G[:, :4].sum(1)
    G[::7, ::5] = np.nan
    bed_reader.to_bed(folder / "wide.bed", G)
    return lambda: ncag.open_plink(folder / "wide"), y


def test_threads_share_what_they_ask_alike_and_an_error_reaches_all():
    batches = []

    def combine(requests):
        batches.append(sorted(requests))
        return [1 / each for each in requests]

    def work(job, tick):
        return [shared("key", combine, job) for _ in range(abs(job))]

    assert in_threads(work, [1, 2, 4], 3, None, True) == [[1], [0.5] * 2, [0.25] * 4]
    assert batches == [[1, 2, 4], [2, 4], [4], [4]]
    assert len(in_threads(work, [1, 2, 4, 1, 3], 2, None, True)) == 5
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda job, tick: shared("key", combine, job), [1, 0, 2, 3], 3, None, True)


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        *(
            pytest.param(f, marks=SLOW)
            for f in (scipy.sparse.csc_array, da.from_array, pd.DataFrame)
        ),
    ],
)
def test_each_trait_gets_fit_paths_answer_on_its_own_rows(form):
    X, y = oracles.data(p=400)
    Y = traits(y, 3)
    for k, fit in ncag.fit_paths(form(X), Y, **GRID).items():
        own = ~np.isnan(Y[:, k])
        right = ncag.fit_path(X[own], Y[own, k], **GRID)
        close(fit.lambdas, right.lambdas)
        close(fit.coef, right.coef, atol=1e-7)
        close(
            *(each.summary(each.lambdas[2]).to_frame() for each in (fit, right)),
            rtol=1e-3,
            atol=1e-9,
        )
        assert fit.num_dropped == np.sum(~own)


@SLOW
def test_traits_are_matched_to_genotypes_by_id_in_either_format(tmp_path):
    import pgenlib

    bed = write(tmp_path / "study", GAPPY)
    with pgenlib.PgenWriter(
        bytes(bed.with_suffix(".pgen")), len(GAPPY), GAPPY.shape[1], False
    ) as file:
        file.append_biallelic_batch(np.nan_to_num(GAPPY, nan=-9).T.astype(np.int8, order="C"))
    for old, new in [(".bim", ".pvar"), (".fam", ".psam")]:
        bed.with_suffix(new).write_text(bed.with_suffix(old).read_text())
    Y = pd.DataFrame(traits(TRAIT, 3), INDEX, list("abc"))[::-1]
    for path in (bed, bed.with_suffix(".pgen")):
        X = ncag.open_plink(path)
        for name, fit in ncag.fit_paths(X, Y.fillna(-9), **GRID).items():
            close(fit.coef, ncag.fit_path(X, Y[name], missing="drop", **GRID).coef, atol=1e-7)
    with pytest.raises(ValueError, match="For Y's column 'b'"):
        ncag.fit_paths(X, Y.assign(b=np.nan))


@SLOW
def test_16_traits_or_10_folds_on_a_file_take_few_more_passes_than_one_fit(tmp_path):
    opened, y = wide_study(tmp_path)
    Y, (one, many, folds) = traits(y, 16), (opened() for _ in range(3))
    options = {"lambda_min_ratio": 0.3, "penalty": "lasso", "rtol": 1e-8}
    ncag.fit_path(one, Y[:, 0], missing="drop", **options)
    ncag.fit_paths(many, Y, **options)
    assert many.passes <= 2 * one.passes
    cv = ncag.cv_path(folds, y, **options)
    assert folds.passes <= 3 * one.passes
    close(cv.mean, ncag.cv_path(opened(), y, n_jobs=1, **options).mean, rtol=1e-6)


@pytest.mark.parametrize(
    "chunks",
    [(30, 170), pytest.param(((1, 0, 99), -1), marks=SLOW), pytest.param((-1, 64), marks=SLOW)],
)
@pytest.mark.slow
def test_a_dask_array_gives_the_answer_of_its_values_gaps_and_all(chunks):
    X, y = oracles.data(p=400)
    X[3, 7] = X[50, 300] = np.nan
    for missing in ("mean", "drop"):
        ours, right = (
            ncag.fit_path(x, y, missing=missing, **GRID) for x in (da.from_array(X, chunks), X)
        )
        close(ours.coef, right.coef, atol=1e-7)
        close(ours.predict(da.from_array(X, chunks)), right.predict(X), atol=1e-6)
    with pytest.raises(ValueError, match="nan at row 3, column 7"):
        ncag.fit_path(da.from_array(X, chunks), y)


@SLOW
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_on_a_cluster_x_stays_with_the_workers_and_one_of_them_may_die(monkeypatch):
    import os
    import signal

    import dask
    from distributed import Client

    X = da.random.default_rng(0).normal(size=(200, 20_000), chunks=(120, 4000))
    values = X.compute(scheduler="sync")
    y, compute, sizes = values[:, :3].sum(1) + np.sin(np.arange(200)), dask.compute, []
    options = {"num_lambdas": 10, "lambda_min_ratio": 0.3, "rtol": 1e-9}
    with Client(
        n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as client:
        X, victim = X.persist(), next(iter(client.run(os.getpid).values()))

        def watched(*lazy):
            if len(sizes) == 3:
                os.kill(victim, signal.SIGKILL)
            result = compute(*lazy)
            sizes.append(sum(part.size for own in result for part in own))
            return result

        monkeypatch.setattr(dask, "compute", watched)
        close(
            ncag.fit_path(X, y, **options).coef, ncag.fit_path(values, y, **options).coef, atol=1e-7
        )
        assert len(sizes) > 4
        assert sum(sizes) < values.size / 3
        close(*(ncag.cv_path(x, y, folds=3, **options).mean for x in (X, values)), rtol=1e-6)


def test_stability_selection_keeps_its_bound_and_finds_what_matters():
    X, y = oracles.data(n=200, p=30)
    X = pd.DataFrame(X).add_prefix("v").assign(site=list("abcd") * 50)
    found = ncag.stability_selection(
        X, y + 2 * (X.site == "b"), pairs=8, num_lambdas=15, penalty_factor={"v9": 0}
    )
    assert (
        {"v0", "v1", "site=b", "site=c", "v9"}
        <= set(found.selected)
        <= {"v0", "v1", "v2", "v9", "site=b", "site=c", "site=d"}
    )
    assert found.expected_false == pytest.approx(
        found.size**2 / 30 / (2 * (2 * found.threshold - 1 - 1 / 16))
    )
    assert found.expected_false <= 1
    assert found.frequency.sum() <= found.size + 3
    assert [label.get_text() for label in found.plot().get_yticklabels()][:5] == found.selected[:5]
    with pytest.raises(ValueError, match="No threshold"):
        ncag.stability_selection(X, y, max_false=1e-4)


@SLOW
def test_half_samples_share_their_passes(tmp_path):
    opened, y = wide_study(tmp_path)
    found = ncag.stability_selection(X := opened(), y, pairs=10, size=8)
    assert sorted(found.selected) == sorted(X.names[:4])
    assert X.passes < 20
