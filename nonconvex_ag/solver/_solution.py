"""What a solve returns."""

import enum
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree


class Status(enum.IntEnum):
    """Why a solve ended. Compare ``sol.status`` with these."""

    CONVERGED = 0
    MAX_STEPS = 1
    NON_FINITE = 2
    INVALID_ARGUMENT = 3


_MESSAGES = {
    Status.CONVERGED: "converged",
    Status.MAX_STEPS: (
        "stopped above the tolerance; raise max_steps, use float64 or NewtonAG, or rescale the data"
    ),
    Status.NON_FINITE: "the loss or its gradient is not finite; check the data, x0 and lipschitz",
    Status.INVALID_ARGUMENT: "a traced hyperparameter, label or weight is out of its range",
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
    """Where a search ended, before derivatives are attached. The fields are `Solution`'s."""

    x: PyTree
    objective: Float[Array, "*batch"]
    kkt: Float[Array, "*batch"]
    tolerance: Float[Array, "*batch"]
    num_steps: Int[Array, "*batch"]
    history: History | None = None

    def status(self, valid: Bool[Array, "*batch"]) -> Int[Array, "*batch"]:
        code = jnp.where(self.kkt > self.tolerance, Status.MAX_STEPS.value, Status.CONVERGED.value)
        code = jnp.where(jnp.isfinite(self.kkt), code, Status.NON_FINITE.value)
        return jnp.int32(jnp.where(valid, code, Status.INVALID_ARGUMENT.value))


class Solution(eqx.Module):
    """The result of `ag_solve`. Under `ag_path` or vmap, every field gains a leading axis.

    Attributes:
        x: The proximal point ``x_ag``, with exact zeros.
        objective: The loss plus the penalty at ``x``.
        kkt: The max-norm distance, at ``x``, from minus the loss's gradient to the penalty's
            subdifferential.
        tolerance: Each entry's residual had to meet ``atol + rtol * lam`` in its own scale. This is
            the least such limit that was missed, or else the largest.
        num_steps: The steps taken.
        status: A `Status`, as an integer array.
        history: A `History`, if one was asked for.
        aux: With ``has_aux=True``, the loss's second value at ``x``.
    """

    x: PyTree
    objective: Float[Array, "*batch"]
    kkt: Float[Array, "*batch"]
    tolerance: Float[Array, "*batch"]
    num_steps: Int[Array, "*batch"]
    status: Int[Array, "*batch"]
    history: History | None
    aux: PyTree = None

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        """Whether ``kkt <= tolerance``."""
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
