"""``fit_path``: from the caller's arguments to a `PathFit`."""

from typing import Any

from nonconvex_ag.core.penalties import Penalty
from nonconvex_ag.families import Family
from nonconvex_ag.host import progress_bar
from nonconvex_ag.regression._assemble import fit_request
from nonconvex_ag.regression._concavity import with_gamma
from nonconvex_ag.regression._nuisance import with_nuisance
from nonconvex_ag.regression._request import Options, read_request
from nonconvex_ag.regression._warnings import (  # noqa: F401  # the first release's pickles look here
    ConvergenceWarning,
    SeparationWarning,
    warn_about,
)
from nonconvex_ag.regression.results import PathFit


def fit_path(
    X: Any,
    y: Any = None,
    *,
    formula: str | None = None,
    family: str | Family = "gaussian",
    penalty: str | Penalty = "mcp",
    gamma: float | str | None = None,
    lambdas: Any = None,
    num_lambdas: int = 100,
    lambda_min_ratio: float | None = None,
    l1_ratio: float = 1.0,
    relax: float = 0.0,
    penalty_factor: Any = None,
    groups: Any = None,
    within_groups: float = 0.0,
    lower: Any = None,
    upper: Any = None,
    sample_weight: Any = None,
    weights_are_counts: bool | None = None,
    offset: Any = None,
    missing: str = "raise",
    strata: Any = None,
    ties: str = "efron",
    huber_delta: float | None = None,
    theta: float | None = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    max_active: int | None = None,
    rtol: float = 1e-4,
    progress: bool | None = None,
) -> PathFit:
    """Fit a penalized regression at each of a decreasing grid of lambdas.

    The objective is the family's mean loss plus, for each standardized coefficient ``b``, the
    penalty at ``lam * l1_ratio * factor`` and ``lam * (1 - l1_ratio) * factor * b**2 / 2``.
    Every fit is checked against the KKT conditions of all columns.

    Args:
        X: An array, list, table (pandas, polars, Arrow), sparse matrix, memmap, Dask array or
            `open_plink`. Text and categorical columns become indicators that enter together.
        y: The response. Classes may be any labels. Binomial also takes proportions, or two columns:
            successes and failures. Cox takes time and event, or start, stop and event.
        formula: Such as ``"np.log(wage) ~ bs(age, df=5) + education * sex"``, on the table X. The
            columns of a term enter together. Without a left side, pass y.
        family: ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"negative_binomial"``, ``"gamma"``,
            ``"huber"``, ``"multinomial"``, ``"ordinal"``, ``"multigaussian"`` or ``"cox"``; or a
            `Family`, such as ``families.Quantile(0.9)``, ``Tweedie(1.5)`` or ``FineGray(1)``.
        penalty: ``"mcp"``, ``"scad"``, ``"lasso"`` or ``"logsum"``; or any `Penalty` that acts
            on each coefficient's size, with no options. The grid replaces its ``lam``.
        gamma: The penalty's concavity: by default 3.7 for SCAD, and 3 for MCP and the log-sum.
            ``"auto"`` suits it to the loss's curvature; use that outside the Gaussian family.
        lambdas: Your own grid, or one value. It is sorted into decreasing order.
        num_lambdas: The length of the default grid, which is geometric from ``lambda_max``.
        lambda_min_ratio: Where it ends: by default 0.001 if rows outnumber columns, else 0.05.
            With a ridge term, the default goes on until that term too has fallen so far.
        l1_ratio: The share of lambda that goes to the penalty; the rest goes to a ridge term.
        relax: How far each fit moves toward the unpenalized fit of its own features: from 0, not
            at all, to 1. The path ends where those have no such fit.
        penalty_factor: Multiplies lambda for each column. 0 leaves a column unpenalized, and
            infinity leaves it out. A dict may name only some terms or columns.
        groups: A label for each column. The penalty then acts on each group's norm, at lambda
            times the root of its size and the mean of its factors.
        within_groups: The share of the penalty's lambda that goes instead to a lasso on each
            coefficient, so that a chosen group may be sparse too: the sparse-group penalty.
        lower: Lower bounds on the coefficients, on the scale of X.
        upper: Upper bounds.
        sample_weight: A weight for each row.
        weights_are_counts: Whether a weight is a number of copies of its row, or only says how much
            the row matters. By default they are counts if all are whole numbers.
        offset: A known term of the linear predictor.
        missing: What to do about gaps: ``"raise"``; ``"drop"`` their rows; or fill those of X with
            the column's ``"mean"``, and drop the rows that lack anything else.
        strata: For Cox, a label for each row. Each stratum has its own baseline hazard.
        ties: For Cox, ``"efron"`` or ``"breslow"``.
        huber_delta: Where Huber's loss turns linear, in the units of y. By default 1.345 robust
            standard deviations of y less the offset.
        theta: The negative binomial's variance is ``mu + mu**2 / theta``. By default ``theta`` is
            the likeliest for the model that EBIC chooses, which takes a few paths to settle.
        fit_intercept: Without one, columns are scaled but not centred. Cox never has one.
        standardize: Whether the penalty acts on columns scaled to mean square 1.
        max_active: End the path before the first fit that uses more columns than this.
        rtol: A fit has converged when its KKT residual is at most ``rtol * lam``.
        progress: Whether to show a bar. By default, only on long work in a terminal or notebook.

    Examples:
        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(100, 20))
        >>> fit = fit_path(X, 2 * X[:, 3] - X[:, 7])
        >>> model = fit.at(0.1)
        >>> model.active.tolist(), model.coef[model.active].round(3).tolist()
        ([3, 7], [2.0, -1.0])
    """
    options = Options(**{name: value for name, value in locals().items() if name not in ("X", "y")})
    request = with_gamma(with_nuisance(read_request(X, y, options)))
    with progress_bar(request.grid.size, "fit_path", progress) as tick:
        fit, trace = fit_request(request, tick)
    warn_about(fit, trace)
    return fit


def as_options(given: dict[str, Any]) -> Options:
    """The options that `fit_path`'s siblings pass on, with its defaults."""
    defaults = fit_path.__kwdefaults__ or {}
    for name in given.keys() - defaults.keys():
        raise TypeError(f"{name} is not an option of fit_path, which has {', '.join(defaults)}.")
    return Options(**defaults | given)
