"""Which samples and variants the caller means."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Int

from nonconvex_ag.data.inputs import (
    among,
    as_text,
    columns_of,
    find_samples,
    id_kind,
    is_frame,
    keys_of,
    listed,
    only_counts,
)
from nonconvex_ag.data.plink._variants import Variants


def rows_by_id(
    name: str, values: Any, keys: np.ndarray, everyone: np.ndarray, required: bool
) -> tuple[Any, Int[np.ndarray, "n"] | None]:
    """``values``, and the row that holds each of ``keys``; None if they have no IDs."""
    labels: Any
    if isinstance(values, Mapping):
        labels, values = list(values), list(values.values())
    elif hasattr(values, "iloc"):
        labels = values.index
    else:
        return values, None
    found = keys_of(labels)
    unnamed = hasattr(labels, "names") and labels.names == [None]
    if unnamed and labels.dtype.kind in "iu":
        as_ids = np.isin(keys[:, -1], found).all() and len(set(keys[:, -1])) == len(keys)
        agree = np.array_equal(found[: len(keys), 0], keys[:, -1])
        if as_ids and not agree and labels.min() >= 0 and labels.max() < len(everyone):
            raise ValueError(
                f"{name}'s index holds numbers that could be IDs or positions. Name the index "
                f'"IID" to match by ID, or pass {name}.to_numpy() to go by position.'
            )
        if only_counts(labels):
            return values, None
    rows = find_samples(keys, found, f"{name}'s index", required, everyone)
    return values, find_samples(keys, found, f"{name}'s index") if (rows < 0).all() else rows


def chosen_samples(samples: Any, keys: np.ndarray) -> Int[np.ndarray, "n"]:
    rows = np.arange(len(keys))
    if samples is None or isinstance(samples, slice):
        rows = rows[samples or slice(None)]
    else:
        rows = _chosen_rows(samples, keys)
    if rows.size == 0:
        raise ValueError("samples chooses no sample.")
    return rows


def _chosen_rows(samples: Any, keys: np.ndarray) -> Int[np.ndarray, "n"]:
    if is_frame(samples):
        ids = {id_kind(column.name): column.values for column in columns_of(samples)}
        parts = [ids[kind] for kind in ("FID", "IID") if kind in ids]
        labels = list(zip(*parts, strict=True)) if "IID" in ids else samples.index
        return _present(keys_of(labels), keys)

    samples = sorted(samples) if isinstance(samples, set | frozenset) else samples
    given = np.atleast_1d(list(samples.values()) if isinstance(samples, Mapping) else samples)
    if given.dtype == object and all(type(entry) is bool for entry in given.tolist()):
        given = given.astype(bool)
    if given.dtype == bool:
        found = rows_by_id("samples", samples, keys, keys, required=False)[1]
        given = given if found is None else given[found] & (found >= 0)
    elif given.dtype.kind not in "iu" or given.ndim > 1 or id_kind(getattr(samples, "name", "")):
        labels = samples if hasattr(samples, "names") else given
        return _present(keys_of(labels), keys)
    elif np.isin(given.astype(str), keys[:, -1]).all() and np.all(np.abs(given) < len(keys)):
        _doubt(given, keys, refuse=hasattr(samples, "iloc"))
    try:
        return np.arange(len(keys))[given]
    except IndexError as error:
        raise ValueError(
            f"samples does not fit the file's {len(keys)} samples ({error}). Give IDs as text."
        ) from None


def _present(wanted: np.ndarray, keys: np.ndarray) -> Int[np.ndarray, "n"]:
    """A list may name samples that have been withdrawn, but not only such."""
    rows = find_samples(wanted, keys, "the fileset", required=False)
    if (rows < 0).all():
        return find_samples(wanted, keys, "the fileset")
    if (absent := wanted[rows < 0, -1]).size:
        message = f"{len(absent):,} of the samples are not in the files, and are left out"
        warnings.warn(f"{message}: {listed(absent)}.", stacklevel=5)
    return rows[rows >= 0]


def _doubt(numbers: np.ndarray, keys: np.ndarray, refuse: bool) -> None:
    if np.array_equal(keys[numbers, -1], numbers.astype(str)):
        return
    message = "samples holds numbers that could be IDs or positions. Give IDs as text, or a mask."
    if refuse:
        raise ValueError(message)
    warnings.warn(f"{message} They were taken as positions.", stacklevel=5)


def chosen_variants(variants: Any, known: Variants) -> Int[np.ndarray, "p"]:
    """In the order of the files."""
    places = np.arange(len(known.id))
    if variants is None or isinstance(variants, slice):
        return places[variants or slice(None)]
    given = np.atleast_1d(sorted(variants) if isinstance(variants, set | frozenset) else variants)
    if given.dtype.kind in "biu":
        try:
            return np.unique(places[given])
        except IndexError as error:
            raise ValueError(
                f"variants does not fit the files' {len(places):,} variants ({error})."
            ) from None
    given = as_text(sorted(set(map(str, given.ravel().tolist()))))
    chosen = among(known.names, given)
    if chosen.any() and (absent := given[~among(given, known.names)]).size:
        message = f"{len(absent):,} of the variants are not in the files: {listed(absent)}."
        warnings.warn(message, stacklevel=3)
    return places[chosen]
