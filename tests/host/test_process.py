"""A fit leaves the process as it found it, and refuses what would end it."""

import subprocess
import sys

import jax
import numpy as np
import pytest
import scipy.sparse
from threadpoolctl import threadpool_info, threadpool_limits

import nonconvex_ag as ncag
from nonconvex_ag.host import one_blas_thread
from tests import oracles


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_overlapping_limits_lower_the_threads_and_restore_them():
    with one_blas_thread():  # loads every BLAS
        pass
    with threadpool_limits(3, "blas"):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__()
        assert blas_threads() == {1}
        first.__exit__(None, None, None), second.__exit__(None, None, None)
        ncag.cv_path(*oracles.data())
        assert blas_threads() == {3}


def test_the_callers_transfer_guard_changes_no_fit():
    X, y = oracles.data()
    with jax.transfer_guard("disallow"):
        guarded = ncag.fit_path(X, y)
    np.testing.assert_array_equal(guarded.coef, ncag.fit_path(X, y).coef)


def test_a_quantity_read_as_classes_is_refused():
    with pytest.raises(ValueError, match=r"5,000 classes.*gaussian"):
        ncag.fit_path(np.ones((5000, 2)), np.arange(5000), family="multinomial")


def test_a_vast_sparse_matrix_is_refused_before_it_is_copied():
    X = scipy.sparse.coo_array(([1.0], ([0], [0])), (10, 10**11))
    with pytest.raises(MemoryError, match="100,000,000,000 columns needs"):
        ncag.fit_path(X, np.arange(10))


def test_a_forked_worker_is_told_to_use_spawn():
    script = """
import multiprocessing, jax.numpy, nonconvex_ag as ncag
jax.numpy.zeros(1)
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply_async(ncag.fit_path, ([1, 2, 3], [1, 2, 4])).get(60)
"""
    assert (
        'get_context("spawn")'
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )
