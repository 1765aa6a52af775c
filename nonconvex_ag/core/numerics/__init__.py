"""Arithmetic on pytrees, checks on values, and jit: the pure tools of every other package."""

from nonconvex_ag._fork import refuse_if_forked
from nonconvex_ag.core.numerics._batching import over_batch, when
from nonconvex_ag.core.numerics._checks import (
    Requirement,
    above,
    as_floats,
    as_number,
    enforce,
    is_concrete,
    nonnegative,
    satisfied,
)
from nonconvex_ag.core.numerics._complex import as_pairs, complex_flags, from_pairs
from nonconvex_ag.core.numerics._jit import filtered_jit, full_precision
from nonconvex_ag.core.numerics._linalg import (
    checked_solve,
    conjugate_gradients,
    lanczos,
    solve_or_nan,
    spectral_norm,
)
from nonconvex_ag.core.numerics._params import Params
from nonconvex_ag.core.numerics._reduce import on_accelerator, reduce_together
from nonconvex_ag.core.numerics._softplus import softplus
