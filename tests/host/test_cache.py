"""Programs on disk: they spare a compile, and whatever goes wrong costs no more than one."""

import errno
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag.__main__ import main
from nonconvex_ag.host import _cache, _cache_key, _kernel, _progress
from tests import oracles

A = np.arange(6.0).reshape(2, 3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NONCONVEX_AG_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(_cache_key, "_source", lambda: "source")  # files may be edited meanwhile
    monkeypatch.setattr(_kernel, "_program", _kernel._program.__wrapped__)  # as in a new process
    _kernel.compiler_options()
    return tmp_path / "cache"


@pytest.fixture
def compiles(compilations):
    """Whether a product, which must be right, is compiled."""

    def multiply(a=A):
        compilations.clear()
        np.testing.assert_array_equal(_kernel._matmul(a, a.T), a @ a.T)
        return bool(compilations)

    return multiply


def test_a_program_is_kept_in_private_and_no_setting_changes(folder, compiles):
    before = dict(jax.config.values)
    assert [compiles(), compiles(), compiles(A.T), compiles(np.float32(A))] == [1, 0, 1, 1]
    assert [path.stat().st_mode & 0o77 for path in (folder, *folder.iterdir())] == [0] * 4
    assert dict(jax.config.values) == before


def test_by_default_it_is_in_the_users_cache_and_it_can_be_off(tmp_path, monkeypatch, compiles):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("NONCONVEX_AG_CACHE", "off")
    assert [compiles(), compiles(), list(tmp_path.iterdir())] == [True, True, []]
    monkeypatch.delenv("NONCONVEX_AG_CACHE")
    assert [compiles(), compiles()] == [True, False]
    assert len(list((tmp_path / "home/nonconvex_ag").iterdir())) == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(_cache_key, "_source", lambda: "edited"),
        lambda patch: patch.setattr(_cache_key, "_processor", lambda: "another"),
        lambda patch: patch.setattr(jax, "__version__", "0"),
        lambda patch: patch.setattr(_cache_key.jaxlib, "__version__", "0"),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=AVX"),
    ],
)
def test_a_change_in_what_it_depends_on_compiles_again(monkeypatch, compiles, change):
    compiles()
    change(monkeypatch)
    assert compiles()


class Theirs(NamedTuple):
    values: np.ndarray


def test_a_users_own_class_or_function_has_no_key():
    def key(function, argument):
        return _cache_key.cache_key(function, jax.tree.structure(argument), device=jax.devices()[0])

    assert None is not key(_kernel._matmul, ncag.MCP()) != key(_kernel._matmul, ncag.SCAD())
    assert key(_kernel._matmul, [Theirs(A)]) is key(oracles.data, A) is None


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"?" + b[100:]]
)
def test_a_damaged_entry_is_replaced(folder, compiles, damage):
    compiles()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize("shared", ["folder", "entry", "owner"])
def test_what_others_could_have_written_is_not_loaded(folder, monkeypatch, compiles, shared):
    compiles()
    if shared == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    else:
        (folder if shared == "folder" else next(folder.iterdir())).chmod(0o775)
    assert compiles()


@pytest.mark.parametrize(
    ("owner", "name", "code"), [(tempfile, "mkstemp", errno.EROFS), (os, "replace", errno.ENOSPC)]
)
def test_a_read_only_or_full_disk_is_still_read(folder, monkeypatch, compiles, owner, name, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    compiles()
    monkeypatch.setattr(owner, name, refuse)
    monkeypatch.setattr(os, "utime", refuse)
    assert [compiles(), compiles(A.T), compiles(A.T)] == [False, True, True]
    assert len(list(folder.iterdir())) == 1


def test_a_jax_that_cannot_serialize_compiles(monkeypatch, compiles):
    compiles()
    monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    assert [compiles(), compiles()] == [True, True]


def test_what_was_used_longest_ago_is_dropped_and_no_other_file(folder, monkeypatch, compiles):
    compiles(), compiles(A.T)
    (folder / "notes").write_bytes(bytes(10**6))
    sizes = [status.st_size for _, status in _cache.entries(folder)]
    monkeypatch.setattr(_cache, "_MOST_BYTES", 1.3 * sum(sizes))
    for entry, _ in _cache.entries(folder):
        os.utime(entry, (0, 0))
    assert [compiles(), compiles(np.ones((3, 3))), compiles(), compiles(A.T)] == [0, 1, 0, 1]
    assert (folder / "notes").exists()


def test_long_compiling_is_announced_once_to_whoever_watches(monkeypatch, capsys):
    for watched, count in ((False, 0), (True, 1)):
        monkeypatch.setattr(_progress, "_is_watched", lambda watched=watched: watched)
        monkeypatch.setattr(_progress, "_compiled_for", 1.99)
        for _ in range(2):
            with _progress.compiling_notice():
                time.sleep(0.2)
        assert capsys.readouterr().err.count("is compiling") == count


def python(script, **variables):
    options = {"env": os.environ | variables, "cwd": Path(__file__).parents[2], "text": True}
    return subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, **options)


FIT = """
import jax, nonconvex_ag as ncag
from tests import oracles
seen = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: seen.append(name))
X, y = oracles.data("binomial", {rows}, {columns})
oracles.assert_stationary(ncag.fit_path(X, y, family="binomial", lambda_min_ratio=0.1), X, y)
print("compiled" if any("backend_compile" in name for name in seen) else "loaded")
"""


@pytest.mark.slow
def test_warm_spares_a_later_process_with_similar_data_any_compile():
    command = [
        "warm",
        "--family",
        "binomial",
        "--penalty",
        "mcp",
        "--rows",
        "250",
        "--columns",
        "30",
    ]
    subprocess.run([sys.executable, "-m", "nonconvex_ag", *command], check=True)
    assert python(FIT.format(rows=170, columns=11)).communicate()[0] == "loaded\n"


def test_warm_says_why_it_has_no_folder(monkeypatch):
    monkeypatch.setenv("NONCONVEX_AG_CACHE", "off")
    with pytest.raises(SystemExit, match="NONCONVEX_AG_CACHE is 'off'"):
        main(["warm"])


PRODUCT = "import numpy, nonconvex_ag.host._kernel as k; print(k._matmul(*[numpy.ones(3)] * 2))"


@pytest.mark.slow
def test_twenty_processes_at_once_leave_one_entry(folder):
    processes = [python(PRODUCT) for _ in range(20)]
    assert [each.communicate()[0] for each in processes] == ["3.0\n"] * 20
    assert len(list(folder.iterdir())) == 1


@pytest.mark.slow
def test_a_program_from_jaxs_own_cache_is_not_kept_without_its_code(tmp_path):
    own = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for variables in (own | {"NONCONVEX_AG_CACHE": "off"}, own, {}):
        assert python(PRODUCT, **variables).communicate()[0] == "3.0\n"


def test_importing_the_package_loads_nothing_but_shows_every_name():
    script = """
import sys, nonconvex_ag as ncag
print({"jax", "equinox", "numpy"} & set(sys.modules), {"MCP", "fit_path"} <= set(dir(ncag)))
ncag.ag_solve
print([name for name in ("regression", "data") if "nonconvex_ag." + name in sys.modules])
print(ncag.results.Summary.__name__, hasattr(ncag, "no_such_name"))
"""
    assert python(script).communicate()[0] == "set() True\n[]\nSummary False\n"
