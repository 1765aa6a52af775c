"""The columns outside the working set: certifying that they may stay zero, and admitting them."""

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.regression._pool import EMPTY, Pool
from nonconvex_ag.regression._terms import Terms
from nonconvex_ag.regression._twins import PROBES, TIE, Twins

_QUOTA = 128  # how many columns a round may admit, unless X is very wide
_CROWD = 0.55  # if this share of units passes the last lambda, a path will visit nearly all


class Screen:
    """Decides what the pool holds. Its guesses affect only the speed; `check` is exact.

    Attributes:
        batch: The most lambdas that one pass over X checks.
        top: The largest pull on a penalized unit at the null fit, over its weight.
    """

    def __init__(self, pool: Pool, terms: Terms, batch: int) -> None:
        """Start from the pool's null fit."""
        self.pool, self.terms, self.design, self.batch = pool, terms, pool.design, batch
        self._classes = pool.x[0].size
        self._per_weight = 1 / np.where(terms.weight > 0, terms.weight, np.inf)
        self._norm = terms.norms(self.design.norm)
        self._noise = terms.norms(self.design.noise) * np.sqrt(self._classes)
        self._shelved = np.zeros(len(terms.weight), bool)
        self._violators, self._trust = np.empty(0, int), batch
        # A pass costs more as columns multiply, so wider data take more columns a round.
        self._quota = int(np.clip(len(terms.unit) // 200, _QUOTA, 1024))

        # Random rows in the first pass give each unit a fingerprint.
        vectors = pool.residuals(pool.x[None])
        noise = np.random.default_rng(0).standard_normal((PROBES, vectors.shape[1]))
        values, sizes = self.design.correlate(np.vstack([vectors, noise * self.design.weight**0.5]))
        self._twins = Twins(terms.norms(values[-PROBES:]).T)

        pull, sizes = self._pulls(values[:-PROBES], sizes[:-PROBES])
        slack = sizes * self._noise
        least = np.max((pull - slack) * self._per_weight)
        contenders = np.flatnonzero((pull + slack)[0] * self._per_weight > max(least, 0) * 0.999)
        pull[:, contenders] = self._exact_pulls(vectors, contenders)
        self._score = pull[0] * self._per_weight
        self.top = float(self._score[contenders].max(initial=0))
        self.norm_over_weight = float(np.max(self._norm * self._per_weight))

    def prepare(self, lambdas: Float[np.ndarray, "k"], steps: float) -> int:
        """Fill the pool for the next of ``lambdas``, and say how many to try before a check.

        ``steps`` is what a lambda has lately cost. Work beyond a violation is lost, so a guess
        risks only about what a check costs.
        """
        limits = lambdas[: self.batch] * self.terms.l1_ratio
        quota = max(self._quota, int(np.count_nonzero(self.pool.x)) // 4)
        urgent = self._leaders(self._best(self._violators, quota), np.empty(0, int))
        waiting = self._waiting()
        waiting[urgent] = False
        units = np.flatnonzero(waiting)
        score = self._score[units]
        likely = units[score > self.pool.likely * limits[-1]]
        if self.pool.prepaid or (len(likely) > quota and self._is_crowded(score, lambdas, quota)):
            likely = units
        else:
            likely = self._best(likely, max(quota - len(urgent), 0))
        likely = self._leaders(likely, np.concatenate([self._inside(), urgent]))
        self._admit(np.concatenate([urgent, likely]))

        if not (waiting := self._waiting()).any() and not self._violators.size:
            return len(limits)
        safe = int(np.sum(limits >= self._score[waiting].max(initial=0)))
        affordable = 150 * (1 + np.prod(self.design.matrix.shape) / 2e6) / max(steps, 1)
        return min(len(limits), max(1, min(safe, self._trust), round(affordable)))

    def check(
        self, x: np.ndarray, lambdas: np.ndarray, relative: float, floors: np.ndarray
    ) -> Float[np.ndarray, "passed"]:
        """The KKT residual outside the pool, for the fits before the first that has a violator.

        One rounded pass bounds every product. The few that it leaves in doubt are redone exactly.
        """
        count, outside = len(lambdas), self._outside()
        if not outside.any():
            self._violators, self._trust = np.empty(0, int), self.batch
            return np.zeros(count)
        vectors = self.pool.residuals(x)
        pull, sizes = self._pulls(*self.design.correlate(vectors))
        levels = lambdas[:, None] * self.terms.l1_ratio
        with np.errstate(divide="ignore", invalid="ignore"):
            worst = np.max(pull / levels, axis=0) + np.max(sizes / levels) * self._noise
        units = np.flatnonzero(outside & ~(worst <= self.terms.weight))

        limit, slack = levels * self.terms.weight[units], sizes * self._noise[units]
        excess = pull[:, units] - limit
        allowed = relative * lambdas[:, None] + floors[:, None] * self._norm[units]
        certain = excess - slack > allowed
        relevant = _first(certain.any(1)) + 1
        doubtful = ((excess + slack > 0) & ~certain)[:relevant].any(0)
        exact = self._exact_pulls(vectors, units[doubtful])
        excess[:, doubtful] = exact - limit[:, doubtful]
        certain[:, doubtful] = (excess > allowed)[:, doubtful]

        passed = _first(certain.any(1))
        self._trust = max(2 * count, self._trust) if passed == count else passed // 2
        self._violators = units[certain[passed : passed + 1].any(0)]
        self._score = pull[min(passed, count - 1) :].max(0) * self._per_weight
        return np.max(excess[:passed, doubtful], axis=1, initial=0)

    def _is_crowded(self, score: np.ndarray, lambdas: np.ndarray, quota: int) -> bool:
        """Whether admitting all of X now would cost less than a round for each later lambda."""
        # Until the strongest columns are in, their signal inflates every score.
        informed = len(self.pool.column) >= quota
        crowd = float(np.mean(score > lambdas[-1] * self.terms.l1_ratio))
        return informed and self.pool.takes_all and crowd > _CROWD

    def _pulls(self, values: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's pull at each fit, and each fit's error bound over the unit's noise."""
        pull = self.terms.pull(values.reshape(-1, self._classes, values.shape[1]))
        return pull, sizes.reshape(-1, self._classes).max(1, keepdims=True)

    def _exact_pulls(self, vectors: np.ndarray, units: np.ndarray) -> np.ndarray:
        count = len(vectors) // self._classes
        if units.size == 0:
            return np.empty((count, 0))
        values = self.design.correlate_exactly(vectors, self.terms.members(units))
        return self.terms.pull(values.reshape(count, self._classes, -1), units)

    def _inside(self) -> Int[np.ndarray, "k"]:
        units = self.terms.unit[self.pool.column[self.pool.column >= 0]]
        return np.unique(units) if self.terms.grouped else units

    def _outside(self) -> Bool[np.ndarray, "units"]:
        outside = self._norm > 0
        outside[self._inside()] = False
        return outside

    def _waiting(self) -> Bool[np.ndarray, "units"]:
        return self._outside() & ~self._shelved

    def _best(self, units: np.ndarray, count: int) -> Int[np.ndarray, "k"]:
        """The ``count`` of highest score, in column order. Near ties stay together."""
        if len(units) <= count or count == 0:
            return units[:count]
        score = self._score[units]
        cut = np.partition(score, -count)[-count]
        # A few near ties wait together, to keep within the count. Many must come in together.
        clear = score > cut * (1 + TIE)
        if clear.any():
            return units[clear]
        return units[score >= cut * (1 - TIE)][: 2048 + count]

    def _leaders(self, units: np.ndarray, rivals: np.ndarray) -> Int[np.ndarray, "k"]:
        """``units``, less those that wait on a twin."""
        leading = self._twins.leading(units, rivals, self._score)
        self._shelved[units] = ~leading
        return units[leading]

    def _admit(self, units: np.ndarray) -> None:
        if units.size == 0:
            return
        columns = self.terms.members(units)
        if len(columns) > self.pool.room:
            self._evict(len(columns) - self.pool.room)
        self.pool.add(columns)

    def _evict(self, wanted: int) -> None:
        """Empty ``wanted`` slots, if that many hold zeros that are far from entering."""
        pool, slots = self.pool, np.flatnonzero(self.pool.column >= 0)
        unit = self.terms.unit[pool.column[slots]]
        active = unit[np.count_nonzero(pool.x.reshape(len(pool.x), -1), 1)[slots] > 0]
        idle = ~np.isin(unit, active) & (self.terms.weight[unit] > 0)
        idle &= self._score[unit] < self._score[self._waiting()].max(initial=0)
        if np.count_nonzero(idle) >= wanted:
            cut = np.partition(self._score[unit[idle]], wanted - 1)[wanted - 1]
            pool.column[slots[idle & (self._score[unit] <= cut)]] = EMPTY


def _first(mask: Bool[np.ndarray, "k"]) -> int:
    """The index of the first true entry, or the length."""
    return int(np.argmax(mask)) if mask.any() else len(mask)
