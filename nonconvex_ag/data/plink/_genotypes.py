"""Chosen variants and samples of several filesets, as one matrix with gaps."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.data.inputs import find_samples
from nonconvex_ag.data.plink._filesets import Bed, Fileset
from nonconvex_ag.data.plink._packed import Products, called_counts

_BLOCK = 2**22  # the genotypes to read at a time


@dataclass(frozen=True)
class Genotypes:
    """Variant j is at ``place[j]`` in fileset ``source[j]``, whose ``rows`` hold the samples.

    A source of -1 gives no calls, and a ``swapped`` variant counts its other allele.
    """

    filesets: list[Fileset]
    rows: list[Int[np.ndarray, "n"]]
    source: Int[np.ndarray, "p"]
    place: Int[np.ndarray, "p"]
    swapped: Bool[np.ndarray, "p"]

    @classmethod
    def of(cls, filesets: list[Fileset], chosen: Int[np.ndarray, "n"]) -> Self:
        """All variants, for the ``chosen`` samples of the first fileset."""
        keys, sizes = filesets[0].samples.keys, [each.shape[1] for each in filesets]
        rows = [
            chosen
            if np.array_equal(each.samples.keys, keys)
            else find_samples(keys[chosen], each.samples.keys, f"the samples of {each.path}")
            for each in filesets
        ]
        source = np.repeat(np.arange(len(sizes)), sizes)
        place = np.concatenate(list(map(np.arange, sizes)))
        return cls(filesets, rows, source, place, np.zeros(len(place), bool))

    @property
    def is_packed(self) -> bool:
        return all(isinstance(each, Bed) for each in self.filesets) and not self.swapped.any()

    def on_variants(self, index: np.ndarray, swapped: Any = False) -> Self:
        """An ``index`` of -1 stands for a variant that is absent."""
        source = np.where(index >= 0, self.source[index], -1)
        swapped = self.swapped[index] ^ swapped
        return dataclasses.replace(self, source=source, place=self.place[index], swapped=swapped)

    def on_samples(self, index: np.ndarray) -> Self:
        return dataclasses.replace(self, rows=[rows[index] for rows in self.rows])

    def blocks(self, size: int = _BLOCK) -> Iterator[Int[np.ndarray, "k"]]:
        """All variants, in runs of about ``size`` genotypes."""
        step = max(1, size // max(each.shape[0] for each in self.filesets))
        return iter(np.split(np.arange(len(self.place)), range(step, len(self.place), step)))

    def read(self, index: Int[np.ndarray, "k"], dtype: Any) -> Float[np.ndarray, "k n"]:
        sources = np.unique(self.source[index])
        if len(sources) == 1 and sources[0] >= 0:
            values = self.filesets[sources[0]].read(self.place[index], self.rows[sources[0]], dtype)
        else:
            values = np.full((len(index), len(self.rows[0])), np.nan, dtype)
            for k in sources[sources >= 0]:
                own = self.source[index] == k
                values[own] = self.filesets[k].read(self.place[index[own]], self.rows[k], dtype)
        values[self.swapped[index]] = 2 - values[self.swapped[index]]
        return values

    def sums(self) -> Float[np.ndarray, "3 p"]:
        """Each variant's number of calls, their sum, and the sum of their squares."""
        result = np.zeros((3, len(self.place)))
        if self.is_packed and len(np.unique(self.rows[0])) == len(self.rows[0]):
            powers = np.vander(np.arange(3.0), increasing=True)
            for bed, rows, own in self._beds():
                chosen, step = np.bincount(rows, minlength=bed.shape[0]), _BLOCK // bed.shape[0] + 1
                for index in np.split(own, range(step, len(own), step)):
                    result[:, index] = (
                        called_counts(bed.packed(self.place[index]), chosen) @ powers
                    ).T
            return result
        for index in self.blocks():
            values = self.read(index, np.float64)
            called = ~np.isnan(values)
            values[~called] = 0
            result[:, index] = called.sum(1), values.sum(1), np.einsum("kn,kn->k", values, values)
        return result

    def products(
        self, vectors: Float[np.ndarray, "k n"], values: Float[np.ndarray, "p 4"]
    ) -> Float[np.ndarray, "k p"]:
        """For packed genotypes, which stand for ``values``: see `Products`."""
        result = np.zeros((len(vectors), len(self.place)))
        for bed, rows, own in self._beds():
            multiply = Products(np.array([np.bincount(rows, v, bed.shape[0]) for v in vectors]))
            for index in np.split(own, range(multiply.step, len(own), multiply.step)):
                result[:, index] = multiply(bed.packed(self.place[index]), values[index])
        return result

    def _beds(self) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
        for k in np.unique(self.source[self.source >= 0]):
            yield self.filesets[k], self.rows[k], np.flatnonzero(self.source == k)
