"""Import paths of earlier releases. Programs use them, and a pickle names a class by its module."""

import importlib
import pkgutil
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_METHODS = "core.methods", "core.problem", "core.transform", "core.solve", "core.path"
_RESULTS = "regression.results", "regression.plots"
# Each old module, with any below it, and where its names are now.
_HOMES = {
    "losses": ("core.losses",),
    "penalties": ("core.penalties",),
    "operators": ("core.operators",),
    "numerics": ("core.numerics",),
    "_params": ("core.numerics",),
    "solver": _METHODS,
    "path": ("core.solve", "core.path", "core.newton"),
    "design": ("data.storage", "data.plink"),
    "inputs": ("data.inputs",),
    "results": _RESULTS,
    "plots": _RESULTS,
    "regression._result": _RESULTS,
    "regression._summary": _RESULTS,
    "regression._plots": _RESULTS,
    "regression._storage": _RESULTS,
}
_RENAMED = {("penalties._groups", "Labels"): "Labelled"}
_PUBLIC = {
    "losses": "Cox GeneralizedLeastSquares Huber LeastSquares Logistic Multinomial Poisson",
    "penalties": "L1 MCP SCAD LogSum Penalty",
    "solver": "AdaptiveAG GhadimiLan History OptimalAG ProximalGradient Solution Status "
    "ag_eval_params ag_path ag_solve ag_transform",
    "path": "NewtonAG ag_path ag_solve",
    "design": "Matrix PlinkMatrix Standardized as_matrix open_plink",
    "results": "Summary",
}


class _Finder:
    """Gives each old name a module that looks its attributes up in their new homes."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if _homes(name) else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]

        def look_up(name: str) -> Any:
            name = _RENAMED.get((old, name), name)
            for home in () if name.startswith("__") else _modules(_homes(module.__name__)):
                if name in vars(home):
                    return vars(home)[name]
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        names = _PUBLIC.get(old, "").split()
        vars(module).update(__getattr__=look_up, __all__=names, __dir__=lambda: names)


def _homes(name: str) -> tuple[str, ...]:
    package, _, rest = name.partition(".")
    return (
        _HOMES.get(rest, _HOMES.get(rest.partition(".")[0], ())) if package == __package__ else ()
    )


def _modules(homes: tuple[str, ...]) -> Iterator[ModuleType]:
    """Each of ``homes``, and then their private modules."""
    modules = [importlib.import_module(f"{__package__}.{home}") for home in homes]
    yield from modules
    for module in modules:
        for found in pkgutil.iter_modules(getattr(module, "__path__", [])):
            yield importlib.import_module(f"{module.__name__}.{found.name}")


sys.meta_path.insert(0, _Finder())
