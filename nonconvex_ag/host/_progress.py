"""The progress bar of long work."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def progress_bar(
    total: int, label: str, show: bool | None, unit: str = "fit"
) -> Iterator[Callable[[], Any]]:
    """Yield a function to call after each unit of work.

    With ``show=None`` the bar appears after two seconds, and only where someone is watching.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, unit=unit, leave=bool(show), delay=0 if show else 2) as bar:
        yield bar.update
