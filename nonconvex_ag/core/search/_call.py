"""Between the caller's arguments and a compiled search, and back."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from nonconvex_ag.core import losses, penalties
from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.numerics import (
    as_floats,
    as_pairs,
    complex_flags,
    full_precision,
    refuse_if_forked,
)
from nonconvex_ag.core.penalties import Penalty
from nonconvex_ag.core.problem import Solution
from nonconvex_ag.core.search._leaves import Restated, split
from nonconvex_ag.core.search._settings import Settings


class Call(NamedTuple):
    """The checked arguments of `Search`, all of real arrays."""

    loss: Loss
    penalty: Penalty
    args: tuple
    x0: PyTree
    settings: Settings

    @classmethod
    def checked(
        cls,
        loss: Loss,
        penalty: PyTree,
        x0: PyTree,
        *,
        args: Any = (),
        has_aux: bool = False,
        **options: Any,
    ) -> "Call":
        refuse_if_forked()
        known = ["args", "has_aux", *Settings.checked.__kwdefaults__]  # type: ignore[misc]
        for name in options.keys() - known:
            raise TypeError(f"{name} is not an option here. The options are {', '.join(known)}.")
        settings = Settings.checked(**options)
        if not isinstance(args, tuple | list):
            raise TypeError(f"args is a {type(args).__name__}, but must be a tuple: args=(value,).")
        fitted, constants = split(x0, lambda x: loss(x, *args))
        if not jax.tree.leaves(fitted):
            raise ValueError(f"x0 is {x0!r}, which holds no array.")
        fitted = as_floats(fitted)
        penalty, flags = penalties.as_penalty(penalty, fitted), complex_flags(fitted)
        if jax.tree.leaves(constants) or any(flags) or has_aux:
            loss = Restated(loss, constants, flags, bool(has_aux))
        if settings.standardize and not losses.is_built_in(loss):
            raise TypeError(
                "standardize=True needs a built-in loss, such as LeastSquares(X, y), whose columns "
                "it can see. For your own, standardize the data yourself."
            )
        return cls(loss, penalty, tuple(args), as_pairs(fitted), settings)

    def run(self, program: Callable, *rest: Any) -> Any:
        """``program(*self, *rest)``, with a `Solution` given the form of the caller's ``x0``."""
        # jit would compile Python's floats in.
        traced = jax.tree.map(lambda leaf: jnp.asarray(leaf) if type(leaf) is float else leaf, self)
        with contextlib.ExitStack() as stack:
            if self.settings.history_length is not None:  # it is NaN after its last step
                stack.enter_context(jax.debug_nans(False))
            if (mesh := _unset_mesh((self, rest))) is not None:
                stack.enter_context(jax.sharding.use_abstract_mesh(mesh))
            result = program(*traced, *rest)
            return self._restored(result) if isinstance(result, Solution) else result

    def _restored(self, solution: Solution) -> Solution:
        loss = self.loss
        if not isinstance(loss, Restated):
            return solution

        @full_precision
        def aux_at(x: PyTree) -> PyTree:
            return loss.aux(x, *self.args) if loss.has_aux else None

        aux = (eqx.filter_vmap(aux_at) if solution.kkt.ndim else aux_at)(solution.x)
        ranks = tuple(getattr(leaf, "ndim", 0) for leaf in jax.tree.leaves(loss.whole(self.x0)))
        return dataclasses.replace(solution, x=loss.whole(solution.x), aux=aux, _ranks=ranks)


def _unset_mesh(values: PyTree) -> Any:
    """The mesh of an explicitly sharded array, if the caller has set none. JAX then needs it."""
    if not jax.sharding.get_abstract_mesh().empty:
        return None
    arrays = (leaf for leaf in jax.tree.leaves(values) if isinstance(leaf, jax.Array))
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in arrays)
    return next((mesh for mesh in meshes if mesh.explicit_axes), None)
