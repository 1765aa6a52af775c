"""``load``, and the classes that a saved file may hold."""

import copy
import dataclasses
from typing import Any

from nonconvex_ag.data.inputs import Encoding
from nonconvex_ag.data.plink import Variants
from nonconvex_ag.families import FAMILIES, as_family, settings_of
from nonconvex_ag.regression.results import _storage
from nonconvex_ag.regression.results._cv import Curve, CVResult
from nonconvex_ag.regression.results._fits import Inference, Training
from nonconvex_ag.regression.results._mixed import MixedPathFit
from nonconvex_ag.regression.results._path_fit import PathFit

_KINDS = PathFit, MixedPathFit, CVResult, Training, Inference, Encoding, Variants, Curve


def load(file: Any, *, family: Any = None) -> Any:
    """Read the `PathFit` or `CVResult` that ``save`` wrote. It holds no pickle, so no code runs.

    A fit in a `Family` of your own holds only its name and settings, so it needs that ``family``.
    """
    result = _storage.read(file, {kind.__name__: kind for kind in _KINDS})
    fit = result.path if isinstance(result, CVResult) else result
    name, saved = fit.family, fit._training.settings
    if family is None and name not in FAMILIES:
        raise ValueError(
            f"The fit's family, {name}, is not built in. Pass family={name}(...) to load."
        )
    if family is not None and (family := as_family(family)).name != name:
        raise ValueError(f"family is {family.name}, but the fit's was {name}.")
    if name in FAMILIES:
        return result
    if settings_of(family) != saved:
        raise ValueError(
            f"family has the settings {settings_of(family)}, but the fit's had {saved}."
        )
    fit = fit._with_training(own_family=copy.copy(family))
    return dataclasses.replace(result, path=fit) if isinstance(result, CVResult) else fit
