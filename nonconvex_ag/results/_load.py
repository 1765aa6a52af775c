"""``load``, and the classes that a saved file may hold."""

from typing import Any

from nonconvex_ag.design import Variants
from nonconvex_ag.inputs import Encoding
from nonconvex_ag.results import _storage
from nonconvex_ag.results._cv import Curve, CVResult
from nonconvex_ag.results._fits import Inference, Training
from nonconvex_ag.results._mixed import MixedPathFit
from nonconvex_ag.results._path import PathFit

_KINDS = PathFit, MixedPathFit, CVResult, Training, Inference, Encoding, Variants, Curve


def load(file: Any) -> Any:
    """Read the `PathFit` or `CVResult` that ``save`` wrote. It holds no pickle, so no code runs."""
    return _storage.read(file, {kind.__name__: kind for kind in _KINDS})
