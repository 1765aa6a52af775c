"""The families by name."""

from nonconvex_ag.families._base import Response
from nonconvex_ag.families._binomial import Binomial
from nonconvex_ag.families._cox import Cox
from nonconvex_ag.families._gamma import Gamma
from nonconvex_ag.families._gaussian import Gaussian
from nonconvex_ag.families._huber import Huber
from nonconvex_ag.families._multinomial import Multinomial
from nonconvex_ag.families._negative_binomial import NegativeBinomial
from nonconvex_ag.families._poisson import Poisson

FAMILIES: dict[str, type[Response]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "gamma": Gamma,
    "huber": Huber,
    "multinomial": Multinomial,
    "cox": Cox,
}
