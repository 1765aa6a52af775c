"""A heading and a table, in text and in HTML."""

import html
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Table:
    """The first of ``_rows`` names the columns."""

    _heading: list[str]
    _rows: list[list[str]]

    def __repr__(self) -> str:
        first, *rest = (max(map(len, column)) for column in zip(*self._rows, strict=True))
        table = [
            "  ".join([name.ljust(first), *map(str.rjust, cells, rest)]).rstrip()
            for name, *cells in self._rows
        ]
        return "\n".join([*self._heading, "", *table])

    def _repr_html_(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)

        body = "".join(f"<tr>{line(row, 'td')}</tr>" for row in self._rows[1:])
        table = f"<table><tr>{line(self._rows[0], 'th')}</tr>{body}</table>"
        # The classes keep a notebook from typesetting names that hold dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{line(self._heading, "p")}{table}</div>'
