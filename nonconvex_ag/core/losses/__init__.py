"""Losses of a linear predictor, each a mean over rows."""

from nonconvex_ag.core.losses._base import (
    LinearLoss,
    Loss,
    hessian,
    is_built_in,
    is_centered,
    is_quadratic,
    least_loss,
    majorizer,
    may_saturate,
    of_predictor,
    predictor,
    predictor_shape,
    requirements,
    row_shares,
    row_terms,
    spread,
    unscaled,
)
from nonconvex_ag.core.losses._columns import (
    CONSTANT_ROUNDINGS,
    EXACT,
    ScaledColumns,
    columns,
    correlations,
    is_dense,
    is_jax_sparse,
)
from nonconvex_ag.core.losses._cox import CountedCox, Cox, hasty, hazards
from nonconvex_ag.core.losses._generalized import GeneralizedLeastSquares
from nonconvex_ag.core.losses._gram import weighted_gram
from nonconvex_ag.core.losses._packed import PackedColumns
from nonconvex_ag.core.losses._risk_sets import Risks, by_row
from nonconvex_ag.core.losses._rowwise import (
    Gamma,
    Huber,
    LeastSquares,
    Logistic,
    Multinomial,
    NegativeBinomial,
    Poisson,
    RowwiseLoss,
)
from nonconvex_ag.core.losses._sparse import SparseColumns
