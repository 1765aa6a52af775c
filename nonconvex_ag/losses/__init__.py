"""Losses of a linear predictor, each a mean over rows.

``__all__`` is public. The other names here are for the rest of the package.
"""

from nonconvex_ag.losses._base import (
    LinearLoss,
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
from nonconvex_ag.losses._columns import (
    CONSTANT_ROUNDINGS,
    EXACT,
    Standardized,
    columns,
    correlations,
    is_dense,
    is_jax_sparse,
)
from nonconvex_ag.losses._cox import CountedCox, Cox, hazards
from nonconvex_ag.losses._generalized import GeneralizedLeastSquares
from nonconvex_ag.losses._rowwise import (
    Gamma,
    Huber,
    LeastSquares,
    Logistic,
    Multinomial,
    NegativeBinomial,
    Poisson,
    RowwiseLoss,
)
from nonconvex_ag.losses._sparse import SparseColumns

__all__ = [
    "Cox",
    "GeneralizedLeastSquares",
    "Huber",
    "LeastSquares",
    "Logistic",
    "Multinomial",
    "Poisson",
]
