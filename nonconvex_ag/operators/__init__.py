"""Penalties that are known by their proximal operators, and certified as fixed points of them."""

from nonconvex_ag.operators._given import Constraint, Proximal
from nonconvex_ag.operators._spectral import Spectral
from nonconvex_ag.operators._variation import TotalVariation
