"""What a solve returns."""

import dataclasses
import enum
import numbers
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from nonconvex_ag.core.numerics import is_concrete, tree

_SHOWN = 12  # of a longer array, only the ends are printed


class Status(enum.IntEnum):
    """Why a solve ended. Compare ``sol.status`` with these."""

    CONVERGED = 0
    MAX_STEPS = 1
    NON_FINITE = 2
    INVALID_ARGUMENT = 3
    DIVERGED = 4
    SKIPPED = 5


_MESSAGES = {
    Status.CONVERGED: "converged",
    Status.MAX_STEPS: (
        "stopped above the tolerance; raise max_steps, use float64 or NewtonAG, or rescale the data"
    ),
    Status.NON_FINITE: "the loss or its gradient is not finite; check the data, x0 and lipschitz",
    Status.INVALID_ARGUMENT: "a traced hyperparameter, label or weight is out of its range",
    Status.DIVERGED: (
        "diverged: the objective has no minimum, as on separated classes; add a ridge term or "
        "bounds, or raise lambda"
    ),
    Status.SKIPPED: "skipped: the path had ended, at max_active or at saturation",
}


class History(NamedTuple):
    """One entry a step, and NaN after the last.

    Attributes:
        objective: The objective at ``x_md``, where the step took its gradient.
        residual: The max-norm of the gradient mapping, ``(x_md - x_ag) / omega``.
        step_size: ``omega``.
    """

    objective: Float[Array, "*batch max_steps"]
    residual: Float[Array, "*batch max_steps"]
    step_size: Float[Array, "*batch max_steps"]


class Outcome(NamedTuple):
    """Where a search ended, before derivatives are attached. ``value`` is the loss there."""

    x: PyTree
    value: Float[Array, "*batch"]
    objective: Float[Array, "*batch"]
    kkt: Float[Array, "*batch"]
    tolerance: Float[Array, "*batch"]
    num_steps: Int[Array, "*batch"]
    diverged: Bool[Array, "*batch"]
    history: History | None = None

    @classmethod
    def blank(cls, x: PyTree, history_length: int | None = None) -> "Outcome":
        zero, history = jnp.zeros((), tree.scalar_dtype(x)), None
        if history_length is not None:
            history = History(*[jnp.full(max(history_length, 1), jnp.nan, zero.dtype)] * 3)
        return cls(x, zero, zero, zero, zero, jnp.int32(0), jnp.array(False), history)

    @property
    def certified(self) -> Bool[Array, "*batch"]:
        return self.kkt <= self.tolerance

    def status(self, valid: Array, skipped: Array) -> Int[Array, "*batch"]:
        code: Any = Status.CONVERGED.value
        for applies, status in (
            (~self.certified, Status.MAX_STEPS),
            (~jnp.isfinite(self.kkt), Status.NON_FINITE),
            (self.diverged, Status.DIVERGED),
            (skipped, Status.SKIPPED),
            (~valid, Status.INVALID_ARGUMENT),
        ):
            code = jnp.where(applies, jnp.int32(status.value), code)
        return code


class Solution(eqx.Module):
    """The result of `ag_solve`. Under `ag_path` or vmap, every field gains a leading axis.

    ``sol[k]`` takes one member of a path or a batch. A slice, a mask or a tuple takes several.

    Attributes:
        x: The proximal point ``x_ag``, with exact zeros. Where a path had ended, its last fit.
        objective: The loss plus the penalty at ``x``.
        kkt: The max-norm distance, at ``x``, from minus the loss's gradient to the penalty's
            subdifferential.
        tolerance: Each entry's residual had to meet ``atol + rtol * lam`` in its own scale. This is
            the least such limit that was missed, or else the largest.
        num_steps: The steps taken, less any that first fitted the free entries.
        status: A `Status`, as an integer array.
        history: A `History`, if one was asked for.
        aux: With ``has_aux=True``, the loss's second value at ``x``.
        lam: The lambda.
        method: The method that was used.
    """

    x: PyTree
    objective: Float[Array, "*batch"]
    kkt: Float[Array, "*batch"]
    tolerance: Float[Array, "*batch"]
    num_steps: Int[Array, "*batch"]
    status: Int[Array, "*batch"]
    history: History | None
    aux: PyTree = None
    lam: Float[Any, "*batch"] = None
    method: Any = eqx.field(default=None, static=True)
    # The axes of each leaf of x0. One that is not fitted gains none along a path.
    _ranks: tuple[int, ...] | None = eqx.field(default=None, static=True)

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        """Whether ``kkt <= tolerance``, and nothing showed that the objective has no minimum."""
        return self.status == Status.CONVERGED.value

    @property
    def message(self) -> str:
        """The status in words, with counts for a batch. Not available while tracing."""
        codes, counts = np.unique(np.asarray(self.status), return_counts=True)
        if counts.sum() == 1:
            return _MESSAGES[Status(codes[0])]
        return ". ".join(
            f"{count} of {counts.sum()}: {_MESSAGES[Status(code)]}"
            for code, count in zip(codes, counts, strict=True)
        )

    def __getitem__(self, index: Any) -> "Solution":
        shape, index = jnp.shape(self.status), index if isinstance(index, tuple) else (index,)
        if any(each is Ellipsis or each is None for each in index) or len(index) > len(shape):
            raise IndexError(f"The solution has shape {shape}, so {index} cannot index it.")
        for each, size in zip(index, shape, strict=False):
            if isinstance(each, numbers.Integral) and not -size <= int(each) < size:
                raise IndexError(f"The index is {each}, but the solution has {size} members.")
        index = tuple(np.asarray(each) if isinstance(each, list) else each for each in index)

        def part(leaf: Any, rank: int = 0) -> Any:
            if not eqx.is_array(leaf) or leaf.ndim == rank:
                return leaf
            if (missing := len(shape) + rank - leaf.ndim) > 0:  # the path's axis
                own = leaf.shape[leaf.ndim - rank :]
                leaf = leaf.reshape(shape[:-missing] + (1,) * missing + own)
                leaf = jnp.broadcast_to(leaf, shape + own)
            return jnp.asarray(leaf)[index]

        leaves, structure = jax.tree.flatten(self.x)
        x = jax.tree.unflatten(structure, map(part, leaves, self._ranks or [0] * len(leaves)))
        return dataclasses.replace(jax.tree.map(part, dataclasses.replace(self, x=None)), x=x)

    def __repr__(self) -> str:
        if not (eqx.is_array(self.status) and is_concrete(self.status)):
            return eqx.tree_pformat(self)
        names = "lam", "x", "objective", "kkt", "num_steps", "aux"
        rows = [
            _row(name + jax.tree_util.keystr(place), leaf)
            for name in names
            for place, leaf in jax.tree.leaves_with_path(getattr(self, name))
            if eqx.is_array_like(leaf)
        ]
        method = "" if self.method is None else f" by {type(self.method).__name__}"
        shape = f", of shape {self.status.shape}" if self.status.ndim else ""
        return "\n".join([f"Solution{method}{shape}: {self.message}", *rows])

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles from earlier releases lack the last fields."""
        vars(self).update(dict.fromkeys(("aux", "lam", "method", "_ranks")), **state)


def _row(name: str, value: Any) -> str:
    label = f"  {name}: "
    if not is_concrete(value) or jax.dtypes.issubdtype(jnp.result_type(value), jax.dtypes.prng_key):
        return label + eqx.tree_pformat(value)
    form = {"float_kind": lambda number: f"{float(number) + 0.0:.4g}"}
    options: Any = {"threshold": _SHOWN, "max_line_width": 100, "formatter": form}
    return label + np.array2string(np.asarray(value), prefix=label, **options)
