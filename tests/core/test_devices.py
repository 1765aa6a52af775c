import functools
import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag.host import _kernel
from tests import oracles


def run_together(*argument_lists):
    command = [sys.executable, "-m", "tests.core.on_devices"]
    options = {"cwd": Path(__file__).parents[2], "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([*command, *each], **options) for each in argument_lists]
    try:
        return [process.communicate(timeout=400)[0].split()[-1:] for process in processes]
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
def test_sharded_rows_grids_and_replicates_give_the_one_device_answer():
    assert run_together([]) == [["agreed"]]


@pytest.mark.slow
def test_two_processes_give_the_one_device_answer():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    assert run_together([address, "0"], [address, "1"]) == [["agreed"]] * 2


def products_for_cuda(function, *args):
    """Lower for CUDA, and see that no product is left to TF32."""
    module = jax.export.export(jax.jit(function), platforms=["cuda"])(*args).mlir_module()
    products = re.findall(r"stablehlo.dot_general.*", module)
    assert all("HIGHEST" in product for product in products)
    assert "callback" not in module
    return len(products)


def solve(X, y, lam):
    return ncag.ag_solve(lambda x: jnp.mean((X @ x - y) ** 2), ncag.SCAD(lam), jnp.zeros(10)).x[0]


def path(X, y, lam):
    return ncag.ag_path(ncag.Logistic(X, y), ncag.MCP(1.0), jnp.zeros(10), lam * jnp.ones(3)).x


def transform(X, y, lam):
    optimizer = ncag.ag_transform(0.1, ncag.MCP(lam))
    return optimizer.update(jax.grad(ncag.LeastSquares(X, y))(X[0]), optimizer.init(X[0]), X[0])[0]


def low_rank(X, y, lam):
    def loss(x):
        return jnp.sum((x - X) ** 2), x @ x.T

    return ncag.ag_solve(loss, ncag.Spectral(ncag.MCP(lam)), 0 * X, has_aux=True).aux[0, 0]


def one_step(X, y, lam):
    def loss(x):
        return jnp.mean((X @ x - y) ** 2)

    penalty, methods = ncag.L1(lam), (ncag.NewtonAG(), ncag.OptimalAG())
    return [each.step(loss, penalty, each.init(loss, penalty, X[0])) for each in methods]


@pytest.mark.parametrize(
    "function", [solve, path, transform, jax.grad(solve, 2), jax.grad(low_rank), one_step]
)
def test_the_core_lowers_for_cuda_at_full_precision(function):
    assert products_for_cuda(function, jnp.ones((20, 10)), jnp.ones(20), 0.1) > 0


@pytest.mark.slow
def test_the_kernels_of_fit_path_lower_for_cuda_at_full_precision(monkeypatch):
    """It also runs the code that only a GPU would take, and must give the CPU's answer."""
    lowered, jitted = {}, functools.cache(_kernel._jitted)
    expected = ncag.fit_path(*oracles.data(), lambdas=[0.5], rtol=1e-9)

    def lowering(function, *rest):
        def call(*leaves):
            program = jitted(function, *rest[:-1])
            lowered[function.__name__] = products_for_cuda(program, *leaves)
            return program(*leaves)

        return call

    monkeypatch.setattr(_kernel, "_program", lowering)
    monkeypatch.setattr(_kernel, "compiler_options", dict)
    monkeypatch.setattr(_kernel, "on_cpu", lambda: False)
    fit = ncag.fit_path(*oracles.data(), lambdas=[0.5], rtol=1e-9)
    np.testing.assert_allclose(fit.coef, expected.coef, atol=1e-7)
    ncag.fit_path(*oracles.data("cox"), family="cox", lambdas=[0.0]).at(0.0).residuals()
    assert {"solve_lambdas", "_matmul", "_gradients", "_hessian"} <= set(lowered)
    assert lowered["_matmul"] == 1
