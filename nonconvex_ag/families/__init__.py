"""One file a family: how y is read, and its loss, mean, deviance and scores."""

from nonconvex_ag.families._base import Response
from nonconvex_ag.families._gaussian import Gaussian
from nonconvex_ag.families._scores import METRICS, score
from nonconvex_ag.families._table import FAMILIES
