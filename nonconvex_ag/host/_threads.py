"""Holding the process's BLAS to one thread while something else needs the cores."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_HELD = threading.Lock()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Lower the limit, and restore it. While one caller does so, others leave it alone."""
    if not _HELD.acquire(blocking=False):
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
