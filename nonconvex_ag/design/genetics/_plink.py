"""Genotypes in PLINK 1 files."""

import copy
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nonconvex_ag.design._matrix import Block, Matrix
from nonconvex_ag.host import import_extra
from nonconvex_ag.inputs import as_numbers, by_id, frame_names, is_frame, positions

_MAGIC = b"\x6c\x1b\x01"


def open_plink(
    path: str | os.PathLike, *, samples: Any = None, covariates: Any = None
) -> "PlinkMatrix":
    """Open PLINK 1 files as an ``X`` for `fit_path`, `cv_path` or ``predict``. They stay on disk.

    A column counts copies of its variant's **allele 1**, the fifth field of the ``.bim`` file.
    A missing genotype takes the variant's mean over the chosen samples; at prediction, the mean
    that it had in training. A ``y``, ``sample_weight``, ``offset`` or ``covariates`` that is a
    dict, or a pandas object indexed by sample ID, is aligned by ID. Anything else goes by row.

    Args:
        path: The ``.bed`` file, with or without its suffix. ``.bim`` and ``.fam`` lie beside it.
        samples: The rows to use: sample IDs as text, positions, or a boolean mask.
        covariates: Columns such as age and sex. They come first, and are unpenalized.
    """
    return PlinkMatrix(Path(path), samples, covariates)


class PlinkMatrix(Matrix):
    """What `open_plink` returns.

    Attributes:
        shape: Samples, and covariates plus variants.
        sample_ids: The individual IDs of the chosen samples.
        names: The covariates' names, then the variant IDs.
        alleles: The allele that each column counts; empty for a covariate.
    """

    on_disk = True

    def __init__(self, path: Path, samples: Any, covariates: Any) -> None:
        bed_reader = import_extra("bed_reader", "bed-reader", "genetics")
        stem = path.with_suffix("") if path.suffix in (".bed", ".bim", ".fam") else path
        self._path, bim, fam = (Path(f"{stem}.{suffix}") for suffix in ("bed", "bim", "fam"))
        for file in (self._path, bim, fam):
            if not file.is_file():
                raise FileNotFoundError(f"{file} is missing. PLINK data need .bed, .bim and .fam.")
        (ids,), (variants, alleles) = _fields(fam, [1]), _fields(bim, [1, 4])
        self._counts = len(ids), len(variants)
        self._check_bed()
        self._bed = bed_reader.open_bed(self._path.resolve(), *self._counts, count_A1=True)
        self._samples = _choose(samples, ids)
        self.sample_ids = ids[self._samples]

        self._covariates, labels = self._read_covariates(covariates)
        self.num_covariates = len(labels)
        self.shape = len(self._samples), len(labels) + len(variants)
        self.names = np.concatenate([labels, variants])
        self.alleles = np.concatenate([np.full(len(labels), ""), alleles])
        self._fill = np.full(len(variants), np.nan)

    def __repr__(self) -> str:
        return (
            f"PlinkMatrix('{self._path}': {self.shape[0]:,} samples, {self._counts[1]:,} variants "
            f"counting allele 1, {self.num_covariates} covariates)"
        )

    def columns(self, index: np.ndarray) -> np.ndarray:
        result, variant = np.empty((len(index), self.shape[0])), index >= self.num_covariates
        result[~variant] = self._covariates.T[index[~variant]]
        if variant.any():
            result[variant] = self._read(index[variant] - self.num_covariates, np.float64).T
        return result

    def row(self, index: int) -> np.ndarray:
        return np.concatenate([self._covariates[index], np.zeros(self._counts[1])])

    def blocks(self, size: int, dtype: type) -> Iterator[Block]:
        first, everyone = self.num_covariates, slice(None)
        if first:
            yield Block(everyone, slice(first), self._covariates)
        step = max(1, max(size, 2**20) // self.shape[0])  # each read has a fixed cost
        for start in range(0, self._counts[1], step):
            values = self._read(np.arange(start, min(start + step, self._counts[1])), dtype)
            yield Block(everyone, slice(first + start, first + start + step), values)

    def reserve(self) -> None:
        self._check_bed()

    def aligned(self, name: str, values: Any) -> Any:
        return by_id(name, values, self.sample_ids)

    def filled_with(self, means: np.ndarray) -> "PlinkMatrix":
        result = copy.copy(self)
        result._fill = means[self.num_covariates :]
        return result

    def _read(self, variants: np.ndarray, dtype: type) -> np.ndarray:
        values = self._bed.read((self._samples, variants), dtype=np.dtype(dtype).name, order="F")
        missing = np.isnan(values)
        if np.isnan(self._fill[variants]).any():
            np.copyto(values, 0, where=missing)
            called = np.maximum(len(values) - missing.sum(0), 1)
            self._fill[variants] = values.sum(0, dtype=np.float64) / called
        np.copyto(values, self._fill[variants].astype(dtype), where=missing)
        return values

    def _check_bed(self) -> None:
        with self._path.open("rb") as file:
            if file.read(3) != _MAGIC:
                raise ValueError(f"{self._path} is not a PLINK 1 .bed file in variant-major order.")
        samples, variants = self._counts
        found, expected = self._path.stat().st_size, 3 + -(-samples // 4) * variants
        if found != expected:
            raise ValueError(
                f"{self._path} has {found:,} bytes, but {samples:,} samples and {variants:,} "
                f"variants need {expected:,}. It is truncated, or belongs to other .fam and .bim."
            )

    def _read_covariates(self, covariates: Any) -> tuple[np.ndarray, np.ndarray]:
        rows = len(self._samples)
        if covariates is None:
            return np.empty((rows, 0)), np.empty(0, str)
        covariates = self.aligned("covariates", covariates)
        covariates = covariates.to_frame() if hasattr(covariates, "to_frame") else covariates
        values = np.array(as_numbers("covariates", covariates), float)
        if values.ndim not in (1, 2) or len(values) != rows:
            raise ValueError(f"covariates has shape {values.shape}, but there are {rows} samples.")
        values = values.reshape(rows, -1)
        names = frame_names(covariates) if is_frame(covariates) else None
        if names is None:
            names = np.array([f"covariate{j}" for j in range(values.shape[1])], str)
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            raise ValueError(
                f"Covariate '{names[column]}' is {values[row, column]} for sample "
                f"'{self.sample_ids[row]}'. Impute it, or leave the sample out with samples=."
            )
        return values, names


def _fields(path: Path, wanted: list[int]) -> list[np.ndarray]:
    """Columns of a .fam or .bim file. As in PLINK, any run of spaces and tabs separates fields."""
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    columns: list[list[str]] = [[] for _ in wanted]
    for number, line in enumerate(text.splitlines(), 1):
        fields = [field for field in line.replace("\t", " ").split(" ") if field]
        if not fields:
            continue
        if len(fields) < 6:
            raise ValueError(f"Line {number} of {path} has {len(fields)} fields, but needs 6.")
        for column, place in zip(columns, wanted, strict=True):
            column.append(fields[place])
    if not columns[0]:
        raise ValueError(f"{path} is empty.")
    return [np.array(column) for column in columns]


def _choose(samples: Any, ids: np.ndarray) -> np.ndarray:
    rows = np.arange(len(ids))
    if samples is None:
        return rows
    if not isinstance(samples, slice):
        samples = np.atleast_1d(sorted(samples) if isinstance(samples, set) else samples)
        if samples.size and samples.dtype.kind not in "biu":
            samples = positions(samples, ids, "the .fam file")
    try:
        rows = rows[samples if np.size(samples) else []]
    except IndexError as error:
        raise ValueError(
            f"samples does not fit the file's {len(ids)} samples ({error}). Give IDs as text."
        ) from None
    if rows.size == 0:
        raise ValueError("samples chooses no sample.")
    return rows
