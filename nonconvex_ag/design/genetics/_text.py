"""The lines of PLINK's text files, also as Windows or a spreadsheet saves them."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Lines(NamedTuple):
    """The ``rows`` of fields below any ``header``, with each one's line number."""

    header: list[str] | None
    rows: list[list[str]]
    numbers: list[int]


def read_lines(path: Path, first_names: tuple[str, ...]) -> Lines:
    """A header starts with one of ``first_names``, after a ``#`` or not. Comments are skipped."""
    header, numbers = None, []
    rows: list[list[str]] = []
    lines = list(enumerate(re.split(r"\r\n|\r|\n", _decoded(path)), 1))
    lines = [(n, line) for n, line in lines if line.strip(' \t,;"\x1a') and line[:2] != "##"]
    lines = [(n, line) for n, line in lines if not line.lower().startswith("sep=")]
    split = _splitter([line for _, line in lines if line[0] != "#"] or ["#"])
    for number, line in lines:
        fields = split(line)
        if fields[0].lstrip("#").upper() in first_names and header is None and not rows:
            header = [fields[0].lstrip("#"), *fields[1:]]
        elif not fields[0].startswith("#"):
            rows.append(fields)
            numbers.append(number)
    if not rows:
        raise ValueError(f"{path} is empty.")

    # A spreadsheet may write empty columns at the end.
    width = len(header or rows[0])
    while width > 1 and not any(row[width - 1 : width] > [""] for row in (header or [], *rows)):
        width -= 1
    for number, row in zip(numbers, rows, strict=True):
        if len(row) < width or any(row[width:]):
            raise ValueError(
                f"Line {number} of {path} has {len(row)} fields, but the first has {width}. The "
                "file may be cut short, or have a title. Write NA for a value that is missing."
            )
    return Lines(header and header[:width], [row[:width] for row in rows], numbers)


def _decoded(path: Path) -> str:
    raw = path.read_bytes()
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
            return [cell.strip() for cell in cells]

        # The first fields are IDs, which hold no blank.
        starts = [split(line)[:2] for line in lines[:50]]
        clean = all(len(two) == 2 and all(len(f.split()) == 1 for f in two) for two in starts)
        if clean and (mark != "\t" or len({line.count(mark) for line in lines}) == 1):
            return split
    return lambda line: [field.strip('"') for field in re.findall(r'"[^"]*"|[^ \t]+', line)]
