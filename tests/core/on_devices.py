"""Run by test_devices.py, since the device count is fixed when JAX starts.

With no argument it simulates four devices. With an address and a rank it is one of two processes.
"""

import re
import sys
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import nonconvex_ag as ncag
from tests import oracles

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2 if sys.argv[1:] else 4)
if sys.argv[1:]:
    address, rank = sys.argv[1:]
    jax.distributed.initialize(address, 2, int(rank), coordinator_bind_address=address)

X, y = oracles.regression(1024, 256)
penalty, x0, lambdas = ncag.MCP(0.1), np.zeros(256), np.array([0.8, 0.4, 0.2, 0.1])


def solve(X, y):
    return ncag.ag_solve(ncag.LeastSquares(X, y), penalty, x0, rtol=1e-9).x


def path(lambdas):
    return ncag.ag_path(ncag.LeastSquares(X, y), penalty, x0, lambdas, mode="parallel", rtol=1e-9).x


def check(result, expected):
    for shard in result.addressable_shards:
        np.testing.assert_allclose(shard.data, expected[shard.index], atol=1e-8)


alone = np.asarray(solve(X, y))
assert oracles.residual("mcp", alone, X.T @ (X @ alone - y) / len(y), 0.1) < 1e-9
if not sys.argv[1:]:  # idle devices do not turn off the steps on the Gram matrix
    cone = ncag.Constraint(jax.nn.relu)
    traced = jax.make_jaxpr(lambda: ncag.ag_solve(ncag.LeastSquares(X, y), cone, x0).x)()
    assert "f64[256,256]" in str(traced)
for kind in (AxisType.Auto,) if sys.argv[1:] else (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((4,), ("rows",), (kind,))

    def split(array, mesh=mesh):
        sharding = NamedSharding(mesh, P("rows"))
        return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])

    if not sys.argv[1:]:  # with no mesh set, and no copy of X on the host
        rows = split(X)
        tracemalloc.start()
        loss = ncag.LeastSquares(rows, split(y))
        assert tracemalloc.get_traced_memory()[1] < X.nbytes / 2
        tracemalloc.stop()
        check(ncag.ag_solve(loss, penalty, x0, rtol=1e-9).x, alone)
        check(ncag.ag_solve(loss, penalty, x0, rtol=1e-9, standardize=True).x, alone)

    with jax.set_mesh(mesh):
        compiled = jax.jit(solve).lower(split(X), split(y)).compile()
        program = compiled.as_text()
        assert "all-reduce" in program
        assert not re.search(r"all-gather|all-to-all|f64\[1024,256\]", program)
        check(compiled(split(X), split(y)), alone)
        check(solve(split(X), split(y)), alone)
        if sys.argv[1:]:
            break

        grid = path(split(lambdas))
        assert not grid.sharding.is_fully_replicated
        check(grid, np.asarray(path(lambdas)))
        replicates = np.stack([y, -y, 2 * y, y])
        result = jax.vmap(solve, (None, 0))(X, split(replicates))
        np.testing.assert_allclose(np.asarray(result)[[0, 1, 3]], [alone, -alone, alone], atol=1e-8)

        optimizer, params = ncag.ag_transform(0.1, penalty), split(np.ones((8, 2)))
        updates, state = jax.jit(optimizer.update)(jnp.sin(params), optimizer.init(params), params)
        for leaf in (updates, ncag.ag_eval_params(state)):
            assert leaf.sharding.is_equivalent_to(params.sharding, 2)
print("agreed")
