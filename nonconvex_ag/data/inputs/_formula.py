"""A formula's features, which formulaic builds from knots and levels kept as plain data."""

import contextlib
import dataclasses
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.data.inputs._arguments import listed
from nonconvex_ag.data.inputs._encoding import Coding, NewLevels, is_text, levels_in
from nonconvex_ag.data.inputs._expressions import is_plain, names_in, namespace_of
from nonconvex_ag.data.inputs._tables import Column, as_numbers
from nonconvex_ag.host import import_extra, require_memory

Factor = Sequence[str]  # its text, and whether that is a column's name ("lookup") or "python"


@dataclass(frozen=True, eq=False)
class Formula(Coding):
    """How a table's ``columns`` become features, each with an ``owner`` among the ``terms``.

    Attributes:
        recipe: In JSON: each term's factors, what those learned, and the constants that they name.
        needs: The names of the caller's own ``functions`` that it uses, which no file holds.
    """

    columns: np.ndarray
    terms: np.ndarray
    names: np.ndarray
    owner: Int[np.ndarray, "p"]
    recipe: str
    needs: tuple[str, ...]
    functions: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def learn(
        cls,
        terms: list[list[Factor]],
        table: list[Column],
        objects: dict[str, Any],
        weighted: Any,
        intercept: bool,
    ) -> Self:
        """Each factor learns from the ``weighted`` rows that are complete in its own columns."""
        constants = {k: v for k, v in objects.items() if _is_constant(v)}
        functions = {k: v for k, v in objects.items() if k not in constants}
        frame, levels = as_frame(table).loc[weighted], {}
        state: dict[str, Any] = {}
        for factor in _factors(terms):
            own = frame[columns_in(factor, frame.columns)].dropna().reset_index(drop=True)
            if not len(own):
                raise ValueError(f"The formula's {factor[0]} has no row without a gap.")
            values = evaluated(factor, own, objects, state)
            if (found := _levels_of(values)) is not None:
                levels[factor[0]] = found
        for column in table:
            if column.name in levels and is_text(column):
                levels_in(column)  # refuses IDs, and numbers written as text
        recipe = {"terms": terms, "intercept": intercept, "levels": levels}
        recipe |= {"state": _to_json(state), "constants": _to_json(constants)}
        names = np.array([column.name for column in table])
        draft = cls(
            names,
            names[:0],
            names[:0],
            np.empty(0, int),
            json.dumps(recipe),
            tuple(functions),
            functions,
        )
        built = draft._built(frame.dropna().head(20) if len(frame.dropna()) else frame)[
            0
        ].model_spec
        sizes = {str(term): len(index) for term, index in built.term_indices.items()}
        sizes.pop("1", None)
        if not sum(sizes.values()):
            raise ValueError("The formula gives no feature. Each of its factors has one level.")
        return dataclasses.replace(
            draft,
            terms=np.array(list(sizes)),
            names=np.array(built.column_names[intercept:]),
            owner=np.repeat(np.arange(len(sizes)), list(sizes.values())),
        )

    def encode(self, table: list[Column]) -> tuple[Float[np.ndarray, "n p"], list[NewLevels]]:
        """The features, with NaN for a gap and for a new level."""
        recipe, frame = json.loads(self.recipe), as_frame(table)
        size = 24.0 * len(frame) * len(self.names)
        require_memory(size, f"A formula of {len(self.names):,} features", "Merge rare levels.")
        built, strange = self._built(frame)
        result, unseen = np.array(built, float, order="F")[:, recipe["intercept"] :], []
        for factor in _factors(recipe["terms"]):
            terms = [k for k, term in enumerate(recipe["terms"]) if list(factor) in term]
            own = np.flatnonzero(np.isin(self.owner, terms))
            gaps = frame[columns_in(factor, self.columns)].isna().any(axis=1).to_numpy()
            if (new := strange.get(factor[0])) is not None and len(new):
                known, rows = recipe["levels"][factor[0]], new.index.to_numpy()
                unseen.append(NewLevels.of(factor[0], list(set(map(str, new))), known, rows, own))
                result[np.ix_(rows, own)] = np.nan
            result[np.ix_(gaps, own)] = np.nan
        return result, unseen

    def aliases(self) -> dict[str, list[int]]:
        """A column that is no term itself stands for its own terms, or else for all that use it."""
        terms = json.loads(self.recipe)["terms"]
        used = [
            {name for each in term for name in columns_in(each, self.columns)} for term in terms
        ]
        by_column = {
            name: [k for k, own in enumerate(used) if own == {name}]
            or [k for k, own in enumerate(used) if name in own]
            for name in self.columns.tolist()
        }
        return by_column | super().aliases()

    def check_plain(self) -> None:
        """Raise unless it would run nothing but what `is_plain` allows."""
        recipe = json.loads(self.recipe)
        values = {*self.columns.tolist(), *_from_json(recipe["constants"])}
        for text, method in _factors(recipe["terms"]):
            named = method == "lookup" and text in self.columns
            if not (named or (method == "python" and is_plain(text, values, self.needs))):
                raise ValueError(
                    f"A saved formula may hold only columns, arithmetic and calls of functions by "
                    f"name, and {text} is more. Put that in a function, and fit again."
                )

    def with_functions(self, given: Any) -> Self:
        """One that came from a file, with the functions that it `needs`."""
        if not isinstance(given, Mapping):
            given = {each.__name__: each for each in ([given] if callable(given) else given or ())}
        self.check_plain()
        if lacking := [name for name in self.needs if name not in given]:
            raise ValueError(
                f"The fit's formula uses {listed(np.array(lacking))}, which no file holds. If you "
                f"trust it, pass functions={{{lacking[0]!r}: ...}} to load."
            )
        return dataclasses.replace(self, functions={name: given[name] for name in self.needs})

    def _built(self, frame: Any) -> tuple[Any, dict[str, Any]]:
        """formulaic's matrix, and each factor's values that are none of its levels."""
        from formulaic import ModelSpec
        from formulaic.parser import types

        recipe = json.loads(self.recipe)
        objects, state = (
            _from_json(recipe["constants"]) | self.functions,
            _from_json(recipe["state"]),
        )
        encoders, strange, frame = {}, {}, frame.reset_index(drop=True)
        for factor in _factors(recipe["terms"]):
            if (name := factor[0]) not in recipe["levels"]:
                if factor[1] == "lookup":
                    frame[name] = as_numbers(f"X's column {name!r}", frame[name].to_numpy())
                continue
            if factor[1] == "lookup":
                frame[name] = frame[name].astype("category")
            values = _as_series(evaluated(factor, frame, objects, state)).dropna()
            by_text = {str(value): value for value in values.unique() if not _is_constant(value)}
            levels = [by_text.get(level, level) for level in recipe["levels"][name]]
            encoders[name] = types.Factor.Kind.CATEGORICAL, {"categories": levels}
            strange[name] = values[~values.isin(levels)]
        terms = [[("1", "literal")]] * recipe["intercept"] + recipe["terms"]
        terms = [types.Term(types.Factor(text, eval_method=how) for text, how in t) for t in terms]
        spec = ModelSpec(
            terms, na_action="ignore", output="numpy", transform_state=state, encoder_state=encoders
        )
        with _in_our_words("The formula"):
            return spec.get_model_matrix(frame, namespace_of(objects)), strange


def as_frame(table: list[Column]) -> Any:
    """For pandas, with text as categories."""
    pandas = import_extra("pandas", "pandas", "formula")

    def read(column: Column) -> Any:
        if is_text(column):
            values = pandas.Categorical(column.values.astype(object), column.order or column.listed)
            return values.as_ordered() if column.order else values
        is_object = column.values.dtype == object
        return (
            as_numbers(f"X's column {column.name!r}", column.values) if is_object else column.values
        )

    return pandas.DataFrame({column.name: read(column) for column in table})


def columns_in(factor: Factor, columns: Any) -> list[str]:
    text, method = factor
    names = [text] if method == "lookup" else list(names_in(text))
    roots = (name if name in columns else name.partition(".")[0] for name in names)
    return [name for name in dict.fromkeys(roots) if name in columns]


def evaluated(factor: Factor, frame: Any, objects: dict[str, Any], state: dict) -> Any:
    """A factor's values. What it learns goes to ``state``, unless that has it already."""
    from formulaic.utils.stateful_transforms import stateful_eval

    text, method = factor
    if method == "lookup":
        return frame[text]
    with _in_our_words(f"The formula's {text}"):
        return stateful_eval(text, namespace_of(objects) | dict(frame.items()), None, state, None)


@contextlib.contextmanager
def _in_our_words(subject: str) -> Iterator[None]:
    """New levels and values that are not finite are reported later, by name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except Exception as error:
            raise ValueError(f"{subject} cannot be evaluated: {error}") from error


def _factors(terms: list[list[Factor]]) -> list[Factor]:
    return list(dict.fromkeys(tuple(factor) for term in terms for factor in term))


def _as_series(values: Any) -> Any:
    import pandas

    return pandas.Series(getattr(values, "__wrapped__", values))


def _levels_of(values: Any) -> list | None:
    """Those that occur, or None for numbers."""
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    numeric = getattr(getattr(values, "dtype", None), "kind", "f") not in "OUST"
    if numeric and getattr(kind, "value", None) != "categorical":
        return None
    found = _as_series(values).astype("category").cat.remove_unused_categories().cat.categories
    return [level if _is_constant(level) else str(level) for level in found.tolist()]


def _is_constant(value: Any) -> bool:
    if isinstance(value, list | tuple | np.ndarray):
        return all(map(_is_constant, value))
    return isinstance(value, str | int | float | np.number | np.bool_ | None)


def _to_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {"items": [[_to_json(k), _to_json(v)] for k, v in value.items()]}
    if isinstance(value, list | tuple):
        return list(map(_to_json, value))
    if hasattr(value, "tolist"):
        return {"array": value.tolist()} if np.ndim(value) else value.tolist()
    return value


def _from_json(node: Any) -> Any:
    if isinstance(node, list):
        return list(map(_from_json, node))
    if not isinstance(node, dict):
        return node
    return np.array(node["array"]) if "array" in node else dict(_from_json(node["items"]))
