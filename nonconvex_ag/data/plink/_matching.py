"""Finding one cohort's variants in another: by ID, or else by position, and by their alleles."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from nonconvex_ag.data.inputs import among
from nonconvex_ag.data.plink._variants import Variants

_UNKNOWN = ".", "0", ""  # as an allele, that of a cohort in which it does not occur
_COMPLEMENT = dict(zip("ACGT", "TGCA", strict=True))
_ONLY_A_PLACE = re.compile(r"[^:_]+[:_]\d+")
Alleles = tuple[str, str]


class Matches(NamedTuple):
    """For each variant that was looked for.

    Attributes:
        place: Where it was found, or -1.
        swapped: Whether the other allele is counted there.
        flipped: Whether it was read from the other strand there.
        ambiguous: Whether it was found, and is A/T or C/G. The strand is then taken to be the same.
    """

    place: Int[np.ndarray, "k"]
    swapped: Bool[np.ndarray, "k"]
    flipped: Bool[np.ndarray, "k"]
    ambiguous: Bool[np.ndarray, "k"]

    def __str__(self) -> str:
        return (
            f"{np.sum(self.place >= 0):,} of {len(self.place):,} variants were found: "
            f"{self.swapped.sum():,} with their alleles swapped, {self.flipped.sum():,} on the "
            f"other strand, and {self.ambiguous.sum():,} that are A/T or C/G, whose strand cannot "
            "be checked."
        )


class _Match(NamedTuple):
    """The best sorts first."""

    flipped: bool
    elsewhere: bool
    swapped: bool
    place: int


def find_variants(wanted: Variants, present: Variants) -> Matches:
    """Where the ``wanted`` are among those ``present``."""
    named = among(present.id, wanted.id) & (present.id != ".")
    placed = np.isin(present.position, wanted.position) & (present.position > 0) & ~named
    index = np.flatnonzero(named | placed)
    by_id: dict[Any, list] = defaultdict(list)
    by_site: dict[Any, list] = defaultdict(list)
    for k, (name, site, alleles) in zip(index.tolist(), _each(present[index]), strict=True):
        (by_id[name] if named[k] else by_site[site]).append((k, site, alleles))

    result = np.tile([-1, 0, 0, 0], (len(wanted.id), 1))
    for j, (name, site, own) in enumerate(_each(wanted)):
        certain = not _ONLY_A_PLACE.fullmatch(name)
        found = _matches(own, site, by_id.get(name, []), certain)
        found = found or _matches(own, site, by_site.get(site, []), False)
        if not found:
            continue
        equal = 3 if _is_indel(own) else 2  # an insertion is not the deletion beside it
        if (count := sum(each[:equal] == found[0][:equal] for each in found)) > 1:
            raise ValueError(
                f"Variant {str(wanted[[j]].names[0])!r} stands {count} times in X with the same "
                "alleles. Keep one, with variants=."
            )
        result[j] = found[0].place, found[0].swapped, found[0].flipped, _is_ambiguous(own)
    return Matches(result[:, 0], *result[:, 1:].T.astype(bool))


def found_in_place(variants: Variants, used: Bool[np.ndarray, "p"]) -> Matches:
    """The ``used`` ones, in a cohort with the very same list."""
    ambiguous = np.array([_is_ambiguous(alleles) for *_, alleles in _each(variants[used])], bool)
    never = np.zeros(len(ambiguous), bool)
    return Matches(np.flatnonzero(used), never, never, ambiguous)


def _each(variants: Variants) -> zip:
    sites = zip(variants.chromosome.tolist(), variants.position.tolist(), strict=True)
    alleles = (map(str.upper, each.tolist()) for each in (variants.counted, variants.other))
    return zip(variants.id.tolist(), sites, zip(*alleles, strict=True), strict=True)


def _matches(own: Alleles, site: tuple, candidates: list[tuple], certain: bool) -> list[_Match]:
    """Unless an ID makes it ``certain``, an indel with its alleles swapped may be its opposite."""
    found = []
    for place, there, theirs in candidates:
        swapped, flipped = _is_swapped(own, theirs), False
        if swapped is None and all(allele in _COMPLEMENT for allele in (*own, *theirs)):
            swapped, flipped = _is_swapped((_COMPLEMENT[own[0]], _COMPLEMENT[own[1]]), theirs), True
        if swapped is not None and (certain or not (swapped and _is_indel(own))):
            found.append(_Match(flipped, there != site, swapped, place))
    return sorted(found)


def _is_swapped(own: Alleles, theirs: Alleles) -> bool | None:
    """None if they are other alleles. One that is unknown matches any."""

    def agree(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
        pairs = zip(first, second, strict=True)
        known = [a == b for a, b in pairs if a not in _UNKNOWN and b not in _UNKNOWN]
        return bool(known) and all(known)

    if own == theirs or own[0] == "" or agree(own, theirs):
        return False
    return True if agree(own, theirs[::-1]) else None


def _is_indel(alleles: Alleles) -> bool:
    short, long = sorted(alleles, key=len)
    return short not in _UNKNOWN and len(short) < len(long) and long.startswith(short)


def _is_ambiguous(alleles: Alleles) -> bool:
    return _COMPLEMENT.get(alleles[0]) == alleles[1]
