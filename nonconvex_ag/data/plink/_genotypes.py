"""Chosen variants and samples of several filesets, as one matrix with gaps."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.data.inputs import find_samples
from nonconvex_ag.data.plink._filesets import Bed, Fileset
from nonconvex_ag.data.plink._packed import Products, called_counts, variants_per_call
from nonconvex_ag.host import shared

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

    def check(self) -> None:
        for fileset in self.filesets:
            fileset.check()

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

    def visit(self, size: int, dtype: Any, use: Callable[[np.ndarray, np.ndarray], Any]) -> None:
        """One pass: ``use(index, read(index))`` for each block. Other samples' passes share it."""

        def together(requests: list[tuple[Genotypes, Callable]]) -> list:
            self.filesets[0].passes += 1
            rows = list(map(np.concatenate, zip(*(own.rows for own, _ in requests), strict=True)))
            _, first, place = np.unique(rows[0], return_index=True, return_inverse=True)
            places = np.split(place, np.cumsum([len(own.rows[0]) for own, _ in requests])[:-1])
            everyone = dataclasses.replace(self, rows=[each[first] for each in rows])
            for index in self.blocks(size):
                if len(requests) == 1:
                    use(index, self.read(index, dtype))
                    continue
                values = everyone.read(index, dtype)
                for (_, each), own in zip(requests, places, strict=True):
                    each(index, values.take(own, 1))
            return requests

        shared((id(self.place), size, dtype), together, (self, use), last=True)

    def sums(self) -> Float[np.ndarray, "3 p"]:
        """Each variant's number of calls, their sum, and the sum of their squares."""
        result, powers = np.zeros((3, len(self.place))), np.vander(np.arange(3.0), increasing=True)

        def count(source: int, index: np.ndarray, packed: np.ndarray) -> None:
            chosen = np.bincount(self.rows[source], minlength=self.filesets[source].shape[0])
            result[:, index] = (called_counts(packed, chosen) @ powers).T

        def add(index: np.ndarray, values: np.ndarray) -> None:
            called = ~np.isnan(values)
            values[~called] = 0
            result[:, index] = called.sum(1), values.sum(1), np.einsum("kn,kn->k", values, values)

        if self.is_packed and len(np.unique(self.rows[0])) == len(self.rows[0]):
            self._visit_packed(count)
        else:
            self.visit(_BLOCK, np.float64, add)
        return result

    def products(
        self, vectors: Float[np.ndarray, "k n"], values: Float[np.ndarray, "p 4"]
    ) -> Float[np.ndarray, "k p"]:
        """For packed genotypes, which stand for ``values``: see `Products`."""
        result = np.zeros((len(vectors), len(self.place)))

        @functools.lru_cache(1)
        def multiplier(source: int) -> Products:
            rows, everyone = self.rows[source], self.filesets[source].shape[0]
            return Products(np.array([np.bincount(rows, vector, everyone) for vector in vectors]))

        def multiply(source: int, index: np.ndarray, packed: np.ndarray) -> None:
            result[:, index] = multiplier(source)(packed, values[index])

        self._visit_packed(multiply)
        return result

    def _visit_packed(self, use: Callable[[int, np.ndarray, np.ndarray], Any]) -> None:
        """As `visit`, with the number of a block's fileset, and the bytes of all its samples."""

        def together(users: list[Callable]) -> list:
            self.filesets[0].passes += 1
            for source in np.unique(self.source[self.source >= 0]):
                bed: Any = self.filesets[source]
                own, step = np.flatnonzero(self.source == source), variants_per_call(bed.shape[0])
                for index in np.split(own, range(step, len(own), step)):
                    packed = bed.packed(self.place[index])
                    for each in users:
                        each(source, index, packed)
            return users

        shared(id(self.place), together, use, last=True)
