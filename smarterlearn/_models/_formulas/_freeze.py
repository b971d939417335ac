"""Rewriting a formula's code so that each row's value depends on that row alone.

formulaic remembers what center(), bs() and the like found in fitting, but works out all other code
afresh on whichever rows it is given. So a summary of a column, such as ``age.mean()``, is replaced
by its value in fitting.
"""

import ast
import numbers
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._models._formulas._names import (
    builtin_nodes,
    columns_in,
    is_code,
    quoted_name,
    syntax_tree,
)

if TYPE_CHECKING:
    from formulaic.parser.types import Factor, Term

_SPLINES = {"bs", "cc", "cr", "cs"}
#: formulaic's functions that remember their training rows.
_STATEFUL = {"center", "scale", "standardize", "poly", *_SPLINES}
_BY_ROW = {"I", "C", "Q", "offset", "abs", "log", "log2", "log10", "exp", "exp2", "exp10"}
_BY_ROW |= {"np.where", "np.clip", "np.round", *_STATEFUL}


def same(values: ArrayLike) -> ArrayLike:
    """The identity, for calls that only mark their argument."""
    return values


#: What a formula can call, beside formulaic's own functions.
CONTEXT = {"np": np, "offset": same, "_same_": same}


def clipped_splines() -> dict[str, Callable[..., object]]:
    """formulaic's splines by name, made to clip the values that they would refuse."""
    from formulaic.transforms import TRANSFORMS

    def clipped(spline: Any) -> Callable[..., object]:
        @wraps(spline)
        def call(*args: object, **kwargs: object) -> object:
            if kwargs.get("extrapolation", "raise") == "raise":
                kwargs["extrapolation"] = "clip"
            return spline(*args, **kwargs)

        return call

    return {name: clipped(TRANSFORMS[name]) for name in _SPLINES & TRANSFORMS.keys()}


def _by_row(node: ast.AST) -> bool:
    """Whether code is known, without running it, to treat each row by itself."""
    if not columns_in(node) or isinstance(node, ast.Name):
        return True
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func)
        function = getattr(np, name.removeprefix("np."), None) if name.startswith("np.") else None
        known = name in _BY_ROW or (isinstance(function, np.ufunc) and not function.signature)
        return known and all(map(_by_row, [*node.args, *node.keywords]))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
        return False
    arithmetic = isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare | ast.keyword)
    return arithmetic and all(map(_by_row, ast.iter_child_nodes(node)))


class FrozenCode:
    """What a formula's rewritten code needs, and the way back to the user's own spelling."""

    def __init__(self) -> None:
        #: From a column to a name that formulaic cannot confuse with any other.
        self.aliases: dict[str, str] = {}
        #: The summaries, by the names that stand for them.
        self.constants: dict[str, Any] = {}
        #: From rewritten factors to those that the user wrote.
        self.spellings: dict[str, str] = {}
        #: The factors that only a trial on some rows can clear.
        self.doubtful: list[str] = []

    def rewritten(
        self, terms: "Iterable[Term]", table: pd.DataFrame, namesakes: Collection[str]
    ) -> "list[Term]":
        """The terms, with their summaries taken from `table`, and aliases for the `namesakes`."""
        from formulaic.parser.types import Term

        factors = {factor.expr: factor for term in terms for factor in term.factors}
        new = {expr: self._factor(factor, table, namesakes) for expr, factor in factors.items()}
        return [Term([new[factor.expr] for factor in term.factors]) for term in terms]

    def respelt(self, name: str) -> str:
        """A column's name in the user's words."""
        for code in sorted(self.spellings, key=len, reverse=True):
            name = name.replace(code, self.spellings[code])
        return name

    def _factor(
        self, factor: "Factor", table: pd.DataFrame, namesakes: Collection[str]
    ) -> "Factor":
        from formulaic.parser.types import Factor

        if not is_code(factor):
            if factor.expr != "Intercept" and factor.expr not in namesakes:
                return factor
            alias = self._alias(factor.expr)
            self.spellings[alias] = "`Intercept`" if factor.expr == "Intercept" else factor.expr
            return Factor(alias, eval_method="lookup")
        tree: ast.AST = syntax_tree(factor.expr)
        before = ast.unparse(tree)
        doubtful = not _by_row(tree)
        tree = _Aliasing(self, namesakes, builtin_nodes(tree)).visit(tree)
        if doubtful:
            self.doubtful.append(factor.expr)
            tree = _Freezing(self, table, namesakes).generic_visit(tree)
        _tell_repeats_apart(tree)
        code = ast.unparse(tree)
        if code == before:
            return factor
        self.spellings[code] = factor.expr
        return Factor(code, eval_method="python")

    def _alias(self, column: str) -> str:
        return self.aliases.setdefault(column, f"_column_{len(self.aliases)}_")


class _Aliasing(ast.NodeTransformer):
    """Renames the columns that are quoted, or that would hide a function of the same name.

    formulaic's own aliases can collide or change between calls, and then it forgets a centre.
    """

    def __init__(
        self, code: FrozenCode, namesakes: Collection[str], builtin: list[ast.Name]
    ) -> None:
        self.code, self.namesakes, self.builtin = code, namesakes, builtin

    def visit_Name(self, node: ast.Name) -> ast.AST:
        is_namesake = node.id in self.namesakes and node not in self.builtin
        return ast.Name(self.code._alias(node.id)) if is_namesake else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = quoted_name(node)
        return self.generic_visit(node) if name is None else ast.Name(self.code._alias(name))


class _Freezing(ast.NodeTransformer):
    """Replaces the largest pieces of code that read columns, yet give no value per row."""

    def __init__(self, code: FrozenCode, table: pd.DataFrame, namesakes: Collection[str]) -> None:
        from formulaic.transforms import TRANSFORMS

        self.code, self.count = code, len(table)
        columns: dict[Any, Any] = dict(table.items())
        aliased = {alias: columns.get(column) for column, alias in code.aliases.items()}
        visible = {name: column for name, column in columns.items() if name not in namesakes}
        self.names = {**TRANSFORMS, **CONTEXT, "Q": columns.get, **visible, **aliased}

    def visit(self, node: ast.AST) -> Any:
        if not isinstance(node, ast.expr) or _by_row(node):
            return node if isinstance(node, ast.expr) else self.generic_visit(node)
        try:
            with np.errstate(all="ignore"):
                value = eval(ast.unparse(node), dict(self.names))
        except Exception:  # formulaic meets the same error, and it is reported then.
            return self.generic_visit(node)
        array = isinstance(value, np.ndarray | pd.Series) and value.shape[:1] != (self.count,)
        if not (array or isinstance(value, numbers.Number | np.generic | str)):
            return self.generic_visit(node)
        name = f"_summary_{len(self.code.constants)}_"
        self.code.constants[name] = value
        return ast.Name(name)


def _tell_repeats_apart(tree: ast.AST) -> None:
    """Of equal calls in one factor, as in ``center(x) * center(x)``, only one is remembered."""
    seen: Counter[str] = Counter()
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for call in reversed(calls):
        if getattr(call.func, "id", "") in _STATEFUL and call.args:
            code = ast.unparse(call)
            for _ in range(seen[code]):
                call.args[0] = ast.Call(ast.Name("_same_"), [call.args[0]], [])
            seen[code] += 1
