"""Arrays of text that take memory in proportion to the text."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

_WASTE = 2**18  # the characters of padding that are not worth avoiding


def as_text(strings: Sequence[str]) -> np.ndarray:
    """Of a fixed width, unless a few long entries would set it for all."""
    lengths = list(map(len, strings))
    uneven = max(lengths, default=0) * len(lengths) > _WASTE + 4 * sum(lengths)
    return np.array(strings, "T" if uneven else str)


def factorized(values: Sequence[Hashable]) -> tuple[list[Any], Int[np.ndarray, "n"]]:
    """The distinct values as they first appear, and each entry's place among them."""
    place: dict[Hashable, int] = {}
    codes = [place.setdefault(value, len(place)) for value in values]
    return list(place), np.array(codes, int)


def among(values: np.ndarray, pool: np.ndarray) -> Bool[np.ndarray, "n"]:
    """``np.isin``, which is quadratic for text of variable width."""
    known = set(pool.tolist())
    return np.array([value in known for value in values.tolist()], bool)


def decoded(value: Any) -> Any:
    """Bytes as text: UTF-8, or else Latin-1."""
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")
