"""Losses of a linear predictor, each a mean over rows.

``__all__`` is public. The other names here are for the rest of the package.
"""

from nonconvex_ag.losses._base import (
    EXACT,
    LinearLoss,
    hessian,
    is_jax_sparse,
    is_quadratic,
    majorizer,
    of_predictor,
    requirements,
    row_terms,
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
