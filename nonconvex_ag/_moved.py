"""Old homes of public classes. A pickle names a class by its module, so these must still import."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_HOMES = {"_params": "numerics", "regression._result": "results", "regression._summary": "results"}


class _Finder:
    """Gives each old name a module that holds what its new home offers."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and rest in _HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = importlib.import_module(f"{__package__}.{_HOMES[module.__name__.partition('.')[2]]}")
        vars(module).update({name: value for name, value in vars(home).items() if name[0] != "_"})


sys.meta_path.append(_Finder())
