import functools

import jax
import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag.host import _kernel
from tests import oracles


def test_options_that_xla_refuses_are_left_out_and_the_rest_kept(monkeypatch):
    known = _kernel.compiler_options()
    monkeypatch.setattr(_kernel, "_CPU_OPTIONS", {**known, "xla_no_such_option": True})
    assert _kernel.compiler_options.__wrapped__() == known
    assert "xla_disable_hlo_passes" in known


@pytest.mark.slow
def test_the_compilers_options_do_not_change_the_fits(monkeypatch):
    X, y = oracles.data()
    tuned = ncag.fit_path(X, y, rtol=1e-10)
    monkeypatch.setattr(_kernel, "compiler_options", dict)
    monkeypatch.setattr(_kernel, "_program", functools.cache(_kernel._program.__wrapped__))
    np.testing.assert_allclose(ncag.fit_path(X, y, rtol=1e-10).coef, tuned.coef, atol=1e-8)


def test_a_path_fits_while_the_caller_has_jit_turned_off():
    X, y = oracles.data()
    with jax.disable_jit():
        fit = ncag.fit_path(X, y, num_lambdas=3)
    oracles.assert_stationary(fit, X, y)
