"""Another cohort's IDs, strand and indels; and filesets that are unusual but valid."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import zstandard

import nonconvex_ag as ncag
from tests.data.plink.studies import INDEX, G, N, P, write, y

close = np.testing.assert_allclose
needs_plink = pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")


def model_of(X, trait=y, **options):
    return ncag.fit_path(X, trait, lambdas=0.2, rtol=1e-9, **options).at(0.2)


def plink(folder, flags):
    subprocess.run(
        ["plink2", "--memory", "700", *flags.split()], cwd=folder, check=True, capture_output=True
    )


def test_scores_need_no_covariates_and_follow_other_ids_and_the_other_strand(tmp_path):
    second = np.where(np.arange(P) == 40, "T", "G")
    X = ncag.open_plink(write(tmp_path / "a", allele_2=second), covariates=np.arange(N) % 5)
    model = model_of(X)
    assert model.active_names[1:] == ["rs3", "rs40"]
    renamed = write(tmp_path / "b", allele_2=second, sid=[f"v{j}" for j in range(P)])
    close(model.score(ncag.open_plink(renamed)), G @ model.coef[1:])

    alleles = {"allele_1": ["C"] * 40 + ["T"] * 20, "allele_2": ["T"] * 40 + ["A"] * 20}
    flipped = ncag.open_plink(write(tmp_path / "c", 2 - G, **alleles))
    with pytest.warns(
        UserWarning, match="2 with their alleles swapped, 1 on the other strand, and 1 that are A/T"
    ):
        close(model.score(flipped), G @ model.coef[1:])
    assert model.match(X).startswith("2 of 2 variants were found: 0 with")


def test_an_insertion_is_not_taken_for_the_deletion_at_its_place(tmp_path):
    def cohort(name, first, second, **fields):
        alleles = {
            "allele_1": np.where(np.arange(P) == 3, first, "A"),
            "allele_2": np.where(np.arange(P) == 3, second, "G"),
        }
        return ncag.open_plink(write(tmp_path / name, **alleles, **fields))

    model = model_of(cohort("a", "TA", "T"))
    with pytest.warns(UserWarning, match="1 of the model's 2 variants are not in X"):
        model.predict(cohort("b", "T", "TA", sid=["."] * P))
    swapped = cohort("c", "T", "TA", genotypes=np.where(np.arange(P) == 3, 2 - G, G))
    close(model.score(swapped), G @ model.coef)  # here the ID says that it is the same


def test_empty_ids_and_families_that_start_with_a_hash_keep_their_places(tmp_path):
    bed = write(tmp_path / "a")
    bim, fam = (
        pd.read_csv(bed.with_suffix(s), sep=r"\s+", header=None, dtype=str)
        for s in (".bim", ".fam")
    )
    bim[1], fam.loc[:1, 0] = "", ["#7", ""]
    for table, suffix in [(bim, ".bim"), (fam, ".fam")]:
        table.to_csv(bed.with_suffix(suffix), sep="\t", header=False, index=False)
    X = ncag.open_plink(bed)
    assert X.names[:2].tolist() == ["1:100", "1:200"]
    assert X.family_ids[:3].tolist() == ["#7", "0", "f0"]


def test_write_table_of_r_has_no_name_for_its_first_column(tmp_path):
    (file := tmp_path / "p.txt").write_text('"FID" "IID" "bmi"\n"1" "A" "B" 22\n"2" "C" "D" 25\n')
    assert ncag.read_plink_table(file).bmi.to_dict() == {("A", "B"): 22, ("C", "D"): 25}


def test_negative_positions_are_left_out_and_numbers_suit_the_species(tmp_path):
    fields = {"bp_position": np.r_[-4, 1:P], "chromosome": np.repeat(["1", "23", "30"], 20)}
    bed = write(tmp_path / "cow", **fields)
    for autosomes, right in [(None, ["1", "23", "30"]), (29, ["1", "23", "X"])]:
        with pytest.warns(UserWarning, match="1 variants with a negative position"):
            X = ncag.open_plink(bed, autosomes=autosomes)
        assert X.shape == (N, P - 1)
        assert np.unique(X.variants.chromosome).tolist() == right


def test_covariates_take_their_baseline_from_rows_with_weight_and_withdrawn_samples_warn(tmp_path):
    bed, site = write(tmp_path / "a"), pd.DataFrame({"site": ["a"] * 3 + ["b", "c"] * 40}, INDEX)
    weighted = model_of(ncag.open_plink(bed, covariates=site), sample_weight=site.site != "a")
    with pytest.warns(UserWarning, match="1 of the samples are not in the files"):
        X = ncag.open_plink(bed, covariates=site, samples=[*INDEX[3:], ("gone", "1")])
    right = model_of(X)
    assert weighted.active_names == right.active_names
    close(weighted.coef[weighted.active], right.coef[right.active])


@needs_plink
def test_plink_scores_every_class_and_haploid_chromosomes_as_we_do(tmp_path):
    genotypes = np.where(np.arange(P) >= 30, 2.0 * (G > 0), G)
    X = ncag.open_plink(
        write(
            tmp_path / "a",
            genotypes,
            chromosome=np.repeat(["1", "Y", "MT"], [30, 15, 15]),
            sex=[1] * N,
        )
    )
    model = ncag.fit_path(
        X, pd.qcut(y, 3, False), family="multinomial", penalty="lasso", lambdas=0.03
    ).at(0.03)
    model.save_scores(tmp_path / "weights")
    plink(tmp_path, "--bfile a --score weights header cols=+scoresums --score-col-nums 3-5 --out o")
    close(
        pd.read_csv(tmp_path / "o.sscore", sep="\t").filter(regex="SCORE._SUM"),
        model.score(X),
        atol=1e-4,
    )
    table = pd.read_csv(tmp_path / "weights", sep="\t")
    assert set(table.CHROM) == {"1", "Y", "MT"}
    assert table.POS.tolist() == (100 * (model.active + 1)).tolist()


@needs_plink
def test_a_compressed_pvar_with_a_multiallelic_variant_that_is_left_out(tmp_path):
    calls = np.array(["0/0", "0/1", "1/1"])[G.T.astype(int)]
    calls[0, :5] = "1/2"
    lines = [
        "##fileformat=VCFv4.2",
        "\t".join(
            [
                "#CHROM",
                "POS",
                "ID",
                "REF",
                "ALT",
                "QUAL",
                "FILTER",
                "INFO",
                "FORMAT",
                *(f"s{i}" for i in range(N)),
            ]
        ),
    ]
    lines += [
        "\t".join(["1", f"{j + 1}", f"rs{j}", "G", "A" if j else "A,C", *"...", "GT", *calls[j]])
        for j in range(P)
    ]
    (tmp_path / "a.vcf").write_text("\n".join(lines) + "\n")
    plink(tmp_path, "--vcf a.vcf --make-pgen vzs --out a")
    model = model_of(ncag.open_plink(tmp_path / "a", variants=slice(1, None)), y.to_numpy())
    close(
        model.score(everything := ncag.open_plink(tmp_path / "a.pvar.zst")), G[:, 1:] @ model.coef
    )
    with pytest.raises(ValueError, match="'rs0' has over two alleles"):
        model_of(everything, y.to_numpy())


def test_a_zstandard_table_is_read_whole_or_refused(tmp_path):
    frames = zstandard.compress(b"IID bmi\nA 22\n") + zstandard.compress(b"B 25\n")
    (file := tmp_path / "p.zst").write_bytes(frames)
    assert ncag.read_plink_table(file).bmi.tolist() == [22, 25]
    file.write_bytes(frames[:-3])
    with pytest.raises(ValueError, match="cut short"):
        ncag.read_plink_table(file)
