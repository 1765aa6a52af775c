"""Running compiled code from a host loop: buffers, shapes, and bounds on memory."""

import functools
import importlib
import math
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import jax
import numpy as np

# Measured on working sets. Splitting short sums into trees only multiplies kernels, and Eigen
# multiplies a few rows by a large matrix faster than YNNPACK does.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_cpu_experimental_ynn_fusion_type": "",
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` in 64-bit mode, to take and return NumPy arrays.

    Unlike ``jax.jit`` it forgets all but the latest shapes, so memory stays bounded in a process
    that fits many data sets. Products are at full precision: a GPU's TF32 would void the bounds
    that the certificate rests on.
    """

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, _jitted(function, structure, shapes)(*leaves))

    return call


@functools.lru_cache(maxsize=96)
def _jitted(function: Callable[..., Any], structure: Any, _shapes: tuple) -> Callable[..., Any]:
    return jax.jit(_flat(function, structure), compiler_options=_compiler_options())


def _flat(function: Callable[..., Any], structure: Any) -> Callable[..., Any]:
    """A new function each time, so that JAX's caches of it die with it."""

    def on_leaves(*leaves: Any) -> Any:
        with jax.default_matmul_precision("highest"):
            return function(*structure.unflatten(leaves))

    on_leaves.__name__ = function.__name__
    return on_leaves


@functools.cache
def _compiler_options() -> dict[str, str] | None:
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: (), compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:  # a later XLA may drop an option; they only affect speed
        return None
    return _CPU_OPTIONS


def buffer(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Zeros aligned to 64 bytes, which XLA's CPU backend reads in place instead of copying."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(array: np.ndarray, length: int, fill: Any = 0) -> np.ndarray:
    """``array`` with its first axis extended to ``length``."""
    result = buffer((length, *array.shape[1:]), array.dtype)
    result[: len(array)] = array
    if fill:
        result[len(array) :] = fill
    return result


def bucket(size: int, per_octave: int = 1, least: int = 16) -> int:
    """Round up to one of a few sizes, so that similar problems share compiled code."""
    size = max(int(size), least)
    step = max(1, 2 ** ((size - 1).bit_length() - 1) // per_octave)
    return -(-size // step) * step


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Refuse an allocation of ``size`` bytes that would not fit."""
    if size < 2**28:
        return
    import psutil

    available = psutil.virtual_memory().available
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (limit := container.read_text().strip()).isdigit():
        available = min(available, int(limit))
    if size > available:
        raise MemoryError(
            f"{purpose} needs {size / 1e9:,.1f} GB of memory, but {available / 1e9:,.1f} GB is "
            f"available. {remedy}"
        )


def import_extra(module: str, package: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {package}, which the '{extra}' extra provides: pip install {package}"
        ) from error
