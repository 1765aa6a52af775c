"""The Python in a formula: what it names, and whether a saved file may be trusted with it."""

import ast
import functools
from collections.abc import Collection, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

_NUMPY = (
    "log log1p log2 log10 exp expm1 sqrt cbrt square power abs absolute sign floor ceil round "
    "minimum maximum clip where sin cos tan tanh arcsin arcsinh arctan pi"
)
_PLAIN = "log log2 log10 exp exp2 C I Treatment Sum Helmert Poly Diff"
_CONTRASTS = "treatment sum helmert poly diff SAS"
_LEARNING = "bs cr cs cc poly center scale standardize"
_ARITHMETIC = ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Constant
_PARTS = ast.operator, ast.unaryop, ast.cmpop, ast.expr_context, ast.keyword


@functools.cache
def transforms() -> dict[str, Any]:
    """What any formula may use, by its dotted name."""
    from formulaic.transforms import TRANSFORMS

    known = {name: TRANSFORMS[name] for name in f"{_PLAIN} {_LEARNING}".split()}
    known |= {f"np.{name}": getattr(np, name) for name in _NUMPY.split()}
    known |= {f"contr.{name}": getattr(TRANSFORMS["contr"], name) for name in _CONTRASTS.split()}
    extended = functools.partial(known["bs"], extrapolation="extend")  # as in R, for new rows
    return known | {"bs": functools.update_wrapper(extended, known["bs"]), "abs": abs}


def names_in(expression: str) -> dict[str, bool]:
    """Each dotted name that it reads, and whether it calls that."""
    tree, aliases = _parsed(expression)
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names: dict[str, bool] = {}
    for node, name in _nodes(tree):
        if name is not None:
            root, dot, rest = name.partition(".")
            names[aliases.get(root, root) + dot + rest] = id(node) in called
    return names


def is_plain(expression: str, values: Collection[str], functions: Collection[str]) -> bool:
    """Whether it is only arithmetic on ``values``, and calls of `transforms` and ``functions``."""
    try:
        tree, names = _parsed(expression)[0], names_in(expression)
    except SyntaxError:
        return False
    for node, name in _nodes(tree):
        if isinstance(node, ast.Call):
            # formulaic pastes the text of a call that learns into code of its own, between quotes.
            quoted = _dotted(node.func) in (*_LEARNING.split(), *functions)
            hidden = any((each.arg or "_").startswith("_") for each in node.keywords)
            if hidden or not _dotted(node.func) or (quoted and set('"\\') & set(ast.unparse(node))):
                return False
        elif name is None and not isinstance(node, _ARITHMETIC + _PARTS):
            return False
    if any(
        "." in name and name not in (*transforms(), *functions) for _, name in _nodes(tree) if name
    ):
        return False
    callables = {*transforms(), *functions}
    return all(name in callables or (name in values and not call) for name, call in names.items())


def namespace_of(objects: Mapping[str, Any]) -> dict[str, Any]:
    """`transforms` and ``objects``, where a dotted name leads to nothing but what was named."""
    top = SimpleNamespace()
    for name, value in {**transforms(), **objects}.items():
        *path, last = name.split(".")
        owner = top
        for part in path:
            if not isinstance(vars(owner).get(part), SimpleNamespace):
                vars(owner)[part] = SimpleNamespace()
            owner = vars(owner)[part]
        vars(owner)[last] = value
    return vars(top)


def _parsed(expression: str) -> tuple[ast.AST, dict[str, str]]:
    """With a plain name for each in backticks, and what those stand for."""
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    return ast.parse(sanitize_variable_names(expression, {}, aliases), mode="eval"), aliases


def _nodes(node: ast.AST) -> Iterator[tuple[ast.AST, str | None]]:
    """All of them, but a dotted name is one, and comes with its text."""
    yield node, (name := _dotted(node))
    for child in ast.iter_child_nodes(node) if name is None else ():
        yield from _nodes(child)


def _dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        return (owner := _dotted(node.value)) and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None
