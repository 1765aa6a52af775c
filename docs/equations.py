"""A MkDocs hook that turns LaTeX into MathML, which browsers render with no script."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_: Any) -> str:
    def render(match: re.Match) -> str:
        latex = html.unescape(match[2])
        return f"<p>{convert(latex, display='block')}</p>" if match[1] == "div" else convert(latex)

    return EQUATION.sub(render, content)
