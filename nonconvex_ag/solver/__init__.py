"""The AG update, the paper's methods, derivatives and the optax transform.

``__all__`` is public. The other names here are for the rest of the package.
"""

import importlib
from typing import Any

from nonconvex_ag.solver._certificate import Certificate, Tolerance, finite
from nonconvex_ag.solver._divergence import Ray, lets_go
from nonconvex_ag.solver._duplicates import TIE, redundant_entries, representatives, still_redundant
from nonconvex_ag.solver._implicit import differentiable, known, without_derivatives
from nonconvex_ag.solver._loop import Limits, run
from nonconvex_ag.solver._methods import (
    AdaptiveAG,
    GhadimiLan,
    Loss,
    Method,
    OptimalAG,
    ProximalGradient,
    for_steps,
)
from nonconvex_ag.solver._solution import History, Outcome, Solution, Status
from nonconvex_ag.solver._step_size import Probe, Secant, descended
from nonconvex_ag.solver._transform import ag_eval_params, ag_transform
from nonconvex_ag.solver._update import Iterates, ag_update, at_rest, climb, restarted

__all__ = [
    "AdaptiveAG",
    "GhadimiLan",
    "History",
    "OptimalAG",
    "ProximalGradient",
    "Solution",
    "Status",
    "ag_eval_params",
    "ag_path",
    "ag_solve",
    "ag_transform",
]


def __getattr__(name: str) -> Any:
    """`ag_solve` and `ag_path` are public here too. They live in `path`, which builds on this."""
    if name in ("ag_path", "ag_solve"):
        return getattr(importlib.import_module("nonconvex_ag"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
