import gzip

import numpy as np
import pandas as pd
import pytest

import nonconvex_ag as ncag

TEXT = "FID IID height site\nf1 007 1.5 north\nf1 8 -9 NA\nf2 007 2e1 Genève\n"
INDEX = pd.MultiIndex.from_tuples([("f1", "007"), ("f1", "8"), ("f2", "007")], names=["FID", "IID"])
EXPECTED = pd.DataFrame({"height": [1.5, np.nan, 20], "site": ["north", None, "Genève"]}, INDEX)
FORMS = {
    "plain": TEXT.encode(),
    "gzip": gzip.compress(TEXT.encode()),
    "row names": "".join(
        f'"{k or ""}",{line.replace(" ", ",")}\n' for k, line in enumerate(TEXT.splitlines())
    ).encode(),
    "hash and comments": ("## made by hand\n#" + TEXT.replace(" ", " \t ")).encode(),
    "windows": (TEXT + "\n\n").replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": TEXT.replace(" ", "\t").replace("-9", "").encode("utf-16"),
    "csv": (TEXT.replace(" ", ",").replace("\n", ",\n").replace("NA", "") + ",,,,\n").encode(
        "cp1252"
    ),
    "quoted": "".join(
        ";".join(f'"{f}"' for f in line.split()) + "\r" for line in TEXT.splitlines()
    ).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, form):
    (file := tmp_path / "table").write_bytes(FORMS[form])
    pd.testing.assert_frame_equal(ncag.read_plink_table(file), EXPECTED)


def test_the_header_and_the_family_are_optional(tmp_path):
    (file := tmp_path / "table").write_text("f1 007 1.5\n")
    assert ncag.read_plink_table(file).to_dict() == {"PHENO1": {("f1", "007"): 1.5}}
    file.write_text("#IID\tage\n007\t3\n")
    assert ncag.read_plink_table(file).to_dict() == {"age": {("0", "007"): 3}}


ERRORS = {
    "Line 2 .* has '1,5' for height": TEXT.replace("1.5", "1,5"),
    "Line 4 .* has 3 fields": TEXT[:-8],
    "Line 4 .* repeats sample 'f1 007'": TEXT.replace("f2", "f1"),
    "A header must start with FID or IID": TEXT.replace("FID IID", "family person"),
    "is empty": "FID IID\n",
}


@pytest.mark.parametrize("message", ERRORS)
def test_a_bad_table_names_its_line(tmp_path, message):
    (file := tmp_path / "table").write_text(ERRORS[message])
    with pytest.raises(ValueError, match=message):
        ncag.read_plink_table(file)


@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize(
    "cells",
    [
        ("New York", "Leeds"),
        ("", "x"),
        ("none", "some"),
        ("2010-03-01", "2011/4/2"),
        ("40-49", "80+"),
    ],
)
def test_any_label_may_follow_the_id(tmp_path, mark, cells):
    text = "IID,label,age\nA,{},50\nB,{},60\n".replace(",", mark).format(*cells)
    (file := tmp_path / "table").write_text(text)
    table = ncag.read_plink_table(file)
    assert (tuple(table.label.fillna("")), table.age.tolist()) == (cells, [50, 60])


def test_a_sex_of_zero_is_unknown_in_a_pedigree_alone(tmp_path):
    (pedigree := tmp_path / "c.fam").write_text("f a 0 0 1 -9\nf b 0 0 0 -9\n")
    (covariates := tmp_path / "c.txt").write_text("IID SEX\na 1\nb 0\n")
    np.testing.assert_array_equal(ncag.read_plink_table(pedigree).SEX, [1, np.nan])
    np.testing.assert_array_equal(ncag.read_plink_table(covariates).SEX, [1, 0])


def test_a_gzip_file_that_is_cut_short_is_named(tmp_path):
    (file := tmp_path / "table.gz").write_bytes(FORMS["gzip"][:-12])
    with pytest.raises(ValueError, match="cut short"):
        ncag.read_plink_table(file)
