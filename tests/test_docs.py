"""What the README, the docs and the notebooks show must run."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import jax
import nbclient
import nbformat
import pytest

import nonconvex_ag as ncag
from docs.run_examples import EXAMPLE, PAGES, run

ROOT = Path(__file__).parents[1]


LONG = "jax.md", "genetics.md", "families.md", "large-data.md", "reporting.md", "selection.md"
LONG += "summary-statistics.md", "interfaces.md"
EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in LONG))
    for page in PAGES
    if EXAMPLE.search(page.read_text())
]


NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d*)?(?:e[-+]?\d+)?")
# These depend on the processor's rounding. So does the far end of a concave path that fits noise.
ROUNDING = re.compile(
    r"(?i)(kkt(?: residual|:)|num_steps:|\b[ab]ic +(?=\d)|chose) ?(?:\d+ real, +)?\S+"
)


def assert_shows_the_same(shown, found):
    """The same words, and the same numbers to 2%, or to a unit of the last decimal shown."""
    shown, found = (ROUNDING.sub(r"\1", text) for text in (shown, found))
    assert NUMBER.sub(" ", found).split() == NUMBER.sub(" ", shown).split(), "Run make pictures."
    for old, new in zip(NUMBER.findall(shown), NUMBER.findall(found), strict=True):
        unit = 10.0 ** -len(old.partition(".")[2]) if "." in old and "e" not in old else 0
        old, new = (float(each.replace(",", "")) for each in (old, new))
        assert new == pytest.approx(old, rel=0.02, abs=1.01 * unit), "Run make pictures."


@pytest.mark.parametrize("found", ["3 kept, of 0.52", "4 kept, of 0.50", "3 lost, of 0.50"])
def test_a_page_that_shows_something_else_is_noticed(found):
    assert_shows_the_same("3 kept, of 0.50", "3  kept, of 0.51")
    with pytest.raises(AssertionError):
        assert_shows_the_same("3 kept, of 0.50", found)


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        renewed, names = run(page)
    results = [v for v in names.values() if isinstance(v, ncag.Solution | ncag.PathFit)]
    results += [v._fit for v in names.values() if isinstance(v, ncag.Model)]
    pictures = [file.name for file in tmp_path.glob("*.png")]
    assert results or pictures
    assert_shows_the_same(page.read_text(), renewed)
    skipped = [getattr(result, "status", 0) == ncag.Status.SKIPPED for result in results]
    assert all((each.converged | skips).all() for each, skips in zip(results, skipped, strict=True))
    assert all(f"pictures/{name}" in page.read_text() for name in pictures)


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda file: file.name)
def test_a_notebook_runs_at_a_small_size_and_draws(file, monkeypatch):
    monkeypatch.setenv("QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(file, 4)
    nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": file.parent}}
    ).execute()
    assert "image/png" in nbformat.writes(notebook)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize("module", ["", ".prox", ".families", ".paper", ".estimators"])
def test_every_public_name_is_documented(module):
    package, reference = (
        importlib.import_module(f"nonconvex_ag{module}"),
        (ROOT / "docs/api.md").read_text(),
    )
    for name in package.__all__:
        entry = f"{module}.{name}" + ("." if name in ("prox", "families") else "\n")
        assert f"::: nonconvex_ag{entry}" in reference, name
        assert getattr(package, name).__doc__


def test_extras_are_optional_and_named_when_missing():
    script = """
import sys, pytest
sys.modules.update(dict.fromkeys(["sklearn", "matplotlib", "bed_reader", "pandas"]))
import nonconvex_ag as ncag
pytest.raises(ImportError, __import__, "nonconvex_ag.estimators").match("scikit-learn.*'sklearn'")
pytest.raises(ImportError, ncag.plot_penalty, ncag.L1(1.0)).match("matplotlib.*'plot' extra")
pytest.raises(ImportError, ncag.open_plink, "study").match("bed-reader.*'genetics' extra")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
