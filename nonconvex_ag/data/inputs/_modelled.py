"""Reading ``formula=``: the response, and a table that knows its terms."""

import builtins
import functools
import inspect
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nonconvex_ag.data.inputs._arguments import listed
from nonconvex_ag.data.inputs._expressions import names_in, transforms
from nonconvex_ag.data.inputs._formula import Factor, Formula, as_frame, columns_in, evaluated
from nonconvex_ag.data.inputs._labels import index_of
from nonconvex_ag.data.inputs._tables import Column, columns_of, is_frame
from nonconvex_ag.host import import_extra

_SEVERAL = dict.fromkeys(("Surv", "cbind"), lambda *parts: parts)  # R's ways to write y's columns


class Modelled(NamedTuple):
    """The columns that the ``terms`` use, and the other ``objects`` that they name."""

    table: list[Column]
    index: Any
    terms: list[list[Factor]]
    objects: dict[str, Any]
    intercept: bool

    def learn(self, weighted: Any, intercept: bool) -> Formula:
        return Formula.learn(self.terms, self.table, self.objects, weighted, intercept)


def read_formula(formula: Any, X: Any, y: Any) -> tuple[Modelled, Any]:
    """X and y. Names that are no columns are looked up where the package was called from."""
    formulaic = import_extra("formulaic", "formulaic", "formula")
    if not isinstance(formula, str):
        raise TypeError(f'formula is a {type(formula).__name__}, not text such as "y ~ a + b".')
    if not is_frame(X):
        raise ValueError("A formula needs X to be a table with named columns.")
    columns = columns_of(X)
    table = {column.name: column for column in columns}
    if len(table) < len(columns):
        raise ValueError("Column names repeat, so a formula cannot tell the columns apart.")
    try:
        parsed = formulaic.Formula(
            formula, _context={"__formulaic_variables_available__": list(table)}
        )
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"formula cannot be read: {error}".split("\n")[0]) from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, formulaic.SimpleFormula | None) for side in (left, right)):
        raise ValueError("formula has several parts, but | is not supported. Use strata=.")
    if (left is None) == (y is None):
        raise ValueError("Give the response once: either left of the formula's ~, or as y.")

    terms, scope = _terms(right), _callers_scope()
    factors = [factor for term in terms for factor in term]
    objects, used = _objects(factors, table, scope), _used(factors, table)
    if not used:
        raise ValueError(f"The formula {formula!r} names no column of X on its right side.")
    modelled = Modelled(used, index_of(X), terms, objects, any(term == "1" for term in right))
    if left is None:
        return modelled, y
    return modelled, _response(_terms(left), table, ChainMap(_SEVERAL, scope), modelled.index)  # type: ignore[arg-type]


def _terms(side: Any) -> list[list[Factor]]:
    terms = [[(f.expr, f.eval_method.value) for f in term.factors] for term in side if term != "1"]
    for text, _ in (factor for term in terms for factor in term if factor[1] == "literal"):
        raise ValueError(f"The formula has the bare constant {text}. Put arithmetic inside I().")
    return terms  # type: ignore[return-value]


def _used(factors: list[Factor], table: dict[str, Column]) -> list[Column]:
    names = dict.fromkeys(name for factor in factors for name in columns_in(factor, table))
    return [table[name] for name in names]


def _objects(factors: list[Factor], table: dict[str, Column], scope: Mapping) -> dict[str, Any]:
    """What the factors name, but for columns and the usual transforms."""
    objects, absent = {}, object()
    for text, method in factors:
        for name, called in ({text: False} if method == "lookup" else names_in(text)).items():
            root, *rest = name.split(".")
            if name in table or root in table:
                continue
            found = scope.get(root, np if root == "np" else absent)
            found = functools.reduce(lambda owner, part: getattr(owner, part, absent), rest, found)
            usual = transforms().get(name, absent)
            if usual is not absent and (found is usual or not callable(found)):
                continue
            by_row = np.shape(found) == next(iter(table.values())).values.shape and not called
            if found is absent or method == "lookup" or by_row:
                raise ValueError(
                    f"The formula names {name!r}, which is no {'function' if called else 'column'} "
                    f"here. X has the columns {listed(np.array(list(table)), 12)}."
                )
            objects[name] = found
    return objects


def _response(
    terms: list[list[Factor]], table: dict[str, Column], scope: Mapping, index: Any
) -> Any:
    """A series, or a frame if it has several parts."""
    import pandas

    if any(len(term) > 1 for term in terms) or not terms:
        raise ValueError("The left of a formula lists y's columns. Put arithmetic inside I().")
    parts = []
    for (factor,) in terms:
        objects, frame = _objects([factor], table, scope), as_frame(_used([factor], table))
        values, gaps = evaluated(factor, frame, objects, {}), frame.isna().any(axis=1)
        for each in values if isinstance(values, tuple) else [values]:
            part = pandas.Series(
                each, name=getattr(each, "name", None) if len(terms) == 1 else factor[0]
            )
            parts.append(part.mask(gaps) if gaps.any() else part)
    y = parts[0] if len(parts) == 1 else pandas.concat(parts, axis=1)
    return y if index is None else y.set_axis(index)


def _callers_scope() -> Mapping:
    frame: Any = inspect.currentframe()
    package = __name__.partition(".")[0]
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals, vars(builtins))
