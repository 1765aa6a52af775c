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


LONG = "jax.md", "genetics.md", "families.md", "large-data.md"
EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in LONG))
    for page in PAGES
    if EXAMPLE.search(page.read_text())
]


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        _, names = run(page)
    results = [v for v in names.values() if isinstance(v, ncag.Solution | ncag.PathFit)]
    results += [v._fit for v in names.values() if isinstance(v, ncag.Model)]
    pictures = [file.name for file in tmp_path.glob("*.png")]
    assert results or pictures
    assert all(result.converged.all() for result in results)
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


@pytest.mark.parametrize("module", ["", ".prox", ".paper", ".estimators"])
def test_every_public_name_is_documented(module):
    package, reference = (
        importlib.import_module(f"nonconvex_ag{module}"),
        (ROOT / "docs/api.md").read_text(),
    )
    for name in package.__all__:
        assert (
            f"::: nonconvex_ag{module}.{name}" + ("." if name == "prox" else "\n") in reference
        ), name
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
