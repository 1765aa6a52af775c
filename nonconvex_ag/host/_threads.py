"""Sharing the cores between BLAS, XLA and threads of our own."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

_HELD = threading.Lock()


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def one_blas_thread(wanted: bool = True) -> Iterator[None]:
    """Lower the limit, and restore it. While one caller does so, others leave it alone."""
    if not wanted or not _HELD.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _HELD.release()


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  # JAX's factorizations run on SciPy's own BLAS
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def threads(count: int) -> ThreadPoolExecutor:
    """Workers on the caller's default device, which JAX sets for one thread alone."""
    device, own = jax.default_device.value, threading.local()

    def enter() -> None:
        own.context = jax.default_device(device)  # it ends with the thread
        own.context.__enter__()

    return ThreadPoolExecutor(count, initializer=enter)
