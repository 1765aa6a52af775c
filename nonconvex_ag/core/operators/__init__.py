"""Penalties that are known by their proximal operators, and certified as fixed points of them."""

from nonconvex_ag.core.operators._given import Constraint, Proximal
from nonconvex_ag.core.operators._spectral import Spectral
from nonconvex_ag.core.operators._variation import TotalVariation
