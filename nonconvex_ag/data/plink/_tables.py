"""Files with a line for each sample: .fam, .psam, phenotypes and covariates."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from nonconvex_ag.data.inputs import as_text, id_kind
from nonconvex_ag.data.plink._text import read_lines
from nonconvex_ag.host import import_extra

MISSING_CODE = -9
_MISSING_TEXT = "", ".", "NA", "N/A", "#N/A", "NAN"
_NO_CATEGORY = "NONE"  # PLINK's, in capitals: "none" is a level
_LABEL = re.compile(r"\d+([-/:T ]\d+)+|\d+\+")  # a date, or a range such as 40-49 or 80+
_PEDIGREE = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]


class Samples(NamedTuple):
    """``keys`` has a row of FID and IID for each. A founder has no parent named."""

    keys: np.ndarray
    founder: Bool[np.ndarray, "n"]


def read_samples(path: Path) -> Samples:
    """From a .fam or a .psam file."""
    columns = _columns(path, pedigree=True)[0]
    parents = [columns.get(name, np.array("0")) == "0" for name in ("PAT", "MAT")]
    keys = np.column_stack([columns["FID"], columns["IID"]])
    return Samples(keys, np.broadcast_to(parents[0] & parents[1], len(keys)))


def read_plink_table(path: str | os.PathLike) -> Any:
    """Read a phenotype, covariate, .fam or .psam file as a pandas frame, indexed by FID and IID.

    Blanks, commas or semicolons may separate the fields. A header starts with ``FID`` or ``IID``,
    after a ``#`` or not. Without one, the fields are FID, IID, ``PHENO1``, ``PHENO2`` and so on.
    IDs stay text, and FID is ``"0"`` where the file has none. -9, NA and an empty cell are missing,
    and so is a sex of 0 in a .fam or .psam file. The file may be gzipped.
    """
    pandas, path = import_extra("pandas", "pandas", "genetics"), Path(path)
    columns, numbers = _columns(path, pedigree=_is_pedigree(path))
    ids = [columns.pop("FID"), columns.pop("IID")]
    index = pandas.MultiIndex.from_arrays(ids, names=["FID", "IID"])
    for row in np.flatnonzero(index.duplicated())[:1]:
        raise ValueError(f"Line {numbers[row]} of {path} repeats sample {' '.join(index[row])!r}.")
    values = {
        name: text if name in ("PAT", "MAT", "SID") else _values(text, name, path, numbers)
        for name, text in columns.items()
    }
    return pandas.DataFrame(values, index)


def read_ids(path: str | os.PathLike) -> list[tuple[str, ...]]:
    """The samples of a ``--keep`` file: IIDs, or FIDs and IIDs."""
    header, fields, *_ = read_lines(Path(path), ("FID", "IID"))
    kinds = list(map(id_kind, header or ["FID", "IID"][-len(fields) :]))
    return list(zip(*(fields[kinds.index(k)] for k in ("FID", "IID") if k in kinds), strict=True))


def _is_pedigree(path: Path) -> bool:
    return path.name.removesuffix(".gz").endswith((".fam", ".psam"))


def _columns(path: Path, pedigree: bool) -> tuple[dict[str, np.ndarray], list[int]]:
    header, fields, numbers, _ = read_lines(path, ("FID", "IID"), 6 if pedigree else None)
    width = len(fields)
    if header is None:
        if width < (5 if pedigree else 2):
            raise ValueError(
                f"Line {numbers[0]} of {path} has {width} fields, which is too few without a "
                "header that starts with #FID or #IID."
            )
        known = _PEDIGREE[: 5 if pedigree else 2]
        header = known + [f"PHENO{k + 1}" for k in range(width - len(known))]
    if header[0] == "":  # R's row names, or pandas' index
        header, fields, width = header[1:], fields[1:], width - 1
    header = [id_kind(name) or name for name in header]
    if "IID" not in header or len(set(header)) < width or "" in header:
        raise ValueError(f"The header of {path} needs an IID, and a new name for each column.")
    columns = {name: as_text(text) for name, text in zip(header, fields, strict=True)}
    columns.setdefault("FID", np.full(len(numbers), "0"))
    for name in {"FID", "PAT", "MAT"} & columns.keys() if pedigree else ():
        columns[name] = np.where(columns[name] == "", "0", columns[name])
    for row in np.flatnonzero((columns["IID"] == "") | (columns["FID"] == ""))[:1]:
        raise ValueError(f"Line {numbers[row]} of {path} lacks an ID.")
    return columns, numbers


def _values(text: np.ndarray, name: str, path: Path, numbers: list[int]) -> np.ndarray:
    """Numbers, or else categories. One that begins like a number must be a date or a range."""
    absent = np.isin(np.strings.upper(text), _MISSING_TEXT) | (text == str(MISSING_CODE))
    absent |= (text == _NO_CATEGORY) | ((text == "0") & (name == "SEX" and _is_pedigree(path)))
    if all(_LABEL.fullmatch(e) or not re.match(r"[-+.\u2212$]*\d", e) for e in text[~absent]):
        if absent.all():
            return np.full(len(text), np.nan)
        return np.where(absent, None, text.astype(object))  # type: ignore[call-overload]
    absent |= np.strings.upper(text) == _NO_CATEGORY  # among numbers, it is Python's None
    values = np.full(len(text), np.nan)
    for row in np.flatnonzero(~absent):
        try:
            values[row] = float(text[row])
        except ValueError:
            mend = "A header must start with FID or IID." if row == 0 else ""
            raise ValueError(
                f"Line {numbers[row]} of {path} has {str(text[row])!r} for {name}, which is not a "
                f"plain number with a point for decimals. Write NA if it is missing. {mend}".strip()
            ) from None
    return np.where(values == MISSING_CODE, np.nan, values)
