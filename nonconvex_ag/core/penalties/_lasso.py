"""The lasso."""

from typing import TYPE_CHECKING, Any

from nonconvex_ag.core.penalties._base import Penalty


class L1(Penalty):
    """The lasso, ``lam * |x|``. See `Penalty` for weights, ridge, groups and bounds.

    >>> import jax.numpy as jnp
    >>> float(L1(0.5)(jnp.array([1.0, -3.0])))
    2.0
    """

    if TYPE_CHECKING:
        lam: Any = 1.0
