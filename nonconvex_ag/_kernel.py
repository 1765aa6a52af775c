"""Calling compiled code from a host loop."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Float

from nonconvex_ag._host import bucket, padded

Function = Callable[..., Any]

# Measured on working sets. Splitting short sums into trees only multiplies kernels, Eigen beats
# YNNPACK on a few rows, and the loop passes and LLVM's costlier ones add compile time but no speed.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter,while-loop-invariant-code-motion,"
    "simplify-while-loops,while-loop-trip-count-annotator",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_llvm_disable_expensive_passes": True,
    "xla_backend_optimization_level": 1,
}
_FUSING = ContextVar("fusing", default=False)


def kernel(function: Function, fusible: Callable[..., bool] = lambda *_: False) -> Function:
    """Compile ``function`` in 64-bit mode, to take and return NumPy arrays.

    Unlike ``jax.jit`` it forgets all but the latest shapes, so memory stays bounded in a process
    that fits many data sets. Products are at full precision: a GPU's TF32 would void the bounds
    that the certificate rests on.

    Args:
        function: A function of pytrees of arrays.
        fusible: Whether, for these arguments, no `stage` has a sort, scatter or library call.
    """

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        with jax.enable_x64(True), jax.disable_jit(False):
            result = _program(function, structure, shapes, fusible(*args))(*leaves)
            return jax.tree.map(np.asarray, result)

    return call


def stage(function: Function) -> Function:
    """Mark a method of a pytree as one part of a `kernel`.

    If the kernel is fusible, a CPU makes each stage one machine-code function. That compiles and
    runs in half the time of separate operations, and the stages compile on several cores at once.

    XLA aborts the process if such a function has an input that it never uses. So ``self`` is handed
    back out, and other arguments become inputs only where they are read. A stage must not read
    one in vain, nor return one unchanged.
    """

    @functools.wraps(function)
    def call(self: Any, *args: Any) -> Any:
        if not _FUSING.get():
            return function(self, *args)
        inner = jax.jit(lambda self: (function(self, *args), jax.lax.optimization_barrier(self)))
        (first, *rest), structure = jax.tree.flatten(inner(self)[0])
        # XLA tags its own tiny loops this way.
        first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(structure, [first, *rest])

    return call


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def on_device(array: np.ndarray) -> Any:
    """``array``, placed for many calls of `product`."""
    return array if on_cpu() else jax.device_put(array)


def product(a: Float[np.ndarray, "i j"], b: Float[Any, "j k"]) -> Float[np.ndarray, "i k"]:
    """``a @ b`` on JAX's device. On a CPU that is BLAS, which compiles nothing for a new shape."""
    if on_cpu():  # BLAS repacks b for a matrix product, which costs about four vector products
        return a @ b if len(a) > 4 else (a[:, None] @ b)[:, 0]
    return kernel(jnp.matmul)(padded(a, bucket(len(a))), b)[: len(a)]


@functools.lru_cache(maxsize=96)
def _program(function: Function, structure: Any, _shapes: tuple, fusible: bool) -> Function:
    plain = _flat(function, structure, False)
    choices = [jax.jit(plain)]
    if on_cpu():
        tuned = _flat(function, structure, True) if fusible else plain
        choices += [jax.jit(tuned), jax.jit(tuned, compiler_options=_CPU_OPTIONS)]

    def call(*leaves: Any) -> Any:
        for rank in range(len(choices) - 1, 0, -1):
            try:
                return choices[rank](*leaves)
            except jax.errors.JaxRuntimeError:  # a later XLA may refuse a tuning; it is only speed
                choices[rank] = choices[rank - 1]
        return choices[0](*leaves)

    return call


def _flat(function: Function, structure: Any, fusing: bool) -> Function:
    """A new function each time, so that JAX's caches of it die with it."""

    def on_leaves(*leaves: Any) -> Any:
        token = _FUSING.set(fusing)
        try:
            with jax.default_matmul_precision("highest"):
                return function(*structure.unflatten(leaves))
        finally:
            _FUSING.reset(token)

    on_leaves.__name__ = function.__name__
    return on_leaves
