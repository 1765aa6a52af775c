"""The options of `ag_solve` and `ag_path`, checked once."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from nonconvex_ag.core import penalties
from nonconvex_ag.core.losses import LinearLoss, Loss
from nonconvex_ag.core.methods import AdaptiveAG, Method
from nonconvex_ag.core.newton import NewtonAG
from nonconvex_ag.core.numerics import (
    Requirement,
    above,
    as_number,
    enforce,
    is_concrete,
    nonnegative,
    on_accelerator,
)
from nonconvex_ag.core.penalties import Penalty

_MOST_STEPS = 2**27  # ten times as many still fit in 32 bits


class Settings(NamedTuple):
    """The numbers that are arrays compile nothing when they change.

    Attributes:
        max_active: Known while tracing if it is an int, which spares compiling for larger models.
        lockstep: Whether the device is an accelerator.
    """

    method: Method | None
    lipschitz: Any
    rtol: Any
    atol: Any
    max_steps: Any
    history_length: int | None
    standardize: bool
    max_active: Any
    progress: bool
    lockstep: bool

    @classmethod
    def checked(
        cls,
        *,
        method: Any = None,
        lipschitz: Any = None,
        rtol: Any = 1e-4,
        atol: Any = None,
        max_steps: Any = 10_000,
        history: Any = False,
        standardize: Any = False,
        max_active: Any = None,
        progress: Any = False,
    ) -> "Settings":
        """Raise for whatever is known to be wrong, before jit hides its value."""
        if not isinstance(method, Method | None):
            raise TypeError(f"method is {method!r}, but must be an instance, such as AdaptiveAG().")
        if history and not is_concrete(max_steps):
            raise TypeError(
                "With history=True, max_steps is the history's length: do not trace it."
            )
        lipschitz, rtol, atol, steps = jax.tree.map(as_number, (lipschitz, rtol, atol, max_steps))
        rest = bool(standardize), max_active, bool(progress), on_accelerator()
        settings = cls(method, lipschitz, rtol, atol, steps, None, *rest)
        enforce(settings.requirements())
        return settings._replace(
            history_length=min(int(max_steps), _MOST_STEPS) if history else None,
            max_active=int(max_active) if _is_known(max_active) else max_active,
        )

    def requirements(self) -> Iterator[Requirement]:
        yield above("lipschitz", self.lipschitz, 0)
        yield nonnegative("rtol", self.rtol)
        yield nonnegative("atol", self.atol)
        yield whole("max_steps", self.max_steps, 0)
        yield whole("max_active", self.max_active, 0)

    @property
    def step_limit(self) -> jax.Array:
        return jnp.minimum(jnp.asarray(self.max_steps, float), _MOST_STEPS).astype(jnp.int32)

    def method_for(self, loss: Loss, penalty: Penalty) -> Method:
        """The one that was named, or else the default."""
        if self.method is not None:
            return self.method
        on_the_loss = self.history_length is not None or self.lipschitz is not None
        if on_the_loss or not (isinstance(loss, LinearLoss) and penalties.is_entrywise(penalty)):
            return AdaptiveAG()
        # Across devices, steps on the loss itself exchange one sum each, and gather nothing.
        return AdaptiveAG() if is_sharded(loss) else NewtonAG()


def whole(name: str, value: Any, least: int) -> Requirement:
    def holds(v: Any) -> Any:
        return (v >= least) & (v < np.inf) & (v.round() == v)

    return Requirement(name, value, holds, f"a whole number, at least {least}")


def is_sharded(values: Any) -> bool:
    """Whether any of these arrays may lie on several devices. Idle devices do not count."""
    arrays = [leaf for leaf in jax.tree.leaves(values) if isinstance(leaf, jax.Array)]
    meshes = [jax.typeof(leaf).sharding.mesh for leaf in arrays]
    return any(mesh.size > 1 for mesh in [*meshes, jax.sharding.get_abstract_mesh()])


def _is_known(value: Any) -> bool:
    return value is not None and is_concrete(value)
