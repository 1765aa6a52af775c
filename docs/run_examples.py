"""Run the examples of the README and the docs: redraw their pictures, and renew their output.

An example is a block fenced as "python"; a sketch that cannot run is fenced as "py". A "text" block
right after an example holds what it printed.
"""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def run(page: Path) -> tuple[str, dict[str, Any]]:
    """The page with fresh output, and the names that it defined. Files go to the current folder."""
    import jax
    import matplotlib.pyplot as plt

    names: dict[str, Any] = {"__name__": "example"}

    def renewed(match: re.Match) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(match[2], names)
        return match[1] + (f"\n```text\n{output.getvalue()}```\n" if output.getvalue() else "")

    x64 = jax.config.jax_enable_x64
    try:
        with plt.rc_context({"figure.figsize": (7, 3.8)}):
            return EXAMPLE.sub(renewed, page.read_text()), names
    finally:
        plt.close("all")
        jax.config.update("jax_enable_x64", x64)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES:
            page.write_text(run(page)[0])
        for picture in Path().glob("*.png"):
            shutil.copy(picture, ROOT / "docs" / "pictures")
