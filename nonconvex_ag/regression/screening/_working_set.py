"""The working set: the columns that the solver sees, each at a position."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.core.losses import LinearLoss, PackedColumns, SparseColumns, hasty
from nonconvex_ag.core.newton import Fits, Gram, Unfactored, worth_a_hessian
from nonconvex_ag.data.storage import NARROW, Standardized
from nonconvex_ag.families import Response
from nonconvex_ag.host import bucket, buffer, padded

EMPTY, INTERCEPT = -1, -2
_BATCH = 34  # the lambdas to one call and one pass over X; the default 100 then take three
_FEWEST = 8  # as each call starts with a new Hessian
_COLUMNS_PER_FIT = 16  # a batch holds a few vectors for each fit, which should stay well below X
_SCRATCH = 2**22  # entries that a solve may hold, however small X is
_ROOMY = 1024  # a pass over a wide file costs so much that the set starts with up to this size
_SMALL = 2**17  # entries of a working set; up to here, padding it costs next to nothing
_LEAST_CAPACITY = 32
_LANES = 8  # a capacity is a multiple of this, which suits vector instructions
_SIZE_PER_LAMBDA = 144  # a Hessian of this size takes about the time of one lambda's gradients
_PASSES_PER_LAMBDA = 1.5  # as do this many checks of as many columns as the working set holds


class Columns(NamedTuple):
    """What `path.Linear` is made from."""

    values: Float[Any, "capacity n"] | SparseColumns | PackedColumns
    loss: LinearLoss


def batch_size(responses: int, columns: int) -> int:
    """The most lambdas to a call. Each needs a vector of ``responses``: the rows times the classes.

    A small X takes a whole default path at once, and a long and narrow one only a few.
    """
    if columns >= NARROW:
        return _BATCH
    room, width = _SCRATCH // responses, bucket(columns + 1)
    if room >= max(width, 3 * _BATCH):
        return 3 * _BATCH
    return min(max(room, width // _COLUMNS_PER_FIT, _FEWEST), _BATCH)


class WorkingSet:
    """Standardized columns. Position 0 is the intercept's: a constant column of height ``level``.

    Attributes:
        column: The column of X at each position, or `EMPTY` or `INTERCEPT`. Its length is the
            capacity, which takes few values, as each is compiled anew.
        x: The current coefficient at each.
        start: The constant that the loss adds to the predictor.
        batch: The most lambdas that the solver takes at once.
    """

    _first_capacity = 128
    _rungs_per_octave = 2  # of the capacity, once it is large

    def __init__(self, design: Standardized, response: Response, start: Any, level: float) -> None:
        self.design, self.response, self.level = design, response, level
        self.start = start
        self.column, self.x = np.array([INTERCEPT]), np.zeros((1, *response.width))
        whole = design.matrix.shape[1] + 1
        self._responses = response.padded_rows * self.x.size
        self.batch = batch_size(self._responses, design.matrix.shape[1])
        first = max(self._first_capacity, design.matrix.on_disk * min(whole // 128, _ROOMY))
        self._resize(self._rung(whole if whole <= NARROW else first))

    @cached_property
    def loss(self) -> LinearLoss:
        self._careful = self.response.loss(self.start)
        return hasty(self._careful)

    def take_care(self) -> bool:
        """Go over to the loss that is slower but always exact, if there is another such."""
        previous = self.loss
        self.loss = self._careful
        return previous is not self.loss

    @property
    def capacity(self) -> int:
        return len(self.column)

    @property
    def room(self) -> int:
        return int(np.count_nonzero(self.column == EMPTY))

    @property
    def fits_all(self) -> bool:
        """Whether it has a position for every column of X."""
        return self.capacity > self.design.matrix.shape[1]

    @property
    def norm(self) -> Float[np.ndarray, "capacity"]:
        """The root mean square of each position's column; 1 where that is all zeros."""
        norm = np.where(self.column >= 0, self.design.norm[np.maximum(self.column, 0)], 0)
        norm[0] = self.level
        return np.where(norm > 0, norm, 1)

    @property
    def modelled(self) -> bool:
        """Whether the solver should step on a Hessian, and not on the loss itself."""
        return worth_a_hessian(self.x.size, len(self.response.y))

    @property
    def light(self) -> bool:
        """Whether the solver's Hessian and slopes are small enough to hold twice."""
        return self.modelled and max(self.x.size**2, self.batch * self._responses) <= _SCRATCH

    @property
    def active(self) -> Bool[np.ndarray, "capacity"]:
        return np.count_nonzero(self.x.reshape(self.capacity, -1), axis=1) > 0

    @property
    def growth(self) -> int:
        """The positions that the next capacity would add."""
        return self._rung(self.capacity + 1) - self.capacity

    @property
    def horizon(self) -> int:
        """For how many of the coming lambdas to admit the columns that are likely to enter."""
        return self.batch

    @property
    def lambdas_per_round(self) -> int:
        """As many lambdas as take the time of a new Hessian and a pass over X."""
        passes = self.design.matrix.shape[1] / self.capacity
        return 1 + round(self.x.size / _SIZE_PER_LAMBDA + passes / _PASSES_PER_LAMBDA)

    def add(self, columns: Int[np.ndarray, "k"]) -> Int[np.ndarray, "k"]:
        """Give each column a position, and return the positions."""
        if len(columns) > self.room:
            self._resize(self._rung(self.capacity - self.room + len(columns)))
        positions = np.flatnonzero(self.column == EMPTY)[: len(columns)]
        self.column[positions] = columns
        self._load(positions)
        return positions

    def remove(self, positions: Int[np.ndarray, "k"]) -> None:
        self.column[positions] = EMPTY

    def smooth(self) -> Columns | Gram | Unfactored:
        """The loss in the coefficients, for the solver."""
        raise NotImplementedError

    def dense(self, positions: Int[np.ndarray, "k"]) -> tuple[np.ndarray, Columns]:
        """Some positions that include these, and the loss on them alone, padded."""
        values = buffer((self._padded_size(positions), len(self.loss.y)))
        index = self.column[positions]
        real = np.flatnonzero(index >= 0)
        values[real, : len(self.response.y)] = self.design.columns(index[real])
        values[np.flatnonzero(positions == 0)] = self.level
        return positions, Columns(values, self.loss)

    def predictor(self, x: Float[np.ndarray, "capacity *classes"]) -> np.ndarray:
        """``(n, *classes)``, less the start and the offset."""
        return self._combine(np.atleast_2d(x.T)).T.reshape(-1, *x.shape[1:])

    def residuals(self, fits: Fits) -> Float[np.ndarray, "k n"]:
        """The loss's gradient in the predictor, one row for each fit and class."""
        slopes = fits.slopes[:, : len(self.response.y)]
        return np.moveaxis(slopes, 1, -1).reshape(-1, slopes.shape[1])

    def _rung(self, size: int) -> int:
        """The capacity for ``size`` positions: a power of two, or little more than all of X."""
        whole = self.design.matrix.shape[1] + 1
        if whole <= WorkingSet._first_capacity and bucket(whole) * self._responses <= _SMALL:
            return bucket(whole, least=_LEAST_CAPACITY)
        doubled = bucket(size, per_octave=1 if size <= NARROW else self._rungs_per_octave)
        return min(doubled, -(-bucket(whole, per_octave=16) // _LANES) * _LANES)

    def _padded_size(self, positions: np.ndarray) -> int:
        return min(bucket(len(positions), least=64), self.capacity)

    def _resize(self, capacity: int) -> None:
        self.column, self.x = padded(self.column, capacity, EMPTY), padded(self.x, capacity)

    def _combine(self, x: Float[np.ndarray, "k capacity"]) -> Float[np.ndarray, "k n"]:
        raise NotImplementedError

    def _load(self, positions: np.ndarray) -> None:
        raise NotImplementedError
