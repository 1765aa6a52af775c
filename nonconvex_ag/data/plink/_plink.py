"""Covariates and genotypes as a design matrix."""

import copy
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool

from nonconvex_ag.data.inputs import (
    Features,
    columns_of,
    id_kind,
    is_frame,
    listed,
    read_features,
    read_new_features,
    refuse_column,
    take_rows,
)
from nonconvex_ag.data.plink._choosing import rows_by_id
from nonconvex_ag.data.plink._genotypes import Genotypes
from nonconvex_ag.data.plink._labels import SampleLabels
from nonconvex_ag.data.plink._matching import Matches, find_variants, found_in_place
from nonconvex_ag.data.plink._packed import BAND
from nonconvex_ag.data.plink._variants import Variants
from nonconvex_ag.data.storage import Block, Matrix, variances

_FEW = 10  # so few samples may equal a covariate by chance


class PlinkMatrix(Matrix):
    """What `open_plink` returns.

    Attributes:
        shape: Samples, and covariates plus variants.
        sample_ids: The IIDs of the chosen samples.
        family_ids: Their FIDs.
        names: The covariates' names, then the variant IDs.
        alleles: The allele that each column counts; empty for a covariate.
    """

    on_disk = True
    kept: Bool[np.ndarray, "given"] | None = None
    _fill: Any = None  # what stands for no call, once a fit or the first pass has said
    _sums: Any = None

    def __init__(self, genotypes: Genotypes, variants: Variants, covariates: Any) -> None:
        self.genotypes, self.variants = genotypes, variants
        self._everyone = genotypes.filesets[0].samples.keys
        self._table, self._absent = covariates, np.zeros(len(genotypes.rows[0]), bool)
        if covariates is None:
            self._set_covariates(Features(np.empty((len(self._absent), 0))))
            return
        table, rows = rows_by_id("covariates", covariates, self.samples(), self._everyone, False)
        if rows is not None:
            table, self._absent = take_rows(table, rows), rows < 0
        self._table = table.to_frame() if hasattr(table, "to_frame") else table
        self._refuse_id_columns()
        self._set_covariates(read_features(self._table, True, ~self._absent, ~self._absent))

    def __repr__(self) -> str:
        first, *rest = self.genotypes.filesets
        return (
            f"PlinkMatrix('{first.path.name}'{f' and {len(rest)} more' if rest else ''}: "
            f"{self.shape[0]:,} samples, {len(self.variants.id):,} variants counting allele 1, "
            f"{self.num_covariates} covariates)"
        )

    @functools.cached_property
    def labels(self) -> SampleLabels:  # type: ignore[override]
        no_variant = np.zeros(len(self.variants.id), bool)
        return SampleLabels(
            (len(self._covariates), len(self.names)),
            self.names,
            idle=np.r_[self._features.idle & np.ones(self.num_covariates, bool), no_variant],
            unseen=self._features.unseen,
            kept=self.kept,
            alleles=self.alleles,
            variants=self.variants,
            covariate_encoding=self.covariate_encoding,
            num_covariates=self.num_covariates,
            chosen=self.samples(),
            everyone=self._everyone,
        )

    @property
    def sample_ids(self) -> np.ndarray:
        return self.samples()[:, 1]

    @property
    def family_ids(self) -> np.ndarray:
        return self.samples()[:, 0]

    @property
    def passes(self) -> int:  # type: ignore[override]
        return self.genotypes.filesets[0].passes

    @property
    def has_few_values(self) -> bool:  # type: ignore[override]
        return self.genotypes.is_packed

    @property
    def depth(self) -> int:
        if not self.genotypes.is_packed:
            return self.shape[0]
        return min(self.shape[0], 4 * BAND) + 1

    def samples(self) -> np.ndarray:
        return self._everyone[self.genotypes.rows[0]]

    def columns(self, index: np.ndarray) -> np.ndarray:
        variant = index >= self.num_covariates
        if variant.all():
            return self._read(index - self.num_covariates, np.float64)
        result = np.empty((len(index), self.shape[0]))
        result[~variant] = self._covariates.T[index[~variant]]
        result[variant] = self._read(index[variant] - self.num_covariates, np.float64)
        return result

    def row(self, index: int) -> np.ndarray:
        return np.concatenate([self._covariates[index], np.zeros(len(self.variants.id))])

    def visit(self, size: int, dtype: type, use: Callable[[Block], Any]) -> None:
        first, everyone, means = self.num_covariates, slice(None), self._means()

        def filled(index: np.ndarray, values: np.ndarray) -> None:
            np.copyto(values, means[index, None], where=np.isnan(values))
            use(Block(everyone, slice(first + index[0], first + index[-1] + 1), values.T))

        if first:
            use(Block(everyone, slice(first), self._covariates))
        self.genotypes.visit(max(size, 2**20), dtype, filled)  # each read has a fixed cost

    def reserve(self) -> None:
        self.genotypes.check()
        for name in self.variants[np.strings.find(self.variants.counted, ",") >= 0].names[:1]:
            raise ValueError(
                f"Variant {str(name)!r} has over two alleles. Split such variants, or leave them "
                "out, with variants= or plink2 --max-alleles 2."
            )

    def with_baselines(self, weighted: np.ndarray) -> Matrix:
        result = self._changed()
        result._set_covariates(
            read_features(self._table, True, ~self._absent, weighted & ~self._absent)
        )
        return result

    def missing_entries(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.nonzero(np.isnan(self._covariates))
        return rows, columns

    def with_entries(self, places: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> Matrix:
        result = self._changed(_covariates=self._covariates.copy())
        result._covariates[places] = values
        return result

    def on_rows(self, kept: np.ndarray) -> Matrix:
        return self._changed(
            genotypes=self.genotypes.on_samples(np.flatnonzero(kept)),
            kept=kept,
            _covariates=self._covariates[kept],
            _sums=None,
        )

    def filled_with(self, means: np.ndarray) -> "PlinkMatrix":
        for column in np.flatnonzero(~np.isfinite(self._covariates).all(0))[:1]:
            refuse_column(self._covariates[:, column], self.labels.describe(column))
        return self._changed(_fill=means[self.num_covariates :])

    def matched(
        self, covariates: np.ndarray, encoding: Any, wanted: Variants, used: Bool[np.ndarray, "p"]
    ) -> "PlinkMatrix":
        """With another cohort's columns. Of its variants, only the ``used`` are looked for."""
        if len(covariates) and self._table is None:
            raise ValueError(f"The fit has the covariates {listed(covariates)}, but X has none.")
        result = self.with_variants(wanted, used)[0]
        if len(covariates):
            result._set_covariates(read_new_features(self._table, covariates, encoding, False))
        return result

    def with_variants(
        self, wanted: Variants, used: Bool[np.ndarray, "p"]
    ) -> tuple["PlinkMatrix", Matches]:
        """With another cohort's variants, but no covariates; and how the ``used`` were matched."""
        self.genotypes.check()
        pairs = zip(vars(wanted).values(), vars(self.variants).values(), strict=True)
        if all(np.array_equal(a, b) or not a.astype(bool).any() for a, b in pairs):
            found = found_in_place(wanted, used)
        else:
            found = find_variants(wanted[used], self.variants)
        if (absent := found.place < 0).any():
            message = (
                f"{absent.sum():,} of the model's {used.sum():,} variants are not in X, or have "
                f"other alleles there: {listed(wanted[used].names[absent])}."
            )
            if absent.sum() > used.sum() / 2:
                raise ValueError(f"{message} Check the IDs and the genome build.")
            warnings.warn(f"{message} Each takes its training mean.", stacklevel=7)
        if found.flipped.any() and found.ambiguous.any():
            warnings.warn(f"The cohorts differ in strand. {found}", stacklevel=7)

        places, swapped = np.full(len(used), -1), np.zeros(len(used), bool)
        places[used], swapped[used] = found.place, found.swapped
        genotypes = self.genotypes.on_variants(places, swapped)
        result = self._changed(genotypes=genotypes, variants=wanted, _sums=None)
        result._set_covariates(Features(np.empty((self.shape[0], 0))))
        return result, found

    def _changed(self, **attributes: Any) -> "PlinkMatrix":
        result = copy.copy(self)
        for cached in ("_origin", "labels"):
            vars(result).pop(cached, None)
        vars(result).update(attributes)
        return result

    def _totals(self) -> np.ndarray:
        if self._sums is None:
            self._sums = self.genotypes.sums()
        return self._sums

    def _means(self) -> np.ndarray:
        if self._fill is not None:
            return self._fill
        calls, copies, _ = self._totals()
        return copies / np.maximum(calls, 1)

    def _read(self, variants: np.ndarray, dtype: type) -> np.ndarray:
        values = self.genotypes.read(variants, dtype)
        np.copyto(values, self._means()[variants, None].astype(dtype), where=np.isnan(values))
        return values

    def _moments(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the weights only choose samples, the variants' moments follow from counts."""
        used, fill = np.flatnonzero(weight), self._means()
        if np.ptp(weight[used]) > 0:
            return super()._moments(weight)
        everyone = len(used) == len(weight)
        calls, copies, squares = (
            self._totals() if everyone else self.genotypes.on_samples(used).sums()
        )
        mean = (copies + (len(used) - calls) * fill) / len(used)
        square = (squares + (len(used) - calls) * fill**2) / len(used)
        variance = variances(mean, square)
        own = self._covariates[used]
        return np.r_[own[0] + (own - own[0]).mean(0), mean], np.r_[(own - own[0]).var(0), variance]

    def _sweep(self, vectors: np.ndarray, origin: np.ndarray, function: Any) -> np.ndarray:
        if not self.genotypes.is_packed:
            return super()._sweep(vectors, origin, function)
        first, fill = self.num_covariates, self._means()
        values = (
            np.column_stack([0 * fill, 0 * fill + 1, 0 * fill + 2, fill]) - origin[first:, None]
        )
        own = vectors @ function(self._covariates - origin[:first])
        return np.hstack([own, self.genotypes.products(vectors, function(values))])

    def _set_covariates(self, features: Features) -> None:
        rows, (given, count) = len(self._absent), features.values.shape
        if given != rows:
            raise ValueError(f"covariates has {given} rows, but there are {rows} samples.")
        values = features.values
        values = values.toarray() if hasattr(values, "toarray") else np.asarray(values, float)
        self._covariates = np.where(self._absent[:, None], np.nan, values)
        self._features = features._replace(values=None)
        unnamed = np.array([f"covariate{j}" for j in range(count)], str)
        self.num_covariates = count
        names = unnamed if features.names is None else features.names
        self.names = np.concatenate([names, self.variants.names])
        self.alleles = np.concatenate([np.full(count, ""), self.variants.counted])
        self.covariate_encoding = features.encoding

    def _refuse_id_columns(self) -> None:
        for name, values, *_ in columns_of(self._table) if is_frame(self._table) else ():
            ids = values.dtype.kind != "f" and set(map(str, values)) == set(self.sample_ids)
            if id_kind(name) or (ids and len(set(self.sample_ids)) == len(values) > _FEW):
                raise ValueError(
                    f"covariates has a column of IDs, {name!r}. Make the IDs its index, as "
                    "read_plink_table does, so that they match the rows and are not fitted."
                )
