"""Any number of classes, each with a linear predictor."""

import dataclasses
from typing import Any, ClassVar, Self

import numpy as np

from nonconvex_ag.core import losses
from nonconvex_ag.data.inputs import as_classes, listed
from nonconvex_ag.data.storage import inner_products
from nonconvex_ag.families._family import BuiltIn, namespace
from nonconvex_ag.families._response import Response


class MultinomialResponse(Response):
    core: ClassVar[Any] = losses.Multinomial
    metrics: ClassVar[tuple[str, ...]] = "deviance", "misclassification"
    ratio = "odds ratio"
    classes: np.ndarray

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

    def variances(self, eta: np.ndarray) -> np.ndarray:
        """The mean over classes."""
        chance = self.family.mean(eta + self.shift)
        return np.mean(chance * (1 - chance), -1)

    def information(self, columns: np.ndarray, eta: np.ndarray) -> np.ndarray:
        chance = self.family.mean(eta + self.shift).T
        size, weighted = len(columns), columns[:, None] * (chance * np.sqrt(self.share))
        hessian = -np.tensordot(weighted, weighted, (2, 2))
        for k, own in enumerate(chance):
            hessian[:, k, :, k] = inner_products(columns, self.share * own * (1 - own))
        return hessian.reshape(2 * [size * len(chance)])

    def residuals(self, eta: np.ndarray) -> np.ndarray:
        return np.eye(len(self.classes))[self.y.astype(int)] - self.family.mean(eta + self.shift)

    def kinds(self) -> np.ndarray:
        return self.y

    def _frequencies(self) -> np.ndarray:
        return np.bincount(self.y.astype(int), self.share, len(self.classes))

    def _with_y(self, y: Any) -> Self:
        codes, classes = as_classes(y, self.weight > 0, self.classes)
        return dataclasses.replace(self, y=codes, classes=classes)


@dataclasses.dataclass(frozen=True)
class Multinomial(BuiltIn):
    """Any number of classes, each with a linear predictor."""

    name, _response = "multinomial", MultinomialResponse

    def mean(self, eta: Any) -> Any:
        odds = namespace(eta).exp(eta - eta.max(-1, keepdims=True))
        return odds / odds.sum(-1, keepdims=True)
