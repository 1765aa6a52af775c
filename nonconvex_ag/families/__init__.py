"""The families, one to a file: how y is read, and its loss, mean, deviance and scores.

``__all__`` is public. The other names here are for the rest of the package.
"""

from nonconvex_ag.families._binomial import Binomial
from nonconvex_ag.families._cox import Cox
from nonconvex_ag.families._family import BuiltIn, Family, response_kind
from nonconvex_ag.families._fine_gray import FineGray
from nonconvex_ag.families._gamma import Gamma
from nonconvex_ag.families._gaussian import Gaussian, GaussianResponse
from nonconvex_ag.families._huber import Huber
from nonconvex_ag.families._multigaussian import MultiGaussian
from nonconvex_ag.families._multinomial import Multinomial
from nonconvex_ag.families._negative_binomial import NegativeBinomial
from nonconvex_ag.families._ordinal import Ordinal
from nonconvex_ag.families._poisson import Poisson
from nonconvex_ag.families._quantile import Quantile
from nonconvex_ag.families._response import Response, mean_of
from nonconvex_ag.families._scores import METRICS, likeliest, score
from nonconvex_ag.families._table import FAMILIES, as_family, restored, settings_of
from nonconvex_ag.families._tweedie import Tweedie

__all__ = [
    "Binomial",
    "Cox",
    "FineGray",
    "Gamma",
    "Gaussian",
    "Huber",
    "MultiGaussian",
    "Multinomial",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "Quantile",
    "Tweedie",
]
