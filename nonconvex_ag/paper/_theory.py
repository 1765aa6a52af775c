"""The paper's sequences, conditions and bounds, in float64 NumPy. Entry 0 is step 1."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from nonconvex_ag.core.methods import Accelerated, AdaptiveAG
from nonconvex_ag.core.numerics import Requirement, above, enforce


class Schedule(NamedTuple):
    """Settings of Algorithm 1: the damping, the short step and the long step."""

    alpha: Float[np.ndarray, "steps"]
    omega: Float[np.ndarray, "steps"]
    delta: Float[np.ndarray, "steps"]

    @property
    def Gamma(self) -> Float[np.ndarray, "steps"]:
        """``Gamma_1 = 1`` and ``Gamma_k = (1 - alpha_k) * Gamma_(k-1)``."""
        return np.cumprod(np.concatenate([[1.0], 1 - np.asarray(self.alpha)[1:]]))


def schedule(method: Accelerated, num_steps: int, lipschitz: float = 1.0) -> Schedule:
    """The settings that ``method`` uses, computed by the solver's own code.

    >>> import nonconvex_ag as ncag
    >>> schedule(ncag.OptimalAG(), 3).alpha.round(3).tolist()
    [1.0, 0.618, 0.456]
    """
    if isinstance(method, AdaptiveAG):
        raise ValueError("AdaptiveAG has no fixed schedule: its steps follow the problem.")
    enforce([above("num_steps", num_steps, 0), above("lipschitz", lipschitz, 0)])
    omega = np.full(num_steps, method._fraction() / lipschitz)
    with jax.enable_x64(True):
        _, alpha = jax.lax.scan(lambda a, _: (method._next_alpha(a), a), jnp.ones(()), omega)
        return Schedule(
            np.asarray(alpha), omega, np.asarray(method._delta(alpha, jnp.asarray(omega)))
        )


def conditions_hold(settings: Schedule, lipschitz: float, rtol: float = 1e-9) -> tuple[bool, bool]:
    """Whether each of the two conditions for convergence holds at every step.

    The first is ``alpha * delta <= omega < 1 / L``, for positive steps, ``alpha_1 = 1`` and
    ``alpha`` in (0, 1]. The second is that ``alpha / (delta * Gamma)`` never rises. Theorem 1
    meets both with equality, hence ``rtol``.
    """
    alpha, omega, delta = map(np.asarray, settings)
    ranges = alpha[0] == 1 and np.all((alpha > 0) & (alpha <= 1) & (delta > 0))
    first = ranges and np.all((alpha * delta <= omega * (1 + rtol)) & (omega * lipschitz < 1))
    # Gamma is cancelled by hand, as it underflows or is zero for some schedules.
    later, earlier = alpha[1:] * delta[:-1], alpha[:-1] * delta[1:] * (1 - alpha[1:])
    return bool(first), bool(np.all(later <= earlier * (1 + rtol)))


def complexity_bound(
    settings: Schedule,
    lipschitz: float,
    distance: float,
    *,
    concavity: float = 0.0,
    solution_norm: float = 0.0,
    radius: float = 0.0,
) -> Float[np.ndarray, "steps"]:
    """For each N, the bound on the least squared norm of the gradient mapping in N steps.

    Args:
        settings: A schedule that meets both conditions.
        lipschitz: ``L``, the constant of the whole smooth part.
        distance: The norm of ``x0 - x*``, for a minimizer ``x*``.
        concavity: ``L_h``: ``1 / gamma`` for MCP, ``1 / (gamma - 1)`` for SCAD, 0 for the lasso.
        solution_norm: The norm of ``x*``.
        radius: ``M``, a bound on the norm of the iterates.
    """
    if not all(conditions_hold(settings, lipschitz)):
        raise ValueError("The schedule breaks a convergence condition, so the bound does not hold.")
    omega, Gamma = np.asarray(settings.omega), settings.Gamma
    progress = np.cumsum(omega * (1 - lipschitz * omega) / Gamma)
    nonconvex = 2 * concavity * (solution_norm**2 + radius**2) / Gamma
    return (distance**2 / settings.delta[0] + nonconvex) / progress


def damping_bounds(k: Any, a: Any, b: Any) -> tuple[np.ndarray, np.ndarray]:
    """Theorem 3: ``2 / ((1 + a * k**-b) * k + 1) < alpha_k <= 2 / (k + 1)``.

    It raises unless ``0 < b < 1`` and ``a * (1 - b) * (4 - b) >= 2**b``, as the theorem requires.
    """
    k, a, b = (np.asarray(value, float) for value in (k, a, b))
    enforce([Requirement("b", b, lambda b: (b > 0) & (b < 1), "in (0, 1)"), above("k", k, 0)])
    demand = "at least 1 for Theorem 3"
    enforce([Requirement("a (1-b) (4-b) / 2**b", a / _least_a(b), lambda v: v > 1 - 1e-12, demand)])
    return 2 / ((1 + a * k**-b) * k + 1), 2 / (k + 1)


def optimal_constants(k: Any) -> tuple[np.ndarray, np.ndarray]:
    """Corollary 1: the ``a`` and ``b`` whose lower bound is tightest at step ``k >= 8``."""
    enforce([Requirement("k", np.asarray(k), lambda k: k >= 8, "at least 8")])
    log = np.log(2 / np.asarray(k, float))
    b = (2 + 5 * log + np.sqrt(9 * log**2 + 4)) / (2 * log)
    return _least_a(b), b


def _least_a(b: np.ndarray) -> np.ndarray:
    return 2**b / ((1 - b) * (4 - b))
