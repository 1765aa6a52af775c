"""What it takes to check the paper: its theory, simulations, metrics and baseline.

The paper is Yang, Asgharian and Bhatnagar, doi:10.1007/s11222-023-10371-8.
"""

from nonconvex_ag.paper._coordinate_descent import CoordinateFit, coordinate_descent
from nonconvex_ag.paper._metrics import Recovery, median_interval, recovery
from nonconvex_ag.paper._simulation import Simulation, simulate
from nonconvex_ag.paper._theory import (
    Schedule,
    complexity_bound,
    conditions_hold,
    damping_bounds,
    optimal_constants,
    schedule,
)

__all__ = [
    "CoordinateFit",
    "Recovery",
    "Schedule",
    "Simulation",
    "complexity_bound",
    "conditions_hold",
    "coordinate_descent",
    "damping_bounds",
    "median_interval",
    "optimal_constants",
    "recovery",
    "schedule",
    "simulate",
]
