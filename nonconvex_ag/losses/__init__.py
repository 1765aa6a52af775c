"""Losses of a linear predictor, each a mean over rows."""

from nonconvex_ag.losses._cox import Cox
from nonconvex_ag.losses._generalized import GeneralizedLeastSquares
from nonconvex_ag.losses._rowwise import Huber, LeastSquares, Logistic, Multinomial, Poisson

__all__ = [
    "Cox",
    "GeneralizedLeastSquares",
    "Huber",
    "LeastSquares",
    "Logistic",
    "Multinomial",
    "Poisson",
]
