"""What identifies a variant."""

import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Int

from nonconvex_ag.data.inputs import as_text
from nonconvex_ag.data.plink._text import read_lines

_HUMAN = 22  # pairs of autosomes
_AFTER = "X", "Y", "XY", "MT"  # what the next four numbers stand for
_WHOLE = re.compile(r"[-+]?\d+(\.00?|(\.\d+)?[eE]\+?\d+)?")  # R writes 1e+05; but 1.000 is unclear
_ALIASES = {"M": "MT", "PAR1": "XY", "PAR2": "XY"}


@dataclass(frozen=True, eq=False)
class Variants:
    """One entry a variant. A column holds copies of the ``counted`` allele."""

    id: np.ndarray
    chromosome: np.ndarray
    position: Int[np.ndarray, "p"]
    counted: np.ndarray
    other: np.ndarray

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

    def with_named_chromosomes(self, autosomes: int | None) -> Self:
        """As 1, 2, X or MT. A species has 22 ``autosomes`` unless a number says that it cannot."""
        labels, codes = np.unique(self.chromosome, return_inverse=True)
        bare = [label.upper().removeprefix("CHR") for label in labels.tolist()]
        if autosomes is None and all(int(c) <= _HUMAN + len(_AFTER) for c in bare if c.isdecimal()):
            autosomes = _HUMAN
        names = {str(k): name for k, name in enumerate(_AFTER, autosomes + 1)} if autosomes else {}
        chromosome = np.array([(names | _ALIASES).get(c, c) for c in bare])[codes]
        return dataclasses.replace(self, chromosome=chromosome)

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


def read_variants(path: Path) -> tuple[Variants, int | None]:
    """From a .bim or a .pvar file, with the number of autosomes if it declares one."""
    header, fields, numbers, notes = read_lines(path, ("CHROM",), 6)
    if header is None and len(fields) < 5:
        raise ValueError(f"Line {numbers[0]} of {path} has {len(fields)} fields, not 5 or 6.")
    header = header or ["CHROM", "ID", *["CM"] * (len(fields) > 5), "POS", "ALT", "REF"]
    names, wanted = [name.upper() for name in header], ("ID", "CHROM", "POS", "ALT", "REF")
    if absent := [name for name in wanted if name not in names]:
        raise ValueError(f"The header of {path} has no {absent[0]}.")
    ids, chromosome, position, *alleles = (
        as_text([cell or "." for cell in fields[place]]) for place in map(names.index, wanted)
    )
    for row, text in enumerate(position.tolist()):
        if not (text.isdecimal() or _WHOLE.fullmatch(text)):
            raise ValueError(
                f"On line {numbers[row]} of {path}, the position {text!r} is not a whole number."
            )
    places = position.astype(float).astype(int)
    declared = re.search(r"##chrSet=<autosomePairCt=(\d+)", "".join(notes))
    return Variants(ids, chromosome, places, *alleles), int(declared[1]) if declared else None
