"""Running a loop of small operations as one function of machine code.

On a CPU, XLA schedules each operation by itself, which takes longer than arithmetic on a short
vector. It spares the tiniest loops that, by marking them with an undocumented attribute. Later
releases mark more, so we set it only for the one release of JAX that we have tested it on.

XLA aborts the process if such a function has an input that it does not read. Two things could leave
one: simplifying the loop, which a `kernel` turns off, and folding in a constant.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jaxlib

from nonconvex_ag.host import _kernel

_TESTED = "0.10.2"


def fused_loop(going: Callable[[Any], Any], step: Callable[[Any], Any], start: Any) -> Any:
    """`jax.lax.while_loop` for a `kernel`. Its body may not sort, scatter or call a library.

    Use it only if `can_fuse`.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    traced = jax.make_jaxpr(lambda: jax.lax.while_loop(going, step, start))()
    inputs = jax.lax.optimization_barrier(traced.consts)  # now none is a constant
    first, *rest = jax.jit(functools.partial(jax.core.eval_jaxpr, traced.jaxpr))(inputs)
    first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(start), [first, *rest])


def can_fuse() -> bool:
    """Whether `fused_loop` is safe. There are compiler options only for a CPU."""
    disabled = _kernel.compiler_options().get("xla_disable_hlo_passes", "")
    return jax.__version__ == jaxlib.__version__ == _TESTED and "simplify-while-loops" in disabled
