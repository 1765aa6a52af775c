"""Coefficients together with an intercept."""

from typing import NamedTuple

from jaxtyping import Array, Float


class Params(NamedTuple):
    """The parameters of a linear predictor. No penalty or bound ever touches ``intercept``."""

    coef: Float[Array, "p *classes"]
    intercept: Float[Array, "*classes"]
