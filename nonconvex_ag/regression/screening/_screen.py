"""The columns outside the working set: certifying that they may stay zero, and admitting them."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.core.newton import Fits
from nonconvex_ag.core.problem import TIE, Tolerance, representatives
from nonconvex_ag.host import padded
from nonconvex_ag.regression.screening._dense_set import GramSet
from nonconvex_ag.regression.screening._terms import Terms
from nonconvex_ag.regression.screening._working_set import WorkingSet

PROBES = 15  # the length of a fingerprint; a group's holds only norms, which say less than products
_ALIKE = 1e-4  # fingerprints come from a float32 pass
_QUOTA = 128  # how many columns a round may admit, unless X is very wide
_LIKELY = 0.9  # a group is likely to enter once its score is this share of a coming lambda
_CROWDED = 0.7  # a working set grows for likely groups only once this share of it is nonzero
_FEW = 0.1  # up to this share of X, reading columns one by one is faster than a pass
_STEPS_PER_CHECK = 250  # a check of a small X takes about as long as this many of AG's steps
_ENTRIES_PER_CHECK = 2e6  # and this many entries of X add as much again


class Screen:
    """Decides what the working set holds. Its guesses affect only the speed; `check` is exact.

    A group's *score* is the norm of its gradient over its weight.

    Attributes:
        top: The highest score at the null fit.
    """

    def __init__(
        self, working: WorkingSet, terms: Terms, vectors: Float[np.ndarray, "k n"]
    ) -> None:
        """Start from the null fit, whose residuals are ``vectors``."""
        self.working, self.terms, self.design = working, terms, working.design
        self._classes = working.x[0].size
        self._per_weight = 1 / np.where(terms.weight > 0, terms.weight, np.inf)
        self._norm = terms.norms(self.design.norm)
        self._noise = terms.gradient_error(self.design.noise)
        self._shelved = np.zeros(len(terms.weight), bool)
        self._violators = np.empty(0, int)
        # A pass costs more as columns multiply, so wider data take more columns a round.
        self._quota = int(np.clip(len(terms.group) // 200, _QUOTA, 8 * _QUOTA))

        values, sizes = self._with_probes(vectors)
        self._prints = terms.norms(values[-PROBES:])

        gradient_size, sizes = self._gradients(values[:-PROBES], sizes[:-PROBES])
        slack = sizes * self._noise
        least = np.max((gradient_size - slack) * self._per_weight)
        contenders = np.flatnonzero(
            (gradient_size + slack)[0] * self._per_weight > max(least, 0) * 0.999
        )
        gradient_size[:, contenders] = self._exact_gradients(vectors, contenders)
        self._score = gradient_size[0] * self._per_weight
        self.top = float(self._score[contenders].max(initial=0))
        self.norm_over_weight = float(np.max(self._norm * self._per_weight))

    def prepare(self, lambdas: Float[np.ndarray, "k"]) -> tuple[int, float]:
        """Fill the working set for the next of ``lambdas``.

        Returns how many to try before a check, and how many of AG's steps to spend on them. Work
        beyond a violation is lost, so a guess risks only about what a check costs.
        """
        limits = lambdas[: self.working.batch] * self.terms.l1_ratio
        self._admit(self._entrants(limits[: self.working.horizon][-1]))
        if not (waiting := self._waiting()).any() and not self._violators.size:
            return len(limits), np.inf
        safe = int(np.sum(limits >= self._score[waiting].max(initial=0)))
        check = _STEPS_PER_CHECK * (1 + np.prod(self.design.matrix.shape) / _ENTRIES_PER_CHECK)
        return min(len(limits), safe + self.working.lambdas_per_round), check

    def check(
        self, fits: Fits, lambdas: np.ndarray, rtol: float, floors: np.ndarray
    ) -> Float[np.ndarray, "passed"]:
        """The KKT residual outside the working set, for the fits before one with a violator.

        One rounded pass bounds every product. The few that it leaves in doubt are redone exactly.
        """
        count, outside = len(lambdas), self._outside()
        if not outside.any():
            self._violators = np.empty(0, int)
            return np.zeros(count)
        vectors = self.working.residuals(fits)
        gradient_size, sizes = self._outside_gradients(vectors, np.flatnonzero(outside))
        levels = lambdas[:, None] * self.terms.l1_ratio
        with np.errstate(divide="ignore", invalid="ignore"):
            worst = np.max(gradient_size / levels, axis=0) + np.max(sizes / levels) * self._noise
        groups = np.flatnonzero(outside & ~(worst <= self.terms.weight))

        limit, slack = levels * self.terms.weight[groups], sizes * self._noise[groups]
        excess = gradient_size[:, groups] - limit
        allowed = Tolerance(rtol, None, 0).allowed(
            lambdas[:, None], limit, floors[:, None] * self._norm[groups]
        )
        certain = excess - slack > allowed
        relevant = _first(certain.any(1)) + 1
        doubtful = ((excess + slack > 0) & ~certain)[:relevant].any(0)
        exact = self._exact_gradients(vectors, groups[doubtful])
        excess[:, doubtful] = exact - limit[:, doubtful]
        certain[:, doubtful] = (excess > allowed)[:, doubtful]

        passed = _first(certain.any(1))
        self._violators = groups[certain[passed : passed + 1].any(0)]
        self._score = gradient_size[min(passed, count - 1) :].max(0) * self._per_weight
        return np.max(excess[:passed, doubtful], axis=1, initial=0)

    def _with_probes(self, vectors: Float[np.ndarray, "k n"]) -> tuple[np.ndarray, np.ndarray]:
        """The correlations of ``vectors``, and then of random ones, which give the fingerprints.

        They share one pass, or two if X is so long and narrow that a batch may not hold them all.
        """
        generator, root = np.random.default_rng(0), self.design.weight**0.5

        def followed_by_probes(given: np.ndarray, count: int) -> np.ndarray:
            both = padded(given, len(given) + count)
            probes = generator.random(out=both[len(given) :])
            probes -= 0.5
            probes *= root
            return both

        first = min(PROBES, self.working.batch)
        values, sizes = self.design.correlate(followed_by_probes(vectors, first))
        if first == PROBES:
            return values, sizes
        rest = self.design.correlate(followed_by_probes(vectors[:0], PROBES - first))
        return np.concatenate([values, rest.values]), np.concatenate([sizes, rest.sizes])

    def _entrants(self, limit: float) -> Int[np.ndarray, "k"]:
        """The last check's violators, and the groups likely to enter by ``limit``."""
        working, active = self.working, int(self.working.active.sum())
        quota = max(self._quota, active // 4)
        urgent = self._representatives(self._best(self._violators, quota), np.empty(0, int))
        waiting = self._waiting()
        waiting[urgent] = False
        groups = np.flatnonzero(waiting)
        if not working.fits_all:
            likely = groups[self._score[groups] > _LIKELY * limit]
            places = max(working.room, (working.capacity - active) // 2)
            if active > _CROWDED * working.capacity and len(likely) > working.room:
                places = working.room + working.growth
            if isinstance(working, GramSet):  # there a column costs a row of products
                groups, places = likely, min(places, quota)
            groups = self._best(groups, max(places // self.terms.typical_size - len(urgent), 0))
        rivals = np.concatenate([self._inside(), urgent])
        return np.concatenate([urgent, self._representatives(groups, rivals)])

    def _outside_gradients(self, vectors: np.ndarray, groups: np.ndarray) -> tuple[Any, Any]:
        """As `_gradients`. If all of X has room and a few duplicates wait, it reads just those."""
        if not self.working.fits_all or len(groups) > _FEW * len(self._norm):
            return self._gradients(*self.design.correlate(vectors))
        gradient_size = np.zeros((len(vectors) // self._classes, len(self._norm)))
        gradient_size[:, groups] = self._exact_gradients(vectors, groups)
        return gradient_size, np.zeros((len(gradient_size), 1))

    def _gradients(self, values: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each group's gradient at each fit, and each fit's error bound over the group's noise."""
        gradient_size = self.terms.gradient_norm(values.reshape(-1, self._classes, values.shape[1]))
        return gradient_size, sizes.reshape(-1, self._classes).max(1, keepdims=True)

    def _exact_gradients(self, vectors: np.ndarray, groups: np.ndarray) -> np.ndarray:
        count = len(vectors) // self._classes
        if groups.size == 0:
            return np.empty((count, 0))
        values = self.design.correlate_exactly(vectors, self.terms.members(groups))
        return self.terms.gradient_norm(values.reshape(count, self._classes, -1), groups)

    def _inside(self) -> Int[np.ndarray, "k"]:
        groups = self.terms.group[self.working.column[self.working.column >= 0]]
        return np.unique(groups) if self.terms.grouped else groups

    def _outside(self) -> Bool[np.ndarray, "groups"]:
        outside = self._norm > 0
        outside[self._inside()] = False
        return outside

    def _waiting(self) -> Bool[np.ndarray, "groups"]:
        return self._outside() & ~self._shelved

    def _best(self, groups: np.ndarray, count: int) -> Int[np.ndarray, "k"]:
        """The ``count`` of highest score, in column order. Near ties stay together."""
        if len(groups) <= count or count == 0:
            return groups[:count]
        score = self._score[groups]
        cut = np.partition(score, -count)[-count]
        # A few near ties wait together, to keep within the count. Many must come in together.
        clear = score > cut * (1 + TIE)
        if clear.any():
            return groups[clear]
        return groups[score >= cut * (1 - TIE)][: 2048 + count]

    def _representatives(self, groups: np.ndarray, rivals: np.ndarray) -> Int[np.ndarray, "k"]:
        """``groups``, less those that wait on a duplicate."""
        if groups.size == 0:
            return groups
        score = np.concatenate([self._score[groups], np.full(len(rivals), np.inf)])
        prints = self._prints[:, np.concatenate([groups, rivals])]
        chosen = representatives(prints, score, _ALIKE)[: len(groups)]
        self._shelved[groups] = ~chosen
        return groups[chosen]

    def _admit(self, groups: np.ndarray) -> None:
        if groups.size == 0:
            return
        columns = self.terms.members(groups)
        if len(columns) > self.working.room:
            self._evict(len(columns) - self.working.room)
        self.working.add(columns)

    def _evict(self, wanted: int) -> None:
        """Empty ``wanted`` positions, if that many hold zeros that are far from entering."""
        working, positions = self.working, np.flatnonzero(self.working.column >= 0)
        group = self.terms.group[working.column[positions]]
        active = group[working.active[positions]]
        idle = ~np.isin(group, active) & (self.terms.weight[group] > 0)
        idle &= self._score[group] < self._score[self._waiting()].max(initial=0)
        if np.count_nonzero(idle) >= wanted:
            cut = np.partition(self._score[group[idle]], wanted - 1)[wanted - 1]
            working.remove(positions[idle & (self._score[group] <= cut)])


def _first(mask: Bool[np.ndarray, "k"]) -> int:
    """The index of the first true entry, or the length."""
    return int(np.argmax(mask)) if mask.any() else len(mask)
