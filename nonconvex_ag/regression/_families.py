"""The response of each family: how it is read, and which core loss it takes."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from nonconvex_ag import losses
from nonconvex_ag._checks import Requirement, above, enforce, nonnegative
from nonconvex_ag._host import bucket, buffer, padded, require_memory
from nonconvex_ag._kernel import kernel
from nonconvex_ag.design import Matrix
from nonconvex_ag.losses._base import LinearLoss
from nonconvex_ag.losses._cox import risk_sets
from nonconvex_ag.regression._inputs import as_labels, as_scalar, as_vector, choice, listed

SATURATED = 0.01  # the share of the null deviance at which a model counts as saturated


@dataclass(frozen=True)
class Response:
    """y with its row weights and offset. Rows of zero weight take no part in a fit."""

    y: np.ndarray
    weight: np.ndarray
    offset: np.ndarray | None = None
    classes: np.ndarray | None = None
    ties: str = "efron"
    delta: float | None = None

    name: ClassVar[str]
    core: ClassVar[Any]
    quadratic: ClassVar[bool] = False
    correlated: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True
    saturates: ClassVar[bool] = False  # whether a deviance near 0 means infinite coefficients
    in_units_of_y: ClassVar[bool] = False  # whether the predictor is

    @classmethod
    def read(cls, matrix: Matrix, y: Any, weight: Any, offset: Any, **settings: Any) -> Self:
        """Check and encode what the caller gave. ``settings`` are the last three fields."""
        rows = matrix.shape[0]
        weight = np.ones(rows) if weight is None else matrix.aligned("sample_weight", weight)
        weight = as_vector("sample_weight", weight, rows)
        enforce([nonnegative("sample_weight", weight)])
        if not weight.any():
            raise ValueError("sample_weight is zero on every row, but some must be positive.")
        response = cls(weight, weight, **settings)._with_y(matrix.aligned("y", y))
        if offset is not None:
            offset = as_vector("offset", matrix.aligned("offset", offset), rows, response.width)
        return dataclasses.replace(response, offset=offset)

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        """The inverse link."""
        return eta

    @property
    def width(self) -> tuple[int, ...]:
        """The shape of one row's linear predictor."""
        return ()

    @property
    def padded_rows(self) -> int:
        return bucket(len(self.y) + 1, per_octave=8)

    @cached_property
    def share(self) -> np.ndarray:
        return self.weight / self.weight.sum()

    @property
    def num_observations(self) -> float:
        """Whole-number weights count rows. Other weights only say how much each row matters."""
        return float(self.weight.sum() if self.counted else np.count_nonzero(self.weight))

    @property
    def counted(self) -> bool:
        return bool(np.all(self.weight % 1 == 0))

    def average(self, values: Any) -> Any:
        """The weighted mean over the last axis."""
        return np.einsum("...n,n->...", np.where(self.weight > 0, values, 0), self.share)

    def on_rows(self, mask: np.ndarray) -> Self:
        return dataclasses.replace(self, weight=self.weight * mask)

    def check_fittable(self) -> None:
        """Raise if the rows that have weight admit no fit."""

    def start(self) -> np.ndarray:
        """An intercept near the null model's."""
        return np.zeros(self.width)

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        """The typical sizes of a row's first and second derivative."""
        return 1.0, 0.25

    def loss(self, start: Any = 0.0) -> LinearLoss:
        """The core loss of the predictor less ``start``, padded with rows of zero weight."""
        rows = self.padded_rows
        offset = np.zeros((len(self.y), *self.width)) + self._offset + start
        # Subtracting the offset once spares every step a cancellation.
        y = self.y - offset if self.in_units_of_y else self.y
        return self.core(
            None,
            padded(y, rows),
            sample_weight=padded(self.weight, rows),
            offset=None if self.in_units_of_y else padded(offset, rows),
            **self._options(),
        )

    def least_terms(self) -> Any:
        """Each row's loss in the saturated model."""
        return 0.0

    def deviances(self, eta: Float[np.ndarray, "fits n *classes"]) -> Float[np.ndarray, "fits n"]:
        """Each row's deviance at predictors that leave out the offset."""
        return 2 * (self.each_fit(_terms, eta) - self.least_terms())

    def variances(self, eta: Float[np.ndarray, "fits n"]) -> np.ndarray | None:
        """The variance of each row's score, for the families whose mFDR needs it."""
        return None

    def gradients(self, loss: LinearLoss, eta: Float[np.ndarray, "fits n *classes"]) -> np.ndarray:
        """The gradient of ``loss``, as `loss` gave it, at each predictor."""
        return _for_each(_gradients, loss, eta)

    def each_fit(self, function: Any, eta: np.ndarray) -> np.ndarray:
        """A kernel's result for the loss at each row of ``eta``."""
        return _for_each(function, self.loss(), eta)

    def _with_y(self, y: Any) -> Self:
        return dataclasses.replace(self, y=as_vector("y", y, len(self.weight)))

    def _options(self) -> dict[str, Any]:
        return {}

    @property
    def _offset(self) -> Any:
        return 0.0 if self.offset is None else self.offset


class Gaussian(Response):
    core: ClassVar[Any] = losses.LeastSquares
    name, quadratic, in_units_of_y = "gaussian", True, True

    def start(self) -> np.ndarray:
        y = self.y - self._offset
        anchor = y[np.argmax(self.weight)]  # so that a constant y leaves residuals of exactly 0
        return np.asarray(anchor + self.average(y - anchor))

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        with np.errstate(over="ignore"):
            spread = float(np.sqrt(self.average((self.y - self._offset - start) ** 2)))
        if spread > 1e75 or 0 < spread < 1e-75:
            raise ValueError(f"y varies by {spread:.1e}, which is out of range. Rescale it.")
        return spread, 1.0

    def weighted(self, vectors: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k n"]:
        """Each vector times the Hessian of the squared loss in the predictor."""
        return vectors * self.share


class Huber(Gaussian):
    name, core, quadratic = "huber", losses.Huber, False

    def start(self) -> np.ndarray:
        return np.asarray(self._median(self.y - self._offset))

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        return min(super().scales(start)[0], self.delta or np.inf), 1.0

    def _with_y(self, y: Any) -> Self:
        response = super()._with_y(y)
        if self.delta is not None:
            enforce([above("huber_delta", as_scalar("huber_delta", self.delta), 0)])
            return dataclasses.replace(response, delta=float(self.delta))
        distance = np.abs(response.y - self._median(response.y))
        spread = 1.4826 * self._median(distance) or self.average(distance) or 1.0
        return dataclasses.replace(response, delta=1.345 * float(spread))

    def _options(self) -> dict[str, Any]:
        return {"delta": self.delta}

    def _median(self, values: np.ndarray) -> float:
        order = np.argsort(values)
        middle = np.searchsorted(np.cumsum(self.share[order]), [0.5 - 1e-12, 0.5 + 1e-12])
        return float(values[order[middle]].mean())


class Poisson(Response):
    name, core = "poisson", losses.Poisson

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        return np.exp(eta)

    def check_fittable(self) -> None:
        if not self.average(self.y) > 0:
            raise ValueError("Every count in y is 0, so the Poisson model has no finite fit.")

    def start(self) -> np.ndarray:
        top = np.max(np.where(self.weight > 0, self._offset, -np.inf))
        exposure = self.average(np.exp(np.minimum(self._offset - top, 0)))
        return np.asarray(np.log(self.average(self.y) / exposure) - top)

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        level = float(self.average(self.y))
        return level * (1 + abs(np.log(level))), level

    def least_terms(self) -> np.ndarray:
        return self.y - self.y * np.log(np.where(self.y > 0, self.y, 1))

    def variances(self, eta: np.ndarray) -> np.ndarray:
        return self.mean(np.where(self.weight > 0, eta + self._offset, 0))

    def _with_y(self, y: Any) -> Self:
        response = super()._with_y(y)
        enforce([Requirement("y", response.y, lambda y: y >= 0, "a count, at least 0")])
        return response


class Multinomial(Response):
    core: ClassVar[Any] = losses.Multinomial
    name, saturates = "multinomial", True
    classes: np.ndarray

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        odds = np.exp(eta - eta.max(-1, keepdims=True))
        return odds / odds.sum(-1, keepdims=True)

    @property
    def width(self) -> tuple[int, ...]:
        return (len(self.classes),)

    def check_fittable(self) -> None:
        if len(self.classes) < 2:
            raise ValueError(f"y has one class ({listed(self.classes)}), but needs at least 2.")
        if (absent := self.classes[self._frequencies() == 0]).size:
            raise ValueError(f"No row has class {listed(absent)}. Merge or drop so rare a class.")

    def start(self) -> np.ndarray:
        logs = np.log(self._frequencies())
        return logs - logs.mean()

    def _frequencies(self) -> np.ndarray:
        return np.bincount(self.y.astype(int), self.share, len(self.classes))

    def _with_y(self, y: Any) -> Self:
        labels, used = as_labels("y", y, len(self.weight)), self.weight > 0
        classes = np.unique(labels[used]) if self.classes is None else self.classes
        if self.classes is None and classes.dtype.kind == "f" and len(classes) > 2:
            enforce([Requirement("y", labels, lambda y: y % 1 == 0, "a class label")])
        code = {label: index for index, label in enumerate(classes.tolist())}
        codes = np.array([code.get(label, -1) for label in labels.tolist()], float)
        for row in np.flatnonzero(used & (codes < 0))[:1]:
            raise ValueError(
                f"y[{row}] is {listed(labels[row, None])}, but the classes are {listed(classes)}."
            )
        return dataclasses.replace(self, y=np.maximum(codes, 0), classes=classes)


class Binomial(Multinomial):
    name, core = "binomial", losses.Logistic

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        return np.exp(-np.logaddexp(0, -eta))

    @property
    def width(self) -> tuple[int, ...]:
        return ()

    def check_fittable(self) -> None:
        if len(self.classes) > 2:
            raise ValueError(
                f"y has {len(self.classes)} classes ({listed(self.classes)}), but "
                'family="binomial" needs 2. Use family="multinomial".'
            )
        super().check_fittable()

    def start(self) -> np.ndarray:
        return np.asarray(np.diff(super().start())[0] - self.average(self._offset))

    def variances(self, eta: np.ndarray) -> np.ndarray:
        odds = np.exp(-np.abs(eta + self._offset))
        return odds / (1 + odds) ** 2


class Cox(Response):
    name, core, has_intercept, saturates = "cox", losses.Cox, False, True
    mean = staticmethod(Poisson.mean)

    def check_fittable(self) -> None:
        if not self.average(self.y[:, 1]) > 0:
            raise ValueError(
                "y has no event (a 1 in its second column), so Cox's model has no fit."
            )

    def loss(self, start: Any = 0.0) -> LinearLoss:
        if not self._repeats:
            return super().loss(start)
        # Efron's rule counts tied rows, so a whole-number weight must really repeat its row.
        require_memory(self.weight.sum() * 4e3, "Repeating rows by weight", 'Use ties="breslow".')
        loss = dataclasses.replace(self, weight=np.sign(self.weight)).loss(start)
        rows = np.repeat(np.arange(len(self.y)), self.weight.astype(int))
        rows = padded(rows, bucket(len(rows), per_octave=8), fill=len(self.y))
        loss = self.core(None, loss.y, sample_weight=loss.sample_weight, offset=loss.offset)
        return eqx.tree_at(lambda cox: cox._risk, loss, risk_sets(loss.y[:, 0], rows))

    def least_terms(self) -> float:
        """In the limit each set of tied events competes only with itself."""
        events = (self.y[:, 1] > 0) & (self.weight > 0)
        _, tie = np.unique(self.y[events, 0], return_inverse=True)
        total = np.bincount(tie, self.weight[events])
        logs = np.log(total)
        if self.ties == "efron":
            from scipy.special import gammaln

            count = total if self._repeats else np.bincount(tie)
            logs += gammaln(count + 1) / count - np.log(count)
        return float(total @ logs / self.weight.sum())

    def log_hazards(self, eta: Float[np.ndarray, "fits n"]) -> Float[np.ndarray, "fits n"]:
        """The log of the baseline cumulative hazard at each row's time."""
        return self.each_fit(_log_hazards, eta + self._offset)

    def variances(self, eta: np.ndarray) -> np.ndarray:
        """The diagonal of the Hessian in the predictor, with Breslow's rule for ties."""
        order = np.argsort(self.y[:, 0])
        time, eta = self.y[order, 0], np.where(self.weight > 0, eta + self._offset, -np.inf)
        risk = np.exp(eta - eta.max(1, keepdims=True))
        totals = np.cumsum((risk * self.weight)[:, order[::-1]], 1)[:, ::-1]
        totals = np.maximum(totals[:, np.searchsorted(time, time)], 1e-150)
        jumps = (self.weight * self.y[:, 1])[order] / totals
        until = np.searchsorted(time, self.y[:, 0], side="right") - 1
        first, second = np.cumsum(jumps, 1)[:, until], np.cumsum(jumps / totals, 1)[:, until]
        return np.maximum(risk * first - risk**2 * second, 0)

    @property
    def _repeats(self) -> bool:
        return self.ties == "efron" and self.counted and self.weight.max() > 1

    def _with_y(self, y: Any) -> Self:
        rows = len(self.weight)
        if fields := getattr(getattr(y, "dtype", None), "names", None):
            y = tuple(y[field] for field in sorted(fields, key=lambda f: y.dtype[f].kind == "b"))
        if isinstance(y, tuple | list) and len(y) == 2 and (rows != 2 or isinstance(y, tuple)):
            y = np.column_stack([as_vector("time", y[0], rows), as_vector("event", y[1], rows)])
        y = as_vector("y (time, event)", y, rows, (2,))
        enforce([nonnegative("time", y[:, 0])])
        self.core(None, y, choice("ties", self.ties, ("efron", "breslow")))
        return dataclasses.replace(self, y=y)

    def _options(self) -> dict[str, Any]:
        # With no tied events the rules agree, and Breslow's is the cheaper.
        times = self.y[self.y[:, 1] > 0, 0]
        return {"ties": self.ties if len(np.unique(times)) < len(times) else "breslow"}


FAMILIES: dict[str, type[Response]] = {
    family.name: family for family in (Gaussian, Binomial, Poisson, Huber, Multinomial, Cox)
}


def _for_each(function: Any, loss: LinearLoss, eta: np.ndarray) -> np.ndarray:
    fits, rows = eta.shape[:2]
    whole = buffer((bucket(fits, per_octave=4), len(loss.y), *eta.shape[2:]))
    whole[:fits, :rows] = eta
    return function(loss, whole)[:fits, :rows]


@kernel
def _gradients(loss: LinearLoss, eta: Float[Array, "fits n *classes"]) -> Array:
    return jax.vmap(jax.grad(losses.of_predictor(loss)))(eta)


@kernel
def _terms(loss: Any, eta: Float[Array, "fits n *classes"]) -> Float[Array, "fits n"]:
    return jax.vmap(lambda row: losses.row_terms(loss, row))(eta)


@kernel
def _log_hazards(loss: losses.Cox, eta: Float[Array, "fits n"]) -> Float[Array, "fits n"]:
    return jax.vmap(lambda row: losses.log_hazard(loss, row))(eta)
