"""A progress bar for a compiled path. It is the core's only host callback."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from nonconvex_ag.core.numerics import over_batch

Tick = Callable[[Int[Array, ""], PyTree], None]


def no_tick(fits: Int[Array, ""], anchor: PyTree) -> None:
    """The `Tick` of a path with no bar."""


def progress_ticks(count: int, inputs: PyTree) -> Tick:
    """``tick(fits, anchor)`` counts fits toward ``count``, for each member of a batch.

    A vmap that maps any of ``inputs`` makes a batch, and ``anchor`` must depend on them all.
    """
    bar = _Bar()
    total = over_batch(jnp.sum, jnp.int32(count), jax.lax.stop_gradient(inputs))
    jax.debug.callback(bar.expect, total)
    return lambda fits, anchor: jax.debug.callback(bar.advance, over_batch(jnp.sum, fits, anchor))


class _Bar:
    """It opens at each run of the program, and closes once all the fits are counted."""

    def __init__(self) -> None:
        self._bar: Any = None

    def expect(self, total: Any) -> None:
        self._open().total += int(total)
        self.advance(0)

    def advance(self, fits: Any) -> None:
        if self._bar is None and fits == 0:
            return
        self._open().update(int(fits))
        if 0 < self._bar.total <= self._bar.n:
            self._bar.close()
            self._bar = None

    def _open(self) -> Any:
        from tqdm import tqdm

        if self._bar is None:
            self._bar = tqdm(total=0, desc="ag_path", unit="fit")
        return self._bar
