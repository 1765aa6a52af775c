"""Sharing the cores between BLAS, XLA and threads of our own."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import jax

from nonconvex_ag.host._sharing import Party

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


def in_threads(
    work: Callable[[Any, Callable[[], Any]], Any],
    jobs: Sequence,
    count: int,
    tick: Callable[[], Any],
    together: bool = False,
) -> list:
    """``work(job, tick)`` for each job, on ``count`` threads, which may share passes ``together``.

    After an error or Ctrl-C, nobody waits for the others. They end at their next ``tick``.
    """
    over, party = threading.Event(), Party(len(jobs), count)

    def tick_or_end() -> None:
        if over.is_set():
            raise CancelledError
        tick()

    def run(job: Any) -> Any:
        with party.member() if together else contextlib.nullcontext():
            return work(job, tick_or_end)

    with one_blas_thread(count > 1):
        executor = threads(count)
        try:
            return list(executor.map(run, jobs))
        finally:
            over.set()
            party.close()
            executor.shutdown(wait=False, cancel_futures=True)
