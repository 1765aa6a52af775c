"""Calling compiled code from a host loop."""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from nonconvex_ag.core.numerics import full_precision, refuse_if_forked
from nonconvex_ag.host import _cache
from nonconvex_ag.host._cache_key import cache_key
from nonconvex_ag.host._memory import bucket, padded
from nonconvex_ag.host._progress import compiling_notice

Function = Callable[..., Any]

_COMPILING = threading.RLock()
_KEPT = 96  # compiled programs; each holds a few megabytes

# Each shortens compiling at no cost in speed: the older emitters by a third, and the rest together
# by a fifth. `fused_loop` needs the loops left unsimplified.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter,while-loop-invariant-code-motion,"
    "simplify-while-loops",
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
    "xla_backend_optimization_level": 1,
}


def kernel(function: Function, threaded: bool = True) -> Function:
    """Compile ``function`` in 64-bit mode, to take and return pytrees of NumPy arrays.

    Unlike ``jax.jit`` it keeps its programs on disk, and in memory only those of the latest shapes.
    Products are at full precision: a GPU's TF32 would void the bounds that the certificate rests
    on. The caller's debugging settings do not reach it. A bool, or any argument that is no number,
    is compiled in. Unless it is ``threaded``, no operation is split among a CPU's cores, as handing
    over a small one takes longer than doing it.
    """

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        kinds = tuple(map(_kind, leaves))
        refuse_if_forked()
        with (
            jax.enable_x64(True),
            jax.disable_jit(False),
            jax.transfer_guard("allow"),
            jax.debug_nans(False),
            jax.debug_infs(False),
        ):
            with _COMPILING:  # so that folds in threads compile a program once
                program = _program(function, structure, kinds, threaded, _default_device())
            arrays = (v for k, v in zip(kinds, leaves, strict=True) if type(k) is not _Static)
            return jax.tree.map(np.asarray, program(*arrays))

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
    return _matmul(padded(a, bucket(len(a))), b)[: len(a)]


@kernel
def _matmul(a: Any, b: Any) -> Any:
    return a @ b


class _Static(NamedTuple):
    """An argument that is compiled in."""

    value: Any


def _kind(leaf: Any) -> Any:
    """Of an array or a number, the shape, the dtype and whether that is weak."""
    if type(leaf) in (int, float):
        return (), np.result_type(leaf), True
    return (leaf.shape, leaf.dtype, False) if hasattr(leaf, "dtype") else _Static(leaf)


def _default_device() -> Any:
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


@functools.lru_cache(maxsize=_KEPT)
def _program(
    function: Function, structure: Any, kinds: tuple, threaded: bool, device: Any
) -> Function:
    """From the disk if it is there. Otherwise it is compiled, and kept there."""

    def compiled() -> Function:
        arrays = (kind for kind in kinds if type(kind) is not _Static)
        shapes = [jax.ShapeDtypeStruct(*kind[:2], weak_type=kind[2]) for kind in arrays]
        with compiling_notice():
            return _jitted(function, structure, kinds, threaded).lower(*shapes).compile()

    key = cache_key(function, structure, kinds, threaded, _CPU_OPTIONS, device=device)
    return compiled() if key is None else _cache.cached(key, device, compiled)


def _jitted(function: Function, structure: Any, kinds: tuple, threaded: bool) -> Any:
    """A new function each time, so that JAX's caches of it die with it."""

    @full_precision
    def on_leaves(*arrays: Any) -> Any:
        given = iter(arrays)
        leaves = (kind.value if type(kind) is _Static else next(given) for kind in kinds)
        return function(*structure.unflatten(leaves))

    on_leaves.__name__ = function.__name__
    options = dict(compiler_options())
    if not threaded and "xla_disable_hlo_passes" in options:
        options["xla_disable_hlo_passes"] += ",cpu-parallel-task-assigner"
    return jax.jit(on_leaves, compiler_options=options)


@functools.cache
def compiler_options() -> dict[str, Any]:
    """Those of `_CPU_OPTIONS` that this XLA knows. They only affect the speed."""
    if not on_cpu():
        return {}
    if _accepted(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepted({name: value})}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
