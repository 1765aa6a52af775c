"""``load``, and the classes that a saved file may hold."""

import copy
import dataclasses
from typing import Any

from nonconvex_ag.data.inputs import Encoding, Formula
from nonconvex_ag.data.plink import Variants
from nonconvex_ag.families import FAMILIES, as_family, settings_of
from nonconvex_ag.regression.results import _storage
from nonconvex_ag.regression.results._cv import Curve, CVResult
from nonconvex_ag.regression.results._fits import Inference, Training
from nonconvex_ag.regression.results._mixed import MixedPathFit
from nonconvex_ag.regression.results._model import Model
from nonconvex_ag.regression.results._path_fit import PathFit
from nonconvex_ag.regression.results._summary_fit import Blocks, SummaryPathFit

_RESULTS = PathFit, MixedPathFit, SummaryPathFit, CVResult, Model
_KINDS = *_RESULTS, Training, Inference, Encoding, Formula, Variants, Curve, Blocks


def load(file: Any, *, family: Any = None, functions: Any = None) -> Any:
    """Read the `PathFit`, `CVResult` or `Model` that ``save`` wrote. It holds no pickle.

    Args:
        file: A path, or a binary file object.
        family: A `Family` of your own, of which a file holds only the name and the settings.
        functions: Those of your own that the fit's formula calls, in a list or a dict by name.
            Otherwise it runs nothing but arithmetic and a fixed list of transforms.
    """
    result = _storage.read(file, {kind.__name__: kind for kind in _KINDS})
    field = {CVResult: "path", Model: "_fit"}.get(type(result))
    fit = _with_family(getattr(result, field) if field else result, family)
    if isinstance(fit._training.covariate_encoding, Formula):
        raise ValueError("The file has a formula for its covariates, which no release writes.")
    if isinstance(formula := fit._training.encoding, Formula):
        fit = fit._with_training(encoding=formula.with_functions(functions))
    return dataclasses.replace(result, **{field: fit}) if field else fit


def _with_family(fit: PathFit, family: Any) -> PathFit:
    name, saved = fit.family, fit._training.settings
    if family is None and name not in FAMILIES:
        raise ValueError(
            f"The fit's family, {name}, is not built in. Pass family={name}(...) to load."
        )
    if family is not None and (family := as_family(family)).name != name:
        raise ValueError(f"family is {family.name}, but the fit's was {name}.")
    if name in FAMILIES:
        return fit
    if settings_of(family) != saved:
        raise ValueError(
            f"family has the settings {settings_of(family)}, but the fit's had {saved}."
        )
    return fit._with_training(own_family=copy.copy(family))
