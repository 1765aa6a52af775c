"""Reading the results of a genome-wide association study."""

import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from nonconvex_ag.core.numerics import above, enforce
from nonconvex_ag.data.inputs import as_scalar, listed
from nonconvex_ag.data.plink import decoded_text
from nonconvex_ag.host import import_extra

# What PLINK 2, GWAS-SSF, regenie and fastGWA call each column. The first that is there is used.
_TEXT = {
    "id": "RSID ID SNP RS_ID VARIANT_ID",
    "chromosome": "CHROMOSOME CHROM CHR",
    "effect_allele": "EFFECT_ALLELE A1 ALLELE1",
    "other_allele": "OTHER_ALLELE A2 ALLELE0 OMITTED AX",
    "ref": "REF",
    "alt": "ALT ALT1",
    "test": "TEST",
    "error": "ERRCODE EXTRA",
}
_NUMBERS = {
    "position": "POSITION POS BASE_PAIR_LOCATION GENPOS BP",
    "beta": "BETA",
    "ratio": "OR ODDS_RATIO HAZARD_RATIO",
    "se": "SE STANDARD_ERROR LOG(OR)_SE",
    "z": "Z Z_STAT T_STAT Z_SCORE Z-SCORE ZSCORE Z_OR_F_STAT T_OR_F_STAT",
    "p": "P P_VALUE",
    "log_p": "LOG10P LOG10_P NEG_LOG10_P NEG_LOG_10_P_VALUE",  # in all, minus the logarithm
    "n": "N OBS_CT",
    "frequency": "FREQUENCY A1_FREQ EFFECT_ALLELE_FREQUENCY A1FREQ AF1",
    "converged": "CONVERGE",
}
_KNOWN = " ".join((_TEXT | _NUMBERS).values()).split()
_MISSING = "", ".", "NA", "#NA", "N/A", "n/a", "#N/A", "nan", "NaN", "-nan"
_KEPT = "id chromosome position effect_allele other_allele beta se z n frequency"


def read_summary_statistics(path: str | os.PathLike, *, n: float | None = None) -> Any:
    """Read the output of ``plink2 --glm``, regenie or fastGWA, or a GWAS-SSF file, gzipped or not.

    Effects may be betas, odds or hazard ratios, or z-scores. A warning counts the rows that were
    dropped, by reason, and so does the frame's ``attrs["dropped"]``.

    Args:
        path: The file.
        n: The study's sample size, for the rows that give none.

    Returns:
        A pandas frame of ``id``, ``chromosome``, ``position``, ``effect_allele``, ``other_allele``,
        ``beta``, ``se``, ``z``, ``n`` and ``frequency``. A ratio's ``beta`` is its logarithm.
    """
    return as_statistics(_table(Path(path)), n, str(path))


def as_statistics(table: Any, n: Any, source: str) -> Any:
    """From a frame with any of the known names for its columns."""
    given, present = _columns(table, source)
    if n is not None:
        enforce([above("n", n := as_scalar("n", n), 2)])
        given["n"] = given["n"].fillna(n)
    _complete(given)
    given["chromosome"] = given["chromosome"].str.removesuffix(".0")  # from a column of floats
    if "BASE_PAIR_LOCATION" in present:  # GWAS-SSF numbers its chromosomes otherwise than PLINK
        given["chromosome"] = given["chromosome"].replace("25", "MT")
    alleles, unplaced = (
        given[["effect_allele", "other_allele"]],
        given[["chromosome", "position"]].isna(),
    )
    reasons = {
        "tests of other than the additive effect": ~given["test"]
        .fillna("ADD")
        .str.fullmatch("ADD(-WGR.*|-CONDTL)?"),
        "failed tests": given["error"].notna() | (given["converged"] == 0),
        "without a finite statistic": ~np.isfinite(given["z"])
        | (given["se"] <= 0)
        | (given["n"] <= 2),
        "without two different alleles": alleles.isna().any(axis=1)
        | (alleles.iloc[:, 0] == alleles.iloc[:, 1]),
        "with over two alleles": (
            given["other_allele"].fillna("") + given["alt"].fillna("")
        ).str.contains(","),
        "without an ID or a position": given["id"].isna() & unplaced.any(axis=1),
    }
    kept, dropped = np.ones(len(given), bool), {}
    for reason, rows in reasons.items():
        dropped[reason] = int(np.sum(kept & rows.to_numpy(bool)))
        kept &= ~rows.to_numpy(bool)
    result = given.loc[kept, _KEPT.split()]
    twice = result.duplicated(_KEPT.split()[:5], keep=False)
    dropped["that stand twice"], result = int(twice.sum()), result[~twice].reset_index(drop=True)

    result.attrs["dropped"] = dropped = {reason: k for reason, k in dropped.items() if k}
    why = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items())
    if not len(result):
        raise ValueError(f"{source} has no row that can be used. {why}".strip())
    if dropped:
        message = f"{len(given) - len(result):,} of {len(given):,} rows of {source} were dropped"
        warnings.warn(f"{message}: {why}.", stacklevel=3)
    return result


def _table(path: Path) -> Any:
    """The known columns, below any comments."""
    pandas, text = import_extra("pandas", "pandas", "genetics"), decoded_text(path)
    for line in re.finditer(r"[^\r\n]+", text):
        names = [name.strip('#" ').upper() for name in re.split(r"[\s,;]", line[0])]
        if not line[0].startswith(("##", "sep=")) and len(set(names) & set(_KNOWN)) >= 3:
            break
    else:
        raise ValueError(f"{path} has no header of PLINK 2, GWAS-SSF, regenie or fastGWA.")
    mark = next((mark for mark in "\t,;" if line[0].count(mark) > 1), r"\s+")
    content, words = io.BytesIO(text[line.start() :].encode()), " ".join(_TEXT.values()).split()
    del text, line
    try:
        header = pandas.read_csv(content, sep=mark, nrows=0).columns
        content.seek(0)
        types = {name: object for name in header if _plain(name) in words}
        options = {"na_values": _MISSING, "keep_default_na": False, "low_memory": False}
        table = pandas.read_csv(content, sep=mark, dtype=types, skipinitialspace=True, **options)
    except ValueError as error:
        raise ValueError(f"{path} cannot be read as a table: {str(error).strip()}") from None
    return table.dropna(how="all")


def _columns(table: Any, source: str) -> tuple[Any, set[str]]:
    """One for each of our names, of NaN if the table has none such; and the table's own names."""
    pandas = import_extra("pandas", "pandas", "genetics")
    table = table.to_pandas() if hasattr(table, "to_pandas") else table
    if not isinstance(table, pandas.DataFrame):
        raise TypeError("statistics must be a path, or a frame from read_summary_statistics.")
    table = table.reset_index(drop=True)
    own = {_plain(name): table.iloc[:, k] for k, name in reversed(list(enumerate(table.columns)))}
    result, has = pandas.DataFrame(index=table.index), set()
    for ours, theirs in (_TEXT | _NUMBERS).items():
        names = [name for name in theirs.split() if name in own]
        has |= {ours} if names else set()
        values = own[names[0]] if names else pandas.Series(np.nan, table.index)
        if ours in _TEXT:
            for name in names[1:] if ours == "id" else ():
                values = values.where(values.notna(), own[name])
            text = values.astype("string").str.strip()
            text = text.mask(text.isin(_MISSING))
            result[ours] = (
                (text.str.upper() if ours.endswith(("allele", "ref", "alt")) else text)
                .astype(object)
                .where(text.notna(), None)
            )
            continue
        result[ours] = pandas.to_numeric(values, errors="coerce").astype(float)
        for row in np.flatnonzero(result[ours].isna() & values.notna() & ~values.isin(_MISSING))[
            :1
        ]:
            raise ValueError(
                f"Row {row + 1} of {source} has {values[row]!r} for {names[0]}, not a plain number."
            )
    needs = {
        "the effect allele": {"effect_allele"} <= has,
        "the other allele": "other_allele" in has or {"ref", "alt"} <= has,
        "an ID, or a chromosome and a position": "id" in has or {"chromosome", "position"} <= has,
        "a z-score, or an effect with its standard error or p-value": "z" in has
        or bool(has & {"beta", "ratio"} and has & {"se", "p", "log_p"}),
    }
    for lacking in (need for need, met in needs.items() if not met):
        raise ValueError(
            f"{source} has no column for {lacking}. It has {listed(np.array(list(own)[::-1]), 20)}."
        )
    return result, set(own)


def _complete(given: Any) -> None:
    """Fill in each of the other allele, beta, z and se from what there is."""
    from scipy.special import ndtri_exp

    other = given["alt"].where(given["effect_allele"] == given["ref"], given["ref"])
    given["other_allele"] = given["other_allele"].where(given["other_allele"].notna(), other)
    with np.errstate(divide="ignore", invalid="ignore"):
        given["beta"] = beta = given["beta"].fillna(np.log(given["ratio"]))
        log_p = (-np.log(10) * given["log_p"]).fillna(np.log(given["p"]))
        from_p = -np.sign(beta) * ndtri_exp(log_p - np.log(2))
    given["z"] = (beta / given["se"]).fillna(given["z"]).fillna(from_p)
    given["se"] = given["se"].fillna((beta / given["z"]).where(beta != 0))


def _plain(name: Any) -> str:
    return str(name).strip("# ").upper()
