"""`Family`: what kind of response ``y`` is."""

import abc
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from nonconvex_ag.core import losses
from nonconvex_ag.families._derived import DerivedResponse
from nonconvex_ag.families._response import Response


class Family(abc.ABC):
    """A kind of response. To add one, subclass this and write `loss` and `mean`.

    Pass an instance to `fit_path` as ``family``. JAX derives the gradient and the curvature, so
    paths, cross-validation, prediction, intervals and saving all work. Keep any settings as
    attributes. A saved fit names the class, and `load` needs an instance again.

    Examples:
        >>> import jax.numpy as jnp, nonconvex_ag as ncag
        >>> class Exponential(ncag.Family):
        ...     def loss(self, y, eta):
        ...         return y * jnp.exp(-eta) + eta
        ...     def mean(self, eta):
        ...         return jnp.exp(eta)
        >>> X, y = [[0], [0], [1], [1]], [1, 3, 5, 7]
        >>> ncag.fit_path(X, y, family=Exponential(), lambdas=0).predict([[0], [1]], 0).round(3)
        array([2., 6.])
    """

    _response: ClassVar[type[Response]] = DerivedResponse

    @abc.abstractmethod
    def loss(self, y: Float[Array, "n"], eta: Float[Array, "n"]) -> Float[Array, "n"]:
        """Minus the log-likelihood of each row at its linear predictor, less any constant.

        Write it in ``jax.numpy``. It must be smooth in ``eta``, and bounded below.
        """

    @abc.abstractmethod
    def mean(self, eta: Float[Array, "n"]) -> Float[Array, "n"]:
        """What to predict from the linear predictor: the inverse link."""

    @property
    def name(self) -> str:
        return type(self).__name__


class BuiltIn(Family):
    """One whose loss is a class of the core, and whose response has closed forms."""

    _options: ClassVar[dict[str, str]] = {}  # the settings that fit_path takes, by its names

    def __init_subclass__(cls) -> None:
        if not cls.__module__.startswith(__package__):
            raise TypeError(
                f"{cls.__name__} cannot extend a built-in family, whose closed forms would ignore "
                "its loss. Subclass Family, and call the built-in's loss if you wish."
            )

    def loss(self, y: Any, eta: Any) -> Array:
        """Each row's loss."""
        settings = {name: value for name, value in vars(self).items() if value is not None}
        return losses.row_terms(self._response.core(None, y, **settings), jnp.asarray(eta))


def response_kind(family: Family) -> type[Response]:
    """The class that holds this family's data, and says what its fits can do."""
    return family._response


def namespace(values: Any) -> Any:
    """NumPy or ``jax.numpy``, whichever ``values`` came in. NumPy compiles nothing."""
    return jnp if isinstance(values, jnp.ndarray) else np
