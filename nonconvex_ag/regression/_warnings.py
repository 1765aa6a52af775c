"""What a fit warns of."""

import warnings

import numpy as np

from nonconvex_ag.regression.results import PathFit
from nonconvex_ag.regression.screening import Trace


class ConvergenceWarning(UserWarning):
    """Some fits missed the KKT tolerance. ``fit.converged`` says which."""


class SeparationWarning(UserWarning):
    """The outcomes can be predicted perfectly, so some coefficients have no finite best value."""


def warn_about(fit: PathFit, trace: Trace, prefix: str = "") -> None:
    """Warn at the line that called the public function."""
    for message in trace.warnings:
        warnings.warn(prefix + message, SeparationWarning, stacklevel=3)
    if (failed := np.flatnonzero(~fit.converged)).size:
        warnings.warn(
            f"{prefix}{len(failed)} of {len(fit.lambdas)} fits did not converge, the first at "
            f"lambda {fit.lambdas[failed[0]]:.4g} with a KKT residual of {fit.kkt[failed[0]]:.1e}. "
            "See fit.converged. A ridge term (l1_ratio below 1) or a larger rtol may help.",
            ConvergenceWarning,
            stacklevel=3,
        )
