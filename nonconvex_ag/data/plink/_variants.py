"""What identifies a variant, and finding one cohort's variants in another."""

import dataclasses
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Int

from nonconvex_ag.data.plink._text import read_lines

_UNKNOWN = ".", "0", ""  # as an allele, that of a cohort in which it does not occur
_NUMBERED = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT", "PAR1": "XY", "PAR2": "XY"}


@dataclass(frozen=True, eq=False)
class Variants:
    """One entry a variant. A column holds copies of the ``counted`` allele."""

    id: np.ndarray
    chromosome: np.ndarray
    position: Int[np.ndarray, "p"]
    counted: np.ndarray
    other: np.ndarray

    @classmethod
    def read(cls, path: Path) -> Self:
        """From a .bim or a .pvar file."""
        header, fields, numbers = read_lines(path, ("CHROM",))
        if header is None and len(fields) < 5:
            raise ValueError(f"Line {numbers[0]} of {path} has {len(fields)} fields, not 5 or 6.")
        header = header or ["CHROM", "ID", *["CM"] * (len(fields) > 5), "POS", "ALT", "REF"]
        names, wanted = [name.upper() for name in header], ("ID", "CHROM", "POS", "ALT", "REF")
        if absent := [name for name in wanted if name not in names]:
            raise ValueError(f"The header of {path} has no {absent[0]}.")
        ids, chromosome, position, *alleles = (
            np.array(fields[place]) for place in map(names.index, wanted)
        )
        try:
            places = position.astype(float).astype(int)
        except ValueError as error:
            raise ValueError(f"A position in {path} is not a whole number ({error}).") from None
        labels, codes = np.unique(chromosome, return_inverse=True)
        bare = [label.upper().removeprefix("CHR") for label in labels]
        return cls(ids, np.array([_NUMBERED.get(c, c) for c in bare])[codes], places, *alleles)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def named(cls, ids: np.ndarray, counted: np.ndarray | None) -> Self:
        """Those of which only the IDs, and perhaps the counted alleles, are known."""
        blank = np.full(len(ids), "")
        return cls(
            ids, blank, np.zeros(len(ids), int), blank if counted is None else counted, blank
        )

    def __getitem__(self, index: Any) -> Self:
        return dataclasses.replace(self, **{k: values[index] for k, values in vars(self).items()})

    @property
    def names(self) -> np.ndarray:
        """The ID, or where there is none, ``chromosome:position``."""
        if (self.id != ".").all():
            return self.id
        return np.where(self.id == ".", self.chromosome + ":" + self.position.astype(str), self.id)

    @property
    def autosomal(self) -> Bool[np.ndarray, "p"]:
        return ~np.isin(self.chromosome, ("X", "Y", "MT"))

    def find(self, wanted: Self) -> tuple[Int[np.ndarray, "k"], Bool[np.ndarray, "k"]]:
        """Each one's place among these, or -1, and whether its alleles are swapped here."""
        by_id, by_position = defaultdict(list), defaultdict(list)
        for k in np.flatnonzero(np.isin(self.id, wanted.id) & (self.id != ".")):
            by_id[self.id[k]].append(k)
        for k in np.flatnonzero(np.isin(self.position, wanted.position) & (self.position > 0)):
            by_position[self.chromosome[k], self.position[k]].append(k)

        places, swapped = np.full(len(wanted.id), -1), np.zeros(len(wanted.id), bool)
        for j, name in enumerate(wanted.id):
            here = by_position[wanted.chromosome[j], wanted.position[j]]
            candidates = by_id[name] or [k for k in here if "." in (name, self.id[k])]
            own = wanted.counted[j], wanted.other[j]
            found = {k: _is_swapped(own, (self.counted[k], self.other[k])) for k in candidates}
            matches = [k for k in found if found[k] is not None]
            if len(matches) > 1:
                matches = [k for k in matches if k in here] or matches
            if len(matches) > 1:
                raise ValueError(
                    f"Variant {str(wanted.names[j])!r} stands {len(matches)} times in X with the "
                    "same alleles. Keep one, with variants=."
                )
            for k in matches:
                places[j], swapped[j] = k, found[k]
        return places, swapped


def _is_swapped(own: tuple[str, str], found: tuple[str, str]) -> bool | None:
    """None if they are other alleles. One that is unknown matches any."""

    def agree(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
        pairs = zip(first, second, strict=True)
        known = [
            a.upper() == b.upper() for a, b in pairs if a not in _UNKNOWN and b not in _UNKNOWN
        ]
        return bool(known) and all(known)

    if own == found or own[0] == "" or agree(own, found):
        return False
    return True if agree(own, found[::-1]) else None
