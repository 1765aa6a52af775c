"""How `fit_path` penalizes each column."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.core.numerics import Requirement, enforce, nonnegative
from nonconvex_ag.core.penalties import L1, Labelled, LeafPenalty
from nonconvex_ag.data.inputs import Labels, as_labels, as_numbers, as_scalar
from nonconvex_ag.families import Response
from nonconvex_ag.regression.screening._shape import Shape

_NEWTON_STEPS = 50  # far more than a sparse group's gradient needs


class Terms:
    """The penalty's settings, by column and by group. Without groups, each column is one.

    Attributes:
        weight: A group enters when its gradient's norm passes ``lam * l1_ratio * weight``.
        excluded: The columns of infinite factor, and idle levels. They are fitted as constants.
        of_levels: Whether the groups are a table's text columns, or a formula's terms.
        term: Each column's group, or its factor among the covariates. A summary tests them whole.
        pinned: The penalized groups whose bounds exclude zero.
    """

    def __init__(
        self,
        labels: Labels,
        response: Response,
        shape: Shape,
        l1_ratio: Any,
        penalty_factor: Any,
        groups: Any,
        lower: Any,
        upper: Any,
        within_groups: Any,
    ) -> None:
        self.shape, self.l1_ratio = shape, as_scalar("l1_ratio", l1_ratio)
        classes = int(np.prod(response.width))

        default = np.arange(labels.shape[1]) >= labels.num_covariates
        factor = _by_column("penalty_factor", penalty_factor, labels, default, partial=True)
        self.lower = _by_column("lower", lower, labels, -np.inf)
        self.upper = _by_column("upper", upper, labels, np.inf)
        self.excluded = (factor == np.inf) | (labels.idle & (self.lower <= 0) & (self.upper >= 0))
        factor = np.where(self.excluded, 1.0, factor)
        ratio = Requirement("l1_ratio", self.l1_ratio, lambda v: (v >= 0) & (v <= 1), "in [0, 1]")
        enforce([ratio, nonnegative("penalty_factor", factor)])
        if lower is not None or upper is not None:
            L1(1.0, lower=self.lower, upper=self.upper)  # a penalty checks its bounds
        for column in np.flatnonzero(self.excluded & ((self.lower > 0) | (self.upper < 0)))[:1]:
            raise ValueError(
                f"penalty_factor excludes {labels.describe(column)}, but its bounds exclude 0."
            )
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

        self.term, self.term_names = labels.terms()
        self.of_levels = groups is None and bool((np.diff(self.term[default]) == 0).any())
        self.grouped = groups is not None or self.of_levels or response.shares_support
        self.within = as_scalar("within_groups", within_groups)
        enforce([Requirement("within_groups", self.within, lambda v: 0 <= v < 1, "in [0, 1)")])
        if self.within and not self.grouped:
            raise ValueError(f"within_groups is {self.within}, but there are no groups.")
        self.group = self.term if self.of_levels else np.arange(labels.shape[1])
        if groups is not None:
            given = as_labels("groups", labels.by_column("groups", groups))
            if given.shape != self.group.shape:
                raise ValueError(
                    f"groups has {len(given)} labels, but X has {len(factor)} columns."
                )
            names, first, group = np.unique(given, return_index=True, return_inverse=True)
            self.group = np.argsort(np.argsort(first))[group]  # numbered as they first appear
            self.term, self.term_names = self.group, names[np.argsort(first)].astype(str)
        self.sizes = np.bincount(self.group)
        self.typical_size = round(self.sizes.mean())
        self._order = np.argsort(self.group, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes
        self._classes = classes
        kept = np.maximum(np.bincount(self.group, ~self.excluded), 1)
        self._root = np.sqrt(
            kept * (classes if self.grouped and not response.shares_support else 1)
        )
        mean = np.bincount(self.group, factor * ~self.excluded) / kept
        self.factor = np.where(np.bincount(self.group, ~self.excluded) > 0, mean, 1)
        self.weight = self.factor * self._root * shape.kink
        forced = (self.lower > 0) | (self.upper < 0)
        self.pinned = (np.bincount(self.group, forced) > 0) & (self.weight > 0)

    def members(self, groups: Int[np.ndarray, "k"]) -> Int[np.ndarray, "columns"]:
        """The columns of each group in turn."""
        if not self.grouped:
            return groups
        sizes = self.sizes[groups]
        shift = np.repeat(self._starts[groups] - (np.cumsum(sizes) - sizes), sizes)
        return self._order[np.arange(sizes.sum()) + shift]

    def norms(self, values: Float[np.ndarray, "... columns"], groups: Any = None) -> np.ndarray:
        """Each group's norm, from values for all columns or for ``members(groups)``."""
        if not self.grouped:
            return np.abs(values)
        if groups is None:
            return np.sqrt(np.add.reduceat(values[..., self._order] ** 2, self._starts, -1))
        starts = np.cumsum(self.sizes[groups]) - self.sizes[groups]
        return np.sqrt(np.add.reduceat(values**2, starts, -1))

    def gradient_norm(
        self, gradient: Float[np.ndarray, "fits classes columns"], groups: Any = None
    ) -> Any:
        """The norm of each group's gradient, in the directions that its bounds allow."""
        if self.bounded:
            columns = slice(None) if groups is None else self.members(groups)
            least = np.where(self.upper[columns] > 0, -np.inf, 0)
            gradient = np.clip(gradient, least, np.where(self.lower[columns] < 0, np.inf, 0))
        if self.within:
            return self._sparse_group_norm(np.abs(gradient), groups)
        norms = self.norms(gradient, groups)
        if norms.shape[1] == 1:
            return norms[:, 0]
        return np.linalg.norm(norms, axis=1) if self.grouped else norms.max(1)

    def gradient_error(self, errors: Float[np.ndarray, "columns"]) -> Float[np.ndarray, "groups"]:
        """The most that `gradient_norm` moves, if each column's gradient moves by its error."""
        return self.norms(errors) * np.sqrt(self._classes) * (self._root if self.within else 1)

    def _sparse_group_norm(
        self, size: Float[np.ndarray, "fits classes columns"], groups: Any
    ) -> Any:
        """The gradient that the group's share of it just holds, once the entries have held theirs.

        What is left to hold is convex in the gradient, so Newton's steps rise to it from 0.
        """
        chosen = slice(None) if groups is None else groups
        owner = (
            self.group if groups is None else np.repeat(np.arange(len(groups)), self.sizes[groups])
        )
        rate = self.within / self._root[chosen]
        gradient_size = np.zeros((len(size), len(rate)))
        for _ in range(_NEWTON_STEPS):
            left = np.maximum(size - (rate * gradient_size)[:, None, owner], 0)
            norm = np.linalg.norm(self.norms(left, groups), axis=1)
            total = np.sum(self.norms(np.sqrt(left), groups) ** 2, 1)
            slope = rate * total / np.where(norm > 0, norm, 1) + 1 - self.within
            gradient_size += (step := (norm - (1 - self.within) * gradient_size) / slope)
            if not np.any(step > 1e-14 * gradient_size):
                break
        return gradient_size

    def on_support(
        self, column: np.ndarray, scale: np.ndarray, used: np.ndarray, wall: float
    ) -> LeafPenalty:
        """No penalty on the ``used`` positions, and a slope of ``wall`` on the others."""
        penalty: Any = self.on_positions(column, scale, False)
        free = np.repeat(used, self._classes) | (penalty.lam == 0)
        if penalty.ridge is not None:
            penalty = dataclasses.replace(penalty, ridge=0 * penalty.ridge)
        if self.within:
            within = LeafPenalty(L1(1.0), wall * ~free)
            return dataclasses.replace(penalty, lam=0 * penalty.lam, within=within)
        if self.grouped:
            free = (np.bincount(penalty.group.labels, free) > 0)[penalty.group.labels]
        return dataclasses.replace(penalty, lam=wall * ~free)

    def on_positions(self, column: np.ndarray, scale: np.ndarray, pin: bool) -> LeafPenalty:
        """The penalty at lambda 1 on a working set, for coefficients multiplied by ``scale``.

        ``column`` is -1 at an empty position and -2 at the intercept's. ``pin`` holds every
        penalized coefficient as near zero as its bounds allow.
        """
        column = np.repeat(column, self._classes)
        real, index = column >= 0, np.maximum(column, 0)
        group = self.group[index]
        weight = np.where(real, self.weight[group], column == -1)
        options: dict[str, Any] = {}
        if self.l1_ratio < 1:
            options["ridge"] = (1 - self.l1_ratio) * weight / (self.shape.kink * self._root[group])
        if self.grouped:
            owner = np.where(real, group, -1 - np.arange(len(column)))
            options["group"] = Labelled(np.unique(owner, return_inverse=True)[1])
        if self.bounded:
            lower = np.where(real, self.lower[index] * scale[index], -np.inf)
            upper = np.where(real, self.upper[index] * scale[index], np.inf)
            held, rest = pin & (weight > 0), np.clip(0, lower, upper)
            options |= {"lower": np.where(held, rest, lower), "upper": np.where(held, rest, upper)}
        lam = self.l1_ratio * weight
        if self.within:
            options["within"] = LeafPenalty(L1(1.0), self.within * lam / self._root[group])
        return LeafPenalty(self.shape.penalty, (1 - self.within) * lam / self.shape.kink, **options)

    def unheld(self, column: np.ndarray, scale: np.ndarray, x: np.ndarray, lam: float) -> Any:
        """Which of a working set's coefficients could grow at no cost in penalty."""
        penalty: Any = self.on_positions(column, scale, False)
        flat = x.ravel()
        size = np.abs(flat)
        if penalty.group is not None:
            size = np.sqrt(np.bincount(penalty.group.labels, flat**2))[penalty.group.labels]
        free = (
            lam * penalty.lam == 0 if self.within else self.shape.is_flat(size, lam * penalty.lam)
        )
        if penalty.ridge is not None:
            free &= lam * penalty.ridge == 0
        if self.bounded:
            free &= np.isinf(np.where(flat > 0, penalty.upper, penalty.lower))
        return (free & np.repeat(column != -1, self._classes)).reshape(x.shape)


def _by_column(
    name: str, value: Any, labels: Labels, default: Any, partial: bool = False
) -> Float[np.ndarray, "p"]:
    """A ``partial`` mapping may leave some columns at the default."""
    columns = labels.shape[1]
    try:
        value = default if value is None else labels.by_column(name, value)
    except ValueError:
        if not (partial and isinstance(value, Mapping)):
            raise
        return labels.completed(name, value, np.broadcast_to(default, columns))
    values = np.asarray(as_numbers(name, value), float)
    if values.shape not in ((), (columns,)):
        raise ValueError(f"{name} has shape {values.shape}, but X has {columns} columns.")
    return np.broadcast_to(values, (columns,))
