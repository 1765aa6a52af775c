"""A jit for functions that take the caller's functions, and must not keep them alive."""

import functools
import inspect
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax

Function = TypeVar("Function", bound=Callable[..., Any])

_KEPT = 64  # programs for each function; it bounds what a callable in a pytree's structure holds


class _Weak:
    """A callable that is equal to itself for as long as it lives."""

    def __init__(self, function: Callable, on_death: Callable) -> None:
        kind = weakref.WeakMethod if inspect.ismethod(function) else weakref.ref
        self.get = kind(function, on_death)
        owner = getattr(function, "__self__", function)
        self._identity = id(owner), id(getattr(function, "__func__", function))

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Weak) and self._identity == other._identity


def full_precision(function: Function) -> Function:
    """With every product in it exact, a user's too. A GPU would round those of float32 to TF32."""

    @functools.wraps(function)
    def exact(*args: Any, **options: Any) -> Any:
        with jax.default_matmul_precision("highest"):
            return function(*args, **options)

    return cast(Function, exact)


def filtered_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Trace the arrays among the arguments, and hold all else constant, as Equinox's jit does.

    A compiled program, with the data that it closed over, goes when any function among the
    arguments does.
    """
    programs: dict[Any, Callable] = {}
    lock = threading.RLock()

    def forget_the_dead(_: Any) -> None:
        with lock:
            for key in list(programs):
                if any(isinstance(leaf, _Weak) and leaf.get() is None for _, leaf in key[1]):
                    programs.pop(key, None)

    def constant(leaf: Any) -> Any:
        try:
            return _Weak(leaf, forget_the_dead) if callable(leaf) else leaf
        except TypeError:  # it has no weak reference
            return leaf

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        constants = [None if eqx.is_array(leaf) else constant(leaf) for leaf in leaves]
        key = structure, tuple((type(leaf), leaf) for leaf in constants)
        with lock:
            program = programs.get(key)
            if program is None:
                program = programs[key] = _program(function, structure, constants)
                for old in list(programs)[:-_KEPT]:
                    programs.pop(old, None)
        return program([leaf for leaf in leaves if eqx.is_array(leaf)])

    return call


def _program(function: Callable, structure: Any, constants: list) -> Callable:
    def on_arrays(arrays: list) -> Any:
        given = iter(arrays)
        leaves = [
            next(given) if leaf is None else leaf.get() if isinstance(leaf, _Weak) else leaf
            for leaf in constants
        ]
        return full_precision(function)(*structure.unflatten(leaves))

    on_arrays.__name__ = function.__name__
    return jax.jit(on_arrays)
