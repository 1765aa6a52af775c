"""Holding the process's BLAS to one thread while something else needs the cores."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_LOCK = threading.Lock()
_holders: list[Any] = []  # the same limiter, once for each caller that is inside


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The first caller in lowers the limit, and the last one out restores it."""
    with _LOCK:
        _holders.append(_holders[0] if _holders else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            limiter = _holders.pop()
            if not _holders:
                limiter.restore_original_limits()


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  # JAX's factorizations run on SciPy's own BLAS
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
