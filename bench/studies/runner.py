"""Running a study cell by cell, so that a kill loses only the cell in hand."""

import csv
import itertools
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from tqdm import tqdm

from nonconvex_ag import paper

Row = dict[str, Any]


def grid(**levels: tuple) -> list[Row]:
    return [dict(zip(levels, cell, strict=True)) for cell in itertools.product(*levels.values())]


def keys(replicates: int, *cell: Any) -> jax.Array:
    """A key for each replicate, which depends only on the cell and the replicate's number."""
    key = jax.random.key(zlib.crc32(repr(cell).encode()) >> 1)
    return jax.vmap(jax.random.fold_in, (None, 0))(key, jax.numpy.arange(replicates))


def median_row(values: Any) -> Row:
    """The median and its bootstrap interval. A run that never finished counts as infinite."""
    capped = jax.numpy.minimum(jax.numpy.asarray(values, float), 1e30)
    numbers = map(float, paper.median_interval(jax.random.key(0), capped))
    names = "median", "ci_low", "ci_high"
    return {k: v if v < 1e20 else float("inf") for k, v in zip(names, numbers, strict=True)}


def run(cells: list[Row], run_cell: Callable[..., list[Row]], replicates: int, file: Path) -> list:
    """Add to ``file`` the rows of each cell that it lacks, and return all its rows."""
    rows = read(file) if file.exists() else []
    waiting = [cell for cell in cells if not any(cell.items() <= row.items() for row in rows)]
    bar = tqdm(waiting, file.stem, len(cells), initial=len(cells) - len(waiting), unit="cell")
    for cell in bar:
        rows += [cell | row for row in run_cell(replicates, **cell)]
        _write(rows, file)
    return read(file)


def read(file: Path) -> list[Row]:
    def parsed(text: str) -> Any:
        try:
            return float(text)
        except ValueError:
            return text

    with file.open(newline="") as stream:
        return [{key: parsed(text) for key, text in row.items()} for row in csv.DictReader(stream)]


def find(rows: list[Row], **wanted: Any) -> Row:
    (row,) = (row for row in rows if wanted.items() <= row.items())
    return row


def _write(rows: list[Row], file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(".part")
    with draft.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.5g}" if isinstance(v, float) else v for k, v in row.items()})
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(file)
