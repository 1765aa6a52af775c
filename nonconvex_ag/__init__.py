"""Sparse models with SCAD and MCP penalties, by accelerated gradient in JAX.

The public names are listed in ``__init__.pyi``. Each is imported when it is first used.
"""

import importlib
import importlib.util
import time
from typing import Any

import lazy_loader

from nonconvex_ag import _fork, _moved

__version__ = "0.3.0"
_IMPORTED = time.time()
_public, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    """A public name, or a subpackage, such as ``results``."""
    if (
        name not in __all__
        and name.isidentifier()
        and importlib.util.find_spec(f"{__name__}.{name}")
    ):
        return importlib.import_module(f"{__name__}.{name}")
    return globals().setdefault(name, _public(name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
