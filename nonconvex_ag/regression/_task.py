"""What the host asks of a descent, and what it gets back."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int


class Tolerance(NamedTuple):
    """A column's KKT residual may be ``relative * lam`` plus what rounding alone can cause."""

    relative: Any
    gradient_scale: Any
    curvature: Any

    def floor(self, x: Any, norm: Any) -> Any:
        """That rounding, for a column of norm 1, at each fit ``x`` on columns with ``norm``."""
        size = (abs(x) * norm[(None,) * (x.ndim - norm.ndim)]).sum(tuple(range(-norm.ndim, 0)))
        return 4e-14 * (self.gradient_scale + self.curvature * size)


class Ending(NamedTuple):
    """A fit with more active slots than this, or a lower value, is the last of its batch."""

    max_active: Any = np.float64(np.inf)
    least_value: Any = np.float64(-np.inf)


class Task(NamedTuple):
    """Solve ``lambdas[:count]`` in turn, from ``x`` and with a first step of ``omega``.

    Attributes:
        norm: Of each slot's column. Those of norm 0 never move, and nor do any from ``extent`` on.
        patience: Bounds on the steps for one lambda. Between them, it gets about as many as cost
            what turning to Newton would.
        blank: Zeros, as many as the slots that can be free at once.
    """

    lambdas: Float[Any, "fits"]
    count: Int[Any, ""]  # type: ignore[assignment]
    x: Float[Any, "slots *classes"]
    omega: Float[Any, ""]
    norm: Float[Any, "slots *ones"]
    extent: Int[Any, ""]
    patience: Float[Any, "2"]
    blank: Int[Any, "width"]


class Fits(NamedTuple):
    """One row a lambda. ``kkt`` is over the working set."""

    x: Float[Any, "fits slots *classes"]
    value: Float[Any, "fits"]
    kkt: Float[Any, "fits"]
    steps: Int[Any, "fits"]


class Descent(NamedTuple):
    """``fits[:solved]`` are stationary. If ``solved < end``, ``fits[solved]`` is unfinished.

    Then either it ran out of patience, or ``wanted`` slots cannot all be free at once.
    """

    fits: Fits
    solved: Int[Any, ""]
    end: Int[Any, ""]
    omega: Float[Any, ""]
    wanted: Int[Any, ""]
