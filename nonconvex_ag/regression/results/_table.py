"""A heading and a table, in text and in HTML."""

import html
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Table:
    """The first of ``_rows`` names the columns. A second table may stand ``_below``."""

    _heading: list[str]
    _rows: list[list[str]]
    _below: Sequence[list[str]] = ()

    def __repr__(self) -> str:
        lines = list(self._heading)
        for rows in filter(None, (self._rows, self._below)):
            first, *rest = (max(map(len, column)) for column in zip(*rows, strict=True))
            lines.append("")
            for name, *cells in rows:
                lines.append("  ".join([name.ljust(first), *map(str.rjust, cells, rest)]).rstrip())
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)

        text = line(self._heading, "p")
        for header, *rows in filter(None, (self._rows, self._below)):
            body = "".join(f"<tr>{line(row, 'td')}</tr>" for row in rows)
            text += f"<table><tr>{line(header, 'th')}</tr>{body}</table>"
        # The classes keep a notebook from typesetting names that hold dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}</div>'
