"""``fit_paths``: a path for each of many responses."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import as_array, has_text, is_frame
from nonconvex_ag.data.plink import PlinkMatrix
from nonconvex_ag.data.storage import RowView, as_matrix, is_dask
from nonconvex_ag.host import in_threads, progress_bar
from nonconvex_ag.regression._assemble import fit_request
from nonconvex_ag.regression._concavity import with_gamma
from nonconvex_ag.regression._fit import as_options
from nonconvex_ag.regression._fold_scores import as_workers
from nonconvex_ag.regression._nuisance import with_nuisance
from nonconvex_ag.regression._request import read_request
from nonconvex_ag.regression._warnings import warn_about
from nonconvex_ag.regression.results import PathFit


def fit_paths(X: Any, Y: Any, *, n_jobs: int | None = None, **options: Any) -> dict[Any, PathFit]:
    """Fit `fit_path` to each column of Y, in passes over X that all share.

    Args:
        X: As in `fit_path`.
        Y: A table, a matrix, or a dict of responses. Each is fitted where it has no gap.
        n_jobs: How many paths share a pass. By default, as many as memory allows, up to 20.
        **options: Those of `fit_path`, for all.

    Returns:
        A `PathFit` by the name of each column, or by its number.
    """
    given, responses = as_options(options), _responses(Y)
    if given.formula is not None and "~" in given.formula.lstrip()[1:]:
        raise ValueError("Y holds the responses, so the formula must have no left side.")
    shareable = _shareable(X) if given.formula is None else lambda: X
    requests = []
    for name, y in responses.items():
        try:
            requests.append(read_request(shareable(), y, given, own_rows=True))
        except ValueError as error:
            raise ValueError(f"For Y's column {name!r}: {error}") from error

    def run(request: Any, tick: Callable[[], Any]) -> tuple:
        return fit_request(with_gamma(with_nuisance(request)), tick)

    workers = as_workers(n_jobs, requests[0].problem.matrix, True)
    with progress_bar(len(requests) * requests[0].grid.size, "fit_paths", given.progress) as tick:
        results = dict(zip(responses, in_threads(run, requests, workers, tick, True), strict=True))
    for name, (fit, trace) in results.items():
        warn_about(fit, trace, f"For Y's column {name!r}: ")
    return {name: fit for name, (fit, _) in results.items()}


def _responses(Y: Any) -> dict[Any, Any]:
    if isinstance(Y, Mapping):
        pairs = list(Y.items())
    elif is_frame(Y) and not is_dask(Y):
        names = Y.dtype.names if isinstance(Y, np.ndarray) else getattr(Y, "column_names", None)
        pairs = [(name, Y[name]) for name in names or Y.columns]
    elif hasattr(Y, "iloc") and not is_dask(Y):
        pairs = [(0 if Y.name is None else Y.name, Y)]
    else:
        array = as_array("Y", Y)
        pairs = list(enumerate(array.T if array.ndim == 2 else [array]))
    if len(dict(pairs)) < max(len(pairs), 1):
        raise ValueError("Y needs at least one column, and a new name for each.")
    return dict(pairs)


def _shareable(X: Any) -> Callable[[], Any]:
    """Makes an X whose rows can be dropped with no copy, and whose passes are those of all."""
    if isinstance(X, PlinkMatrix) or (not is_dask(X) and has_text(X)):  # levels follow the rows
        return lambda: X
    whole = as_matrix(X)
    if len(whole.missing_entries()[0]):
        return lambda: X
    whole.reserve()
    whole.moments(np.full(whole.shape[0], 1 / whole.shape[0]))  # makes the copy for fast passes
    return lambda: RowView(whole)
