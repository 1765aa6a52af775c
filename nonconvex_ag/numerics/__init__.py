"""Arithmetic on pytrees, checks on values, and jit: the pure tools of every other package."""

from nonconvex_ag._fork import refuse_if_forked
from nonconvex_ag.numerics._batching import over_batch, when
from nonconvex_ag.numerics._checks import (
    Requirement,
    above,
    as_floats,
    as_number,
    enforce,
    is_concrete,
    nonnegative,
    satisfied,
)
from nonconvex_ag.numerics._complex import as_pairs, complex_flags, from_pairs
from nonconvex_ag.numerics._jit import filtered_jit, full_precision
from nonconvex_ag.numerics._linalg import (
    checked_solve,
    conjugate_gradients,
    extreme_eigenvalues,
    lanczos,
    solve_or_nan,
)
from nonconvex_ag.numerics._params import Params
from nonconvex_ag.numerics._reduce import on_accelerator, reduce_together
from nonconvex_ag.numerics._softplus import softplus
