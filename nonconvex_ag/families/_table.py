"""The families by name, and a family from what the caller or a saved file gave."""

import dataclasses
import numbers
from typing import Any

from nonconvex_ag.data.inputs import choice
from nonconvex_ag.families._binomial import Binomial
from nonconvex_ag.families._cox import Cox
from nonconvex_ag.families._family import BuiltIn, Family
from nonconvex_ag.families._fine_gray import FineGray
from nonconvex_ag.families._gamma import Gamma
from nonconvex_ag.families._gaussian import Gaussian
from nonconvex_ag.families._huber import Huber
from nonconvex_ag.families._multigaussian import MultiGaussian
from nonconvex_ag.families._multinomial import Multinomial
from nonconvex_ag.families._negative_binomial import NegativeBinomial
from nonconvex_ag.families._ordinal import Ordinal
from nonconvex_ag.families._poisson import Poisson
from nonconvex_ag.families._quantile import Quantile
from nonconvex_ag.families._tweedie import Tweedie

_AMOUNTS = Gaussian, Poisson, NegativeBinomial, Gamma, Tweedie, Huber, Quantile
_ALL = *_AMOUNTS, Binomial, Multinomial, Ordinal, MultiGaussian, Cox, FineGray
FAMILIES: dict[str, Any] = {kind.name: kind for kind in _ALL}


def as_family(given: Any, options: dict[str, Any] | None = None) -> Family:
    """From a name or an instance, with the settings that are among `fit_path`'s ``options``."""
    if isinstance(given, type) and issubclass(given, Family):
        raise TypeError(f"family is a class, but must be an instance: {given.__name__}().")
    family = given if isinstance(given, Family) else FAMILIES[choice("family", given, FAMILIES)]()
    if not isinstance(family, BuiltIn) and family.name in FAMILIES:
        raise ValueError(f'family is named "{family.name}", as a built-in one is. Rename it.')
    for owner, kind in FAMILIES.items():
        for option, setting in kind._options.items():
            default = getattr(kind, setting)
            value = (options or {}).get(option, default)
            if value is default or (isinstance(value, str) and value == default):
                continue
            if isinstance(family, kind):
                family = dataclasses.replace(family, **{setting: value})
            elif default is None:
                raise ValueError(
                    f'{option} is given, but family is "{family.name}", not "{owner}".'
                )
            else:  # it has a default, so programs pass it with any family
                kind(**{setting: value})
    return family


def settings_of(family: Family) -> dict[str, Any]:
    """Those that a file can hold."""
    plain: dict[str, Any] = {
        k: v for k, v in vars(family).items() if isinstance(v, numbers.Real | str | None)
    }
    return {k: v.item() if hasattr(v, "item") else v for k, v in plain.items()}


def restored(name: str, settings: dict[str, Any]) -> Family:
    """A built-in family. Older files hold every family's settings."""
    kind = FAMILIES[name]
    return kind(**{own.name: settings[own.name] for own in dataclasses.fields(kind)})
