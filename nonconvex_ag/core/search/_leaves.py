"""Which leaves of ``x0`` are fitted, and the caller's loss as a function of those alone."""

import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree, Scalar

from nonconvex_ag.core.numerics import Params, from_pairs, is_concrete


class Restated(eqx.Module):
    """A loss of the fitted leaves alone, with complex ones as pairs, that gives only its value."""

    loss: Any
    constants: PyTree
    flags: tuple[bool, ...] = eqx.field(static=True)
    has_aux: bool = eqx.field(static=True)

    def __call__(self, x: PyTree, *args: Any) -> Scalar:
        result = self.loss(self.whole(x), *args)
        if self.has_aux and not (isinstance(result, tuple | list) and len(result) == 2):
            raise ValueError("has_aux is True, so the loss must return a pair: (value, aux).")
        return result[0] if self.has_aux else result

    def whole(self, x: PyTree) -> PyTree:
        """``x`` in the form of the caller's ``x0``."""
        return eqx.combine(from_pairs(x, self.flags), self.constants)

    def aux(self, x: PyTree, *args: Any) -> PyTree:
        return self.loss(self.whole(x), *args)[1]


def split(x0: PyTree, loss: Callable[[PyTree], Any]) -> tuple[PyTree, PyTree]:
    """The leaves to fit and the constants, each with None in the other's places.

    The answer must be the same under jit, which turns a Python number into an array of weak type.
    So it rests on dtypes and weak types, and on no value. Floating-point arrays are fitted. So are
    Python's numbers, but in an Equinox module they are settings. Beside floats, other arrays are
    counters, indices or masks; with no floats, they are a way to write a start.
    """
    has_floats = any(map(_is_inexact, jax.tree.leaves(x0)))

    def decide(place: tuple, leaf: Any) -> bool:
        name, nodes = f"x0{jax.tree_util.keystr(place)}", list(_ancestors(x0, place))
        if not eqx.is_array_like(leaf) or any(isinstance(node, Params) for node in nodes):
            return eqx.is_array_like(leaf)
        inexact = _is_inexact(leaf)
        if not _is_weak_scalar(leaf):
            return inexact or not (has_floats or _is_flag(leaf))
        if any(isinstance(node, eqx.Module) for node in nodes):
            return inexact and _is_parameter(name, leaf, _annotation(nodes[-1], place[-1]))
        if has_floats and not inexact and _is_known_array(leaf) and np.asarray(leaf) != 0:
            raise TypeError(
                f"{name} is jnp.array({leaf}), which under jit looks like a Python number, and "
                f"those are fitted. Write jnp.int32({leaf}) to keep it, or {leaf}.0 to fit it."
            )
        return True

    fitted = jax.tree.map_with_path(decide, x0)
    _refuse_whole_starts(x0, fitted, loss)
    return eqx.partition(x0, fitted)


def _ancestors(node: PyTree, place: tuple) -> Iterator[Any]:
    """The nodes above the leaf at ``place``, from the root down."""
    for key in place:
        yield node
        children = jax.tree.leaves_with_path(node, lambda each, node=node: each is not node)
        node = next(child for (own,), child in children if own == key)


def _is_inexact(leaf: Any) -> bool:
    return isinstance(leaf, float | complex) or eqx.is_inexact_array(leaf)


def _is_weak_scalar(leaf: Any) -> bool:
    """Whether it is a Python number, or what jit makes of one."""
    weak = type(leaf) in (int, float, complex) or getattr(leaf, "weak_type", False)
    return weak and jnp.ndim(leaf) == 0


def _is_flag(leaf: Any) -> bool:
    return jnp.ndim(leaf) == 0 and jnp.result_type(leaf) == jnp.dtype(bool)


def _is_known_array(leaf: Any) -> bool:
    return eqx.is_array(leaf) and is_concrete(leaf)


def _annotation(parent: Any, key: Any) -> str:
    fields = dataclasses.fields(parent) if dataclasses.is_dataclass(parent) else ()
    return next((str(f.type) for f in fields if f.name == getattr(key, "name", None)), "")


def _is_parameter(name: str, leaf: Any, annotation: str) -> bool:
    """For a float of weak type in a module. Under jit only its field's annotation can tell."""
    setting = re.search(r"\b(float|int|complex)\b", annotation) is not None
    parameter = re.search(r"Array|ndarray", annotation) is not None
    if parameter and not setting:
        return True
    if not eqx.is_array(leaf):
        return False
    if setting and not parameter and not is_concrete(leaf):
        return False
    if _is_known_array(leaf) and (parameter or not setting):
        return True
    raise TypeError(
        f"{name} is a scalar of weak type in a module, so it may be a Python float, which is kept, "
        "or an array, which is fitted. Annotate its field as float or as jax.Array, to match it."
    )


def _refuse_whole_starts(x0: PyTree, fitted: PyTree, loss: Callable[[PyTree], Any]) -> None:
    """Raise for an integer array that looks like a start, and that the loss uses as a number."""
    leaves, structure = jax.tree.flatten(x0)
    places = [place for place, _ in jax.tree.leaves_with_path(x0)]
    alone = not any(eqx.is_inexact_array(leaf) and not _is_weak_scalar(leaf) for leaf in leaves)
    for k, (leaf, chosen) in enumerate(zip(leaves, jax.tree.leaves(fitted), strict=True)):
        if chosen or not _is_known_array(leaf) or not jnp.issubdtype(leaf.dtype, jnp.integer):
            continue
        in_module = any(isinstance(node, eqx.Module) for node in _ancestors(x0, places[k]))
        if in_module or (np.any(np.asarray(leaf)) and not alone):
            continue

        def at(value: Any, k: int = k) -> Any:
            return jax.tree.leaves(
                loss(jax.tree.unflatten(structure, [*leaves[:k], value, *leaves[k + 1 :]]))
            )

        if _has_slope(at, jnp.asarray(leaf, float)):
            raise TypeError(
                f"x0{jax.tree_util.keystr(places[k])} has dtype {leaf.dtype}, so beside floats it "
                "would be kept as a counter, but it looks like a start, and the loss uses it as a "
                "number. To fit it, make it a float. To keep it, pass it in args."
            )


def _has_slope(function: Callable[[Any], list], value: Any) -> bool:
    try:
        tangent = eqx.filter_eval_shape(lambda: eqx.filter_jvp(function, (value,), (value,))[1])
    except (TypeError, ValueError, IndexError):  # it cannot even be a float, as an index cannot
        return False
    return tangent[0] is not None
