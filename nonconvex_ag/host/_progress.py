"""Telling whoever is watching that the work is long."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

_LONG = 2.0  # seconds
_NOTICE = (
    "nonconvex_ag is compiling for data of this kind and size. It keeps what it can on disk, so "
    "that later runs start sooner."
)
_compiled_for = 0.0  # seconds, in this process


@contextlib.contextmanager
def progress_bar(
    total: int, label: str, show: bool | None, unit: str = "fit"
) -> Iterator[Callable[..., Any]]:
    """Yield a function to call after each unit of work.

    With ``show=None`` the bar appears after two seconds, and only where someone is watching.
    """
    if not (_is_watched() if show is None else show):
        yield lambda count=1: None
        return
    from tqdm import tqdm

    with tqdm(
        total=total, desc=label, unit=unit, leave=bool(show), delay=0 if show else _LONG
    ) as bar:
        yield bar.update


@contextlib.contextmanager
def compiling_notice() -> Iterator[None]:
    """Say so once, at the moment when this process's compiling has become long."""
    global _compiled_for
    timer = threading.Timer(_LONG - _compiled_for, print, [_NOTICE], {"file": sys.stderr})
    timer.daemon, start = True, time.monotonic()
    if _compiled_for < _LONG and _is_watched():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
        _compiled_for += time.monotonic() - start


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
