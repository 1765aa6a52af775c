"""People and variants are matched by what names them, or refused."""

import io

import numpy as np
import pandas as pd
import pytest

import nonconvex_ag as ncag
from tests import oracles
from tests.data.plink.studies import GAPPY, GRID, INDEX, TRAIT, G, N, P, filled, write, y


def test_fid_and_iid_match_phenotypes_masks_and_covariates_with_gaps(tmp_path):
    site, age = np.array(list("abc"))[np.arange(N) % 3], np.linspace(20, 70, N) % 13
    table = pd.DataFrame({"site": site, "age": age}, INDEX).iloc[:0:-1]
    mask, trait = (
        pd.Series(np.arange(N) < 80, INDEX)[::-1],
        y.mask(np.arange(N) == 5, -9).drop(INDEX[6]),
    )
    X = ncag.open_plink(write(tmp_path / "a", GAPPY), samples=mask, covariates=table)
    fit = ncag.fit_path(X, trait.swaplevel(), missing="drop", **GRID)
    kept = np.setdiff1d(np.arange(80), [0, 5, 6])
    Z = np.column_stack([site[kept] == "b", site[kept] == "c", age[kept], filled(GAPPY[kept])])
    oracles.assert_stationary(fit, Z, TRAIT[kept], penalty_factor=np.arange(P + 3) > 2, rtol=1e-9)
    assert fit.num_dropped == 3
    new = ncag.open_plink(tmp_path / "a", samples=INDEX[[2, 1]], covariates=table.iloc[:, ::-1])
    np.testing.assert_allclose(fit.predict(new), fit.predict(Z[[1, 0]]))


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_minus_nine_is_no_phenotype(tmp_path, family):
    coded = np.where(np.arange(N) % 9 == 0, -9, 1 + (TRAIT > 0))
    X, seen = ncag.open_plink(write(tmp_path / "a")), coded > 0
    with pytest.raises(ValueError, match="PLINK's code for a missing phenotype, for 10 samples"):
        ncag.fit_path(X, coded, family=family)
    options = {"family": family, "penalty": "lasso", **GRID}
    fit = ncag.fit_path(X, coded, missing="drop", **options)
    np.testing.assert_allclose(
        fit.coef, ncag.fit_path(G[seen], coded[seen], **options).coef, atol=1e-7
    )


def test_what_is_ambiguous_is_refused(tmp_path):
    shared = write(tmp_path / "a")
    with pytest.raises(ValueError, match="IID '1' is shared by 21 families"):
        ncag.fit_path(ncag.open_plink(shared, samples=INDEX[:4]), y[:4].droplevel(0))
    with pytest.raises(ValueError, match="column of IDs, 'FID'"):
        ncag.open_plink(shared, covariates=y.reset_index())

    numbered = write(tmp_path / "b", iid=[str(k) for k in range(N)][::-1])
    with pytest.raises(ValueError, match="could be IDs or positions"):
        ncag.fit_path(ncag.open_plink(numbered), pd.Series(TRAIT))
    with pytest.raises(ValueError, match="could be IDs or positions"):
        ncag.open_plink(numbered, samples=pd.Series([1, 2]))
    with pytest.warns(UserWarning, match="taken as positions"):
        assert ncag.open_plink(numbered, samples=[1, 2]).sample_ids.tolist() == ["81", "80"]
    named = pd.Series([1, 2], name="IID")
    assert ncag.open_plink(numbered, samples=named).sample_ids.tolist() == ["1", "2"]


@pytest.mark.parametrize("ids", [{}, {"sid": ["."] * P}, {"sid": ["same"] * P}])
def test_a_second_cohort_may_reorder_swap_and_lack_variants(tmp_path, ids):
    first = ncag.fit_path(ncag.open_plink(write(tmp_path / "a", **ids)), y, **GRID)
    first.save(file := io.BytesIO())
    model, swap = ncag.load(io.BytesIO(file.getvalue())).select("ebic"), np.arange(P) % 2 == 1
    alleles = {"allele_1": np.where(swap, "g", "A"), "allele_2": np.where(swap, "a", "G")}
    chromosome = [f"chr{1 + j // 30}" for j in range(P)]
    other = write(
        tmp_path / "b",
        np.where(swap, 2 - GAPPY, GAPPY),
        columns=np.r_[50:2:-1],
        chromosome=chromosome,
        **alleles,
        **ids,
    )
    expected = np.where(np.isnan(GAPPY), G.mean(0), GAPPY) @ model.coef + model.intercept
    assert model.active.tolist() == [3, 40]
    np.testing.assert_allclose(model.predict(ncag.open_plink(other)), expected)


def test_a_variant_in_use_that_is_absent_or_has_other_alleles_is_reported(tmp_path):
    model = ncag.fit_path(ncag.open_plink(write(tmp_path / "a")), y, **GRID).select("ebic")
    other = write(tmp_path / "b", allele_2=np.where(np.arange(P) == 40, "C", "G"))
    with pytest.warns(UserWarning, match="1 of the model's 2 variants.*'rs40'"):
        found = model.predict(ncag.open_plink(other))
    np.testing.assert_allclose(found, model.predict(np.where(np.arange(P) == 40, G.mean(0), G)))
    with pytest.raises(ValueError, match="'rs3', 'rs40'"):
        model.predict(ncag.open_plink(other, variants=["rs7"]))


def test_filesets_join_by_sample_and_filters_choose_variants(tmp_path):
    parts = [
        write(tmp_path / "1", GAPPY, columns=slice(30)),
        write(tmp_path / "2", GAPPY, slice(None, None, -1), slice(30, P)),
    ]
    X = ncag.open_plink(parts, variants=[f"rs{j}" for j in range(2, P)], min_maf=0.2)
    kept = (np.abs(np.nanmean(GAPPY, 0) - 1) <= 0.6) & (np.arange(P) >= 2)
    for weight in (np.arange(N) % 5 > 0, np.linspace(1, 2, N)):
        fit = ncag.fit_path(X, y, sample_weight=weight, **GRID)
        oracles.assert_stationary(
            fit, filled(GAPPY)[:, kept], TRAIT, sample_weight=1.0 * weight, rtol=1e-9
        )
    with pytest.raises(ValueError, match=r"Sample 'f0 1' stands 0 times in the samples of .*3.bed"):
        ncag.open_plink([parts[0], write(tmp_path / "3", rows=slice(1, N))])


def test_passes_over_packed_genotypes_are_products_with_the_decoded_ones(tmp_path, monkeypatch):
    monkeypatch.setattr("nonconvex_ag.data.plink._packed.BAND", 8)
    rows = np.r_[70:10:-1, 20, 20]
    X, Z = ncag.open_plink(write(tmp_path / "a", GAPPY), samples=rows), filled(GAPPY[rows])
    vectors = np.random.default_rng(0).random((3, len(rows)))
    np.testing.assert_allclose(X.products(vectors), vectors @ Z, 1e-5)
    np.testing.assert_allclose(X.squares(vectors, Z[0]), vectors @ (Z - Z[0]) ** 2, 1e-5)


def test_a_fam_that_lost_a_line_is_noticed_although_the_size_fits(tmp_path):
    fam = write(tmp_path / "a").with_suffix(".fam")
    fam.write_text("".join(fam.read_text().splitlines(True)[1:]))
    with pytest.raises(ValueError, match=r"a\.bed has 1,263 bytes.*82 samples"):
        ncag.open_plink(fam)


def test_cross_validation_and_prediction_use_relatives_by_id(tmp_path):
    X = ncag.open_plink(path := write(tmp_path / "a", GAPPY))
    K, folds, options = (
        ncag.kinship(X),
        np.arange(N) % 2,
        {"eta": 0.4, "lambdas": [0.3], "rtol": 1e-9},
    )
    shuffled = K.iloc[::-1, np.random.default_rng(0).permutation(N)]
    cv, Z, errors = ncag.cv_path(X, y, kinship=shuffled, folds=folds, **options), filled(GAPPY), []
    for test in (folds == 0, folds == 1):
        among, across = K.to_numpy()[~test][:, ~test], K.to_numpy()[test][:, ~test]
        fixed = ncag.fit_mixed_path(Z[~test], TRAIT[~test], kinship=among, **options).predict(Z)[0]
        blup = (
            0.4
            * across
            @ np.linalg.solve(0.4 * among + 0.6 * np.eye(len(among)), (TRAIT - fixed)[~test])
        )
        errors += list(fixed[test] + blup - TRAIT[test])
    assert cv.mean[0] == pytest.approx(np.mean(np.square(errors)), 1e-6)

    fit = ncag.fit_mixed_path(ncag.open_plink(path, samples=~test), y, kinship=shuffled, **options)
    new = ncag.open_plink(path, samples=test)
    np.testing.assert_allclose(fit.predict(new, kinship=shuffled), fit.predict(new, kinship=across))


def test_the_plot_of_variants_draws_each_selected_one_in_the_order_of_the_genome(tmp_path):
    model = ncag.fit_path(ncag.open_plink(write(tmp_path / "a")), TRAIT, lambdas=0.1).at(0.1)
    ax = model.plot_variants(labels=1)
    place, height = ax.lines[-1].get_data()
    expected = model.coef * G.std(0)
    np.testing.assert_allclose(height, expected[model.active])
    assert len(place) > 1
    assert np.all(np.diff(place) > 0)
    assert [text.get_text() for text in ax.texts] == [f"rs{np.abs(expected).argmax()}"]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1", "2"]
