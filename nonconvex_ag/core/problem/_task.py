"""One path to fit, as a method sees it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree, Scalar

from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.numerics import when
from nonconvex_ag.core.penalties import Penalty
from nonconvex_ag.core.problem._certificate import Tolerance
from nonconvex_ag.core.problem._ending import Ending
from nonconvex_ag.core.problem._grid import Grid, least_lambda
from nonconvex_ag.core.problem._progress import Tick
from nonconvex_ag.core.problem._solution import Outcome

_NULL_SHARE = 10  # a null fit that is only a start gets the steps of a fit, divided by this


class Path(NamedTuple):
    """A path so far. ``fits`` has a row for each of ``lambdas``, and ``fits[:done]`` are final.

    Row 0 is the *null fit*, of the free entries alone. It gives ``top``, which is ``lambda_max``,
    and a start from which the first penalized entry enters no sooner than it should.
    """

    fits: Outcome
    lambdas: Float[Array, "rows"]
    top: Scalar
    done: Int[Array, ""]
    ended: Bool[Array, ""]


class Task(NamedTuple):
    """What to fit.

    Attributes:
        loss: As the caller gave it, with its ``args``.
        wants_null: Whether the null fit takes any steps. If not, the path starts from ``x0``.
        redundant: A mask of the entries that stay at zero unless they are needed, or None.
        near: A cheaper form of the loss, whose rounding is least near a given point.
    """

    loss: Loss
    args: tuple
    penalty: Penalty
    x0: PyTree
    grid: Grid
    tolerance: Tolerance
    max_steps: Int[Array, ""]
    wants_null: Any
    redundant: PyTree
    ending: Ending
    tick: Tick
    lockstep: bool
    lipschitz: Any
    history_length: int | None
    near: Callable[[PyTree], Loss] | None

    def value(self, x: PyTree) -> Scalar:
        return self.loss(x, *self.args)

    @property
    def needs_top(self) -> bool:
        return self.grid.derived > 0 or self.grid.size == 0

    def begun(self, blank: Outcome, spare: int = 0) -> Path:
        """An empty path of fits like ``blank``, with ``spare`` rows after the last."""
        rows, top = 1 + self.grid.size + spare, jnp.zeros_like(blank.kkt)
        fits = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (rows, *leaf.shape)), blank)
        return Path(fits, self._lambdas(top, rows), top, jnp.int32(0), jnp.array(False))

    def unfinished(self, path: Path) -> Bool[Array, ""]:
        return (path.done <= self.grid.size) & ~path.ended

    def steps_allowed(self, path: Path) -> Int[Array, ""]:
        for_null = self.max_steps if self.needs_top else self.max_steps // _NULL_SHARE
        return jnp.where(path.done > 0, self.max_steps, jnp.where(self.wants_null, for_null, 0))

    def null_value(self, path: Path) -> Scalar:
        return jnp.where(self.wants_null & (path.done > 0), path.fits.value[0], jnp.nan)

    def advanced(self, path: Path, count: Any, last: Outcome, gradient: Any) -> Path:
        """After ``count`` more fits became final, up to ``last``. ``gradient()`` is the loss's."""
        done, lam = path.done + count, path.lambdas[path.done + count - 1]
        stalled, ends = self.ending.judge(lam, last, self.null_value(path))
        stalled, ends = stalled & (count > 0), ends & (count > 0)
        rows = jnp.arange(len(path.lambdas), dtype=jnp.int32)
        fits = path.fits._replace(diverged=path.fits.diverged | (stalled & (rows == done - 1)))
        if self.needs_top:

            def found(_: Any) -> tuple[Array, Scalar]:
                top = least_lambda(self.penalty, last.x, gradient())
                return self._lambdas(top, len(rows)), top

            first = (path.done == 0) & (count > 0)
            lambdas, top = when(first, found, (path.lambdas, path.top), self.lockstep)
            path = path._replace(lambdas=lambdas, top=top)
        shown = jnp.where(ends, self.grid.size + 1, jnp.maximum(done, 1)) - jnp.maximum(
            path.done, 1
        )
        self.tick(jnp.where(self.unfinished(path), shown, 0), last.x)
        return path._replace(fits=fits, done=done, ended=ends)

    def _lambdas(self, top: Scalar, rows: int) -> Float[Array, "rows"]:
        lambdas = self.grid.lambdas(top)
        return jnp.pad(lambdas, (0, rows - len(lambdas)), constant_values=1)
