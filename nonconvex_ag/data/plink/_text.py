"""The lines of PLINK's text files, also as Windows or a spreadsheet saves them."""

import csv
import gzip
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Lines(NamedTuple):
    """The ``columns`` of fields below any ``header``, with each row's line number."""

    header: list[str] | None
    columns: list[tuple[str, ...]]
    numbers: list[int]


def read_lines(path: Path, known: tuple[str, ...]) -> Lines:
    """A header has one of the ``known`` names: first, if after a ``#``. Comments are skipped."""
    lines = _decoded(path).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    numbers = [
        number
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;"\x1a') and not line.startswith(("##", "sep="))
    ]
    split = _splitter([lines[n - 1] for n in numbers if lines[n - 1][0] != "#"] or ["#"])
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
    numbers = [n for n, row in zip(numbers, rows, strict=True) if row[0][:1] != "#"]
    rows = [row for row in rows if row[0][:1] != "#"]
    if not rows:
        raise ValueError(f"{path} is empty.")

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
    return Lines(header and header[:width], list(zip(*rows, strict=False))[:width], numbers)


def _decoded(path: Path) -> str:
    raw = path.read_bytes()
    if raw[:2] == b"\x1f\x8b":
        try:
            raw = gzip.decompress(raw)
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"{path} is a gzip file that is damaged or cut short.") from error
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not plain text. Decompress it, or save it as UTF-8 text.")
    return text


def _splitter(lines: list[str]) -> Callable[[str], list[str]]:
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
        if clean and (mark != "\t" or len({line.count(mark) for line in lines}) == 1):
            return split
    if not any('"' in line for line in lines):
        return str.split
    return lambda line: [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
