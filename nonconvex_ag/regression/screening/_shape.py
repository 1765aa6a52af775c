"""The penalty on one magnitude, as `fit_path` was given it: by name, or as a `Penalty`."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool

from nonconvex_ag.core import penalties
from nonconvex_ag.core.numerics import above, enforce
from nonconvex_ag.core.penalties import L1, MCP, SCAD, LogSum, Penalty
from nonconvex_ag.data.inputs import as_scalar, choice
from nonconvex_ag.host import kernel

PENALTIES: dict[str, Any] = {"mcp": MCP, "scad": SCAD, "lasso": L1, "logsum": LogSum}
_INSTEAD = {"weights": "penalty_factor", "ridge": "l1_ratio"}  # fit_path's own options
_PROBED = np.array([0.01, 1.0, 100.0])  # the lambdas at which a slope at zero is compared


class Shape(NamedTuple):
    """A ``penalty`` with no options, whose slope at zero is ``kink`` times lambda."""

    penalty: Any
    kink: float = 1.0

    @classmethod
    def read(cls, given: Any, gamma: Any) -> "Shape":
        settings = {} if gamma is None else {"gamma": as_scalar("gamma", gamma)}
        if isinstance(given, Penalty):
            return _of_own(given, settings)
        if isinstance(given, type) and issubclass(given, Penalty):
            raise TypeError(f"penalty is a class, but must be an instance: {given.__name__}().")
        kind = PENALTIES[choice("penalty", given, PENALTIES)]
        return _by_name(kind, *([] if kind is L1 else settings.values()))

    @property
    def name(self) -> str:
        kind = type(self.penalty)
        return next((name for name, each in PENALTIES.items() if each is kind), kind.__name__)

    @property
    def gamma(self) -> float | None:
        return float(self.penalty.gamma) if hasattr(self.penalty, "gamma") else None

    @property
    def concave(self) -> bool:
        return penalties.traits(self.penalty).concave

    def may_bend(self, size: np.ndarray, lam: np.ndarray) -> Bool[np.ndarray, "..."]:
        start, end = self._knots or (0, np.inf)
        relative = size / np.where(lam > 0, lam, np.inf)
        return (relative > start) & (relative < end)

    def is_flat(self, size: np.ndarray, lam: np.ndarray) -> Bool[np.ndarray, "..."]:
        """Whether it has let go of a magnitude of that ``size``."""
        if self._knots is None:
            return (lam == 0) | (_slopes(self.penalty, size, lam) <= 1e-12 * lam)
        return (lam == 0) | (size / np.where(lam > 0, lam, 1) >= self._knots[1])

    @property
    def _knots(self) -> tuple[float, float] | None:
        """A subclass of ours may have another shape than its parent."""
        return penalties.knots(self.penalty) if self.name in PENALTIES else None


@functools.lru_cache(maxsize=16)
def _by_name(kind: Any, *gamma: float) -> Shape:
    """Building and checking a penalty takes a tenth of the time of a small path."""
    if gamma and kind in (MCP, SCAD):  # beyond it, least squares in one column is convex
        enforce([above(f"{kind.__name__}'s gamma", gamma[0], {MCP: 1, SCAD: 2}[kind])])
    return Shape(kind(1.0, *gamma))


def _of_own(penalty: Any, settings: dict[str, float]) -> Shape:
    name = type(penalty).__name__
    if not penalties.is_entrywise(penalty):
        raise TypeError(
            f"penalty is {name}, which does not act on each coefficient's size alone, so fit_path "
            "cannot screen columns for it. Use ag_path."
        )
    for option in penalties.options_of(penalty):
        raise ValueError(
            f"penalty has {option}, which fit_path takes as its own option, by column: pass "
            f"{_INSTEAD.get(option, option)}= instead."
        )
    if settings and not hasattr(penalty, "gamma"):
        raise ValueError(f"gamma is given, but {name} has none.")
    penalty = dataclasses.replace(penalty, **settings) if settings else penalty
    kind: Any = type(penalty)
    if kind in PENALTIES.values():
        return _by_name(kind, *([] if kind is L1 else [float(penalty.gamma)]))
    penalty = penalties.replace(penalty, lam=np.float64(1))
    kinks = np.array([_slopes(penalty, np.zeros(1), np.full(1, lam))[0] / lam for lam in _PROBED])
    if not (kinks[0] > 0 and np.allclose(kinks, kinks[0], 1e-9, 0)):
        raise ValueError(
            f"{name}'s slope at 0, over lambda, is {kinks.round(6)} at the lambdas {_PROBED}. "
            "fit_path needs it to be one positive number. Use ag_path."
        )
    return Shape(penalty, float(kinks[0]))


@kernel
def _slopes(penalty: Penalty, size: Array, lam: Array) -> Array:
    penalty = penalties.replace(penalty, lam=lam.max())  # a subclass may read its own
    return penalties.slope(penalty.convex, size, lam) + penalties.slope(penalty.smooth, size, lam)
