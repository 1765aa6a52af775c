"""The lines of PLINK's text files, also as Windows or a spreadsheet saves them."""

import contextlib
import csv
import gzip
import re
import zlib
from collections.abc import Callable, Collection
from itertools import compress
from pathlib import Path
from typing import NamedTuple

from nonconvex_ag.host import import_extra


class Lines(NamedTuple):
    """The ``columns`` below any ``header``, each row's line number, and the lines after ``##``."""

    header: list[str] | None
    columns: list[tuple[str, ...]]
    numbers: list[int]
    notes: list[str]


def read_lines(path: Path, known: Collection[str], cells: int | None = None) -> Lines:
    """A header has one of the ``known`` names: first, if after a ``#``. Comments are skipped.

    If tabs cut every line into so many ``cells``, those are the fields, empty or not.
    """
    lines = decoded_text(path).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    numbers = [
        number
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;"\x1a') and not line.startswith(("##", "sep="))
    ]
    split = _splitter([lines[n - 1] for n in numbers if lines[n - 1][0] != "#"] or ["#"], cells)
    rows, header = [split(lines[n - 1]) for n in numbers], None
    for k, fields in enumerate(rows):
        if any(
            name.lstrip("#").upper() in known
            for name in fields[: 1 if fields[0][:1] == "#" else None]
        ):
            header = [fields[0].lstrip("#"), *fields[1:]]
            rows, numbers = rows[k + 1 :], numbers[k + 1 :]
        if header or not fields[0].startswith("#"):
            break
    usual = next((len(row) for row in rows if row[0][:1] != "#"), len(header or ()) or cells)
    is_data = [row[0][:1] != "#" or (len(row) == usual and row[0] != "#") for row in rows]
    numbers, rows = list(compress(numbers, is_data)), list(compress(rows, is_data))
    if not rows:
        raise ValueError(f"{path} is empty.")
    if header and _has_row_names(rows, len(header)):
        header = ["", *header]

    # A spreadsheet may write empty columns at the end.
    width = len(header or rows[0])
    while width > 1 and not any(row[width - 1 : width] > [""] for row in (header or [], *rows)):
        width -= 1
    for number, row in zip(numbers, rows, strict=True):
        if len(row) != width and (len(row) < width or any(row[width:])):
            raise ValueError(
                f"Line {number} of {path} has {len(row)} fields, but the first has {width}. The "
                "file may be cut short, or have a title. Write NA for a value that is missing."
            )
    notes = [line for line in lines[: numbers[0]] if line.startswith("##")]
    return Lines(header and header[:width], list(zip(*rows, strict=False))[:width], numbers, notes)


def _has_row_names(rows: list[list[str]], names: int) -> bool:
    """R's ``write.table`` numbers the rows, and gives that column no name."""
    return all(len(row) == names + 1 and row[0].isdigit() for row in rows) and (
        len({row[0] for row in rows}) == len(rows) and any(row[-1] for row in rows)
    )


def decoded_text(path: Path) -> str:
    raw = path.read_bytes()
    if raw[:2] == b"\x1f\x8b":
        try:
            raw = gzip.decompress(raw)
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"{path} is a gzip file that is damaged or cut short.") from error
    if raw[:4] == b"\x28\xb5\x2f\xfd":
        raw = _from_zstd(raw, path)
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not plain text. Decompress it, or save it as UTF-8 text.")
    return text


def _from_zstd(raw: bytes, path: Path) -> bytes:
    zstandard, frames = import_extra("zstandard", "zstandard", "genetics"), []
    while raw:
        reader = zstandard.ZstdDecompressor().decompressobj()
        with contextlib.suppress(zstandard.ZstdError):
            frames.append(reader.decompress(raw))
        if not reader.eof:
            raise ValueError(f"{path} is a Zstandard file that is damaged or cut short.")
        raw = reader.unused_data
    return b"".join(frames)


def _splitter(lines: list[str], cells: int | None) -> Callable[[str], list[str]]:
    """As in PLINK, any run of blanks separates fields, unless the lines have a separator in common.

    That keeps a spreadsheet's empty cells in their places.
    """
    for mark in "\t;,":

        def split(line: str, mark: str = mark) -> list[str]:
            cells = next(csv.reader([line], delimiter=mark)) if '"' in line else line.split(mark)
            return [cell.strip() for cell in cells] if " " in line else cells

        # The first fields are IDs, which hold no blank. After a leading IID, anything may follow.
        starts = [split(line)[:2] for line in lines[:50]]
        clean = all(len(two) == 2 and len(two[0].split()) <= 1 for two in starts)
        clean = clean and (mark != "\t" or all(two[0] for two in starts[1:]))
        if clean and starts[0][0].upper().lstrip("#") != "IID":
            clean = all(len(two[1].split()) == 1 for two in starts)
        counts = {line.count(mark) + 1 for line in lines} if mark == "\t" else {0}
        if counts == {cells} or (clean and len(counts) == 1):
            return split
    if not any('"' in line for line in lines):
        return str.split
    return lambda line: [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
